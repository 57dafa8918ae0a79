"""Randomised quantile residuals (Dunn and Smyth 1996), given the predicted random effects."""

from collections import defaultdict

import numpy as np
from scipy import special

from fishidx.base.arrays import Floats
from fishidx.base.pieces import Piece, joined
from fishidx.index.diagnostics.tenths import Classes, classes_of, tenths
from fishidx.index.estimate import IndexFit
from fishidx.index.inputs import IndexData
from fishidx.models.fit import Fit
from fishidx.models.formula import columns_of
from fishidx.models.weights import sets_of
from fishidx.spec.settings.standardize import Diagnostics

_QUANTILES = {"q05": 0.05, "q25": 0.25, "median": 0.5, "q75": 0.75, "q95": 0.95}


def drawn_eta(fit: Fit, rng: np.random.Generator) -> Floats:
    """Fields at their mode follow the trips too closely. A draw does not (Waagepetersen 2006)."""
    if (variance := fit.estimates.eta_variance) is None:
        return fit.eta
    return rng.normal(fit.eta, np.sqrt(variance[fit.cells.of_row]))


def quantile_residuals(fit: Fit, rng: np.random.Generator, eta: Floats | None = None) -> Floats:
    """Standard normal if the model is right, for counts and zeros too."""
    family = fit.family.of_sets(sets_of(fit.sample.weights))
    below, upto = family.cdf(drawn_eta(fit, rng) if eta is None else eta, fit.sample.response)
    level = below + rng.random(len(below)) * (upto - below)
    return special.ndtri(np.clip(level, 1e-15, 1 - 1e-15))


def residual_tables(data: IndexData, fitted: IndexFit, settings: Diagnostics) -> dict[str, Piece]:
    rng = np.random.default_rng(settings.seed)
    pieces = defaultdict(dict[str, Piece])  # type: ignore[var-annotated]
    for name, part in fitted.parts.items():
        if fit := part.fit:
            eta = drawn_eta(fit, rng)
            residuals = quantile_residuals(fit, rng, eta)
            order = np.argsort(residuals)
            shown = np.sort(
                rng.choice(len(order), min(settings.residual_rows, len(order)), replace=False)
            )
            years = np.array(data.year_values)[data.year_codes[part.rows][shown]]
            pieces["residuals"][name] = _single(fit, shown, years, residuals)
            pieces["residuals_by_level"][name] = _by_level(fit, eta, order, residuals[order])
            pieces["residual_quantiles"][name] = _against_normal(residuals[order])
            pieces["residual_histogram"][name] = _histogram(residuals)
    return {
        table: joined({"part": name, **own} for name, own in parts.items())
        for table, parts in pieces.items()
    }


def _single(fit: Fit, rows: Floats, years: np.ndarray, residuals: Floats) -> Piece:
    return {
        "row": fit.sample.frame.index.to_numpy()[rows] + 1,
        "year": years,
        "observed": fit.sample.response[rows],
        "fitted": fit.family.mean(fit.eta[rows]),
        "residual": residuals[rows],
    }


def _by_level(fit: Fit, eta: Floats, order: Floats, ordered: Floats) -> Piece:
    groupings = {name: classes_of(fit.sample.frame[name]) for name in columns_of(fit.formula.terms)}
    groupings["(fitted)"] = tenths(fit.family.mean(eta))
    rows = [
        row for term, own in groupings.items() if own for row in _spread(term, own, order, ordered)
    ]
    return {name: [row[name] for row in rows] for name in rows[0]}


def _spread(term: str, classes: Classes, order: Floats, ordered: Floats) -> list[dict[str, object]]:
    codes = classes.codes.astype(np.int8)[order]
    groups = np.split(ordered[np.argsort(codes, kind="stable")], np.cumsum(np.bincount(codes))[:-1])
    return [
        {"term": term, "level": label, "n": len(own), "mean": own.mean()}
        | {name: own[round(share * (len(own) - 1))] for name, share in _QUANTILES.items()}
        for label, own in zip(classes.labels, groups, strict=False)
        if len(own)
    ]


def _against_normal(ordered: Floats) -> Piece:
    """Up to 200 order statistics, evenly spaced on the normal scale so that the tails show."""
    n = len(ordered)
    reach = special.ndtri(0.5 / n)
    ranks = np.unique(
        np.clip(np.round(special.ndtr(np.linspace(reach, -reach, 200)) * n - 0.5), 0, n - 1)
    )
    return {"expected": special.ndtri((ranks + 0.5) / n), "observed": ordered[ranks.astype(int)]}


def _histogram(residuals: Floats) -> Piece:
    edges = np.arange(np.floor(4 * residuals.min()), np.floor(4 * residuals.max()) + 2) / 4
    counts = np.bincount(
        (np.floor(4 * residuals) - 4 * edges[0]).astype(int), minlength=len(edges) - 1
    )
    return {"lower": edges[:-1], "upper": edges[1:], "n": counts}
