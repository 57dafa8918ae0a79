"""The fit against the data: randomised quantile residuals, and statistics of draws from the fit."""

from collections import defaultdict

import numpy as np
from scipy import special

from fishidx.base.arrays import Floats, Ints, Mask, ratio
from fishidx.base.pieces import Piece, joined, of_records
from fishidx.index.classes import Classes, classes_of, deciles
from fishidx.index.estimate import IndexFit
from fishidx.index.inputs import IndexData, IndexModel
from fishidx.index.parts.part import PartFit
from fishidx.models.differences import take_rows
from fishidx.models.families.family import Exposure
from fishidx.models.fit import FittedPredictor, Observed
from fishidx.models.variables import columns_of
from fishidx.spec.settings.standardize import Diagnostics

_QUANTILES = {"q05": 0.05, "q25": 0.25, "median": 0.5, "q75": 0.75, "q95": 0.95}
_CENTRAL = np.array([0.025, 0.975])
_TOP = 0.05  # of a year's positive trips
_MOST_TRIPS = 10_000  # of a part; more would show only departures too small to matter


def with_drawn_fields(predictor: FittedPredictor, rng: np.random.Generator) -> Observed | None:
    """Fields at their modes follow the trips too closely. A draw does not (Waagepetersen 2006)."""
    fit = predictor.fit
    if (repeated := fit.compound_symmetry) and (observed := predictor.observed):
        (sd,) = repeated.theta.values()  # about the fleet's mean, a trip has both variances
        family, eta = observed.family.overdispersed(observed.eta, 1 + sd**2 / predictor.dispersion)
        return Observed(family, observed.y, eta)
    if fit.covariances is None or not any(p.latent for p in fit.model.predictors.values()):
        return predictor.observed
    k, _, n = fit.covariances.shape
    roots = np.linalg.cholesky(fit.covariances.T + 1e-10 * np.eye(k))
    noise = np.einsum("nab,bn->an", roots, rng.standard_normal((k, n)))
    return predictor.observed_at([*(fit.pattern_eta[:k] + noise), *fit.pattern_eta[k:]])


def quantile_residuals(observed: Observed, rng: np.random.Generator) -> Floats:
    """The normal quantile of a uniform draw between P(Y < y) and P(Y <= y) (Dunn and Smyth 1996).
    It is standard normal if the model is right, for counts and zeros too."""
    below, at_most = observed.family.probabilities(observed.y, observed.eta)
    level = below + rng.random(len(below)) * (at_most - below)
    return special.ndtri(np.clip(level, 1e-15, 1 - 1e-15))


def residual_tables(data: IndexData, fitted: IndexFit, settings: Diagnostics) -> dict[str, Piece]:
    rng, pieces = np.random.default_rng(settings.seed), defaultdict(list)
    for name, part in fitted.parts.items():
        if (predictor := part.predictor) and (drawn := with_drawn_fields(predictor, rng)):
            residuals = quantile_residuals(drawn, rng)
            order = np.argsort(residuals)
            n_shown = min(settings.residual_rows, len(order))
            shown = np.sort(rng.choice(len(order), n_shown, replace=False))
            tables = {
                "residuals": _single(part, shown, data) | {"residual": residuals[shown]},
                "residuals_by_level": _by_level(predictor, drawn, order, residuals[order]),
                "residual_quantiles": _against_normal(residuals[order]),
                "residual_histogram": _histogram(residuals),
            }
            for table, piece in tables.items():
                pieces[table].append({"part": name, **piece})
    return {table: joined(parts) for table, parts in pieces.items()}


def _single(part: PartFit, rows: Ints, data: IndexData) -> dict[str, np.ndarray]:
    observed = part.predictor.observed if part.predictor else None
    assert observed is not None
    return {
        "row": part.used.sample.frame.index.to_numpy()[rows] + 1,
        "year": np.array(data.year_values)[data.year_codes[part.rows][rows]],
        "observed": observed.y[rows],
        "fitted": observed.family.mean(take_rows(observed.eta, rows)),
    }


def _by_level(predictor: FittedPredictor, drawn: Observed, order: Floats, ordered: Floats) -> Piece:
    names = columns_of(predictor.formula.terms)
    groupings = {name: classes_of(predictor.sample.column(name)) for name in names}
    groupings["(fitted)"] = deciles(drawn.family.mean(drawn.eta))
    rows = []
    for term, classes in groupings.items():
        rows += _quantiles(term, classes, order, ordered) if classes else []
    return of_records(rows)


def _quantiles(
    term: str, classes: Classes, order: Floats, ordered: Floats
) -> list[dict[str, object]]:
    codes = classes.codes.astype(np.int8)[order]
    groups = np.split(ordered[np.argsort(codes, kind="stable")], np.cumsum(np.bincount(codes))[:-1])
    return [
        {"term": term, "level": label, "n": len(group), "mean": group.mean()}
        | {name: group[round(share * (len(group) - 1))] for name, share in _QUANTILES.items()}
        for label, group in zip(classes.labels, groups, strict=False)
        if len(group)
    ]


def _against_normal(ordered: Floats) -> Piece:
    """Up to 200 order statistics, evenly spaced on the normal scale so that the tails show."""
    n = len(ordered)
    reach = special.ndtri(0.5 / n)
    shares = special.ndtr(np.linspace(reach, -reach, 200))
    ranks = np.unique(np.clip(np.round(shares * n - 0.5), 0, n - 1))
    return {"expected": special.ndtri((ranks + 0.5) / n), "observed": ordered[ranks.astype(int)]}


def _histogram(residuals: Floats) -> Piece:
    edges = np.arange(np.floor(4 * residuals.min()), np.floor(4 * residuals.max()) + 2) / 4
    counts = np.bincount((np.floor(4 * residuals) - 4 * edges[0]).astype(int))
    return {"lower": edges[:-1], "upper": edges[1:], "n": counts}


def simulation_checks(data: IndexData, model: IndexModel, fitted: IndexFit) -> dict[str, Piece]:
    settings = model.settings.diagnostics
    rng, rows = np.random.default_rng([settings.seed, 1]), []
    for part in fitted.parts.values() if settings.draws else ():
        if not (part.predictor and (observed := with_drawn_fields(part.predictor, rng))):
            continue
        may_be_zero = observed.family.floor == 0 and not model.family.is_given_a_catch(part.name)
        for year, rates in _rates_by_year(data, part, observed, settings.draws, rng).items():
            statistics = {"zeros": (rates == 0).sum(axis=1) / rates.shape[1]} if may_be_zero else {}
            if part.name != "presence" and (rates[0] > 0).sum() > 1:
                statistics["upper_tail"] = _top_share(rates)
            rows += [
                {"statistic": name, "year": data.year_values[year], "n": rates.shape[1]}
                | _compared(statistic[0], statistic[1:])
                for name, statistic in statistics.items()
            ]
    if not rows:
        return {}
    rows.sort(key=lambda row: row["statistic"] != "zeros")
    return {"simulation_checks": joined([of_records(rows)])}


def _rates_by_year(
    data: IndexData, part: PartFit, observed: Observed, draws: int, rng: np.random.Generator
) -> dict[int, Floats]:
    """The observed rates of the year's trips, and under them a row for each draw."""
    assert part.fit is not None
    family, eta = observed.family.overdispersed(observed.eta, part.fit.overdispersion)
    years, catch, by_year = data.year_codes[part.rows], data.catch[part.rows], {}
    for year in np.unique(years):
        rows = _some(years == year, _MOST_TRIPS // len(data.years) + 1, rng)
        exposure = Exposure(*take_rows(part.used.exposure, rows))
        drawn = family.catch(family.draws(rng, take_rows(eta, rows), draws), exposure)
        by_year[int(year)] = np.vstack([catch[rows], drawn]) / exposure.effort
    return by_year


def _some(rows: Mask, most: int, rng: np.random.Generator) -> Floats:
    positions = np.flatnonzero(rows)
    return positions if len(positions) <= most else rng.choice(positions, most, replace=False)


def _top_share(rates: Floats) -> Floats:
    """Of the sum of the rates, so that it does not depend on the year's level."""
    top = int(np.ceil(_TOP * (rates[0] > 0).sum()))
    return ratio(np.partition(rates, -top, axis=1)[:, -top:].sum(axis=1), rates.sum(axis=1))


def _compared(observed: float, draws: Floats) -> dict[str, float]:
    draws = np.sort(draws[np.isfinite(draws)])
    lower, upper = np.interp(_CENTRAL * (len(draws) - 1), np.arange(len(draws)), draws)
    rank = np.count_nonzero(draws < observed) + np.count_nonzero(draws == observed) / 2
    below = (rank + 0.5) / (len(draws) + 1)
    compared = {"observed": observed, "expected": draws.mean(), "lower": lower, "upper": upper}
    return compared | {"percentile": 100 * below}
