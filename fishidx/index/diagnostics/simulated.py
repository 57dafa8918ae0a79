"""Each year's zeros and largest catches, against those of draws from the fit."""

import numpy as np

from fishidx.base.arrays import Floats, Mask, ratio
from fishidx.base.pieces import Piece, joined
from fishidx.index.diagnostics.residuals import drawn_eta
from fishidx.index.estimate import IndexFit
from fishidx.index.inputs import IndexData
from fishidx.index.parts.fitting import PartFit
from fishidx.index.parts.responses import Responses
from fishidx.models.weights import sets_of
from fishidx.spec.settings.standardize import Diagnostics

_MOST_TRIPS = 10_000  # of a part; more would show only departures too small to matter
_LIMITS = np.array([0.025, 0.975])
_TOP = 0.05  # of a year's positive trips


def simulation_checks(data: IndexData, fitted: IndexFit, settings: Diagnostics) -> dict[str, Piece]:
    rng, rows = np.random.default_rng([settings.seed, 1]), []
    for part in (part for part in fitted.parts.values() if part.fit and settings.draws):
        for year, rates in _rates_by_year(data, part, settings.draws, rng).items():
            found = (
                {"zeros": (rates == 0).sum(axis=1) / rates.shape[1]} if _may_be_zero(part) else {}
            )
            if part.name != "presence" and (rates[0] > 0).sum() > 1:
                found["upper_tail"] = _top_share(rates)
            rows += [
                {"statistic": name, "year": data.year_values[year], "n": rates.shape[1]}
                | _compared(own[0], own[1:])
                for name, own in found.items()
            ]
    if not rows:
        return {}
    rows.sort(key=lambda row: row["statistic"] != "zeros")
    return {"simulation_checks": joined([{name: [row[name] for row in rows] for name in rows[0]}])}


def _may_be_zero(part: PartFit) -> bool:
    return part.name != "positive" and part.family.floor == 0


def _rates_by_year(
    data: IndexData, part: PartFit, draws: int, rng: np.random.Generator
) -> dict[int, Floats]:
    """The observed rates of the year's trips, and under them a row for each draw."""
    assert part.fit is not None
    eta, years = drawn_eta(part.fit, rng), data.year_codes[part.rows]
    effort, catch = data.effort[part.rows], data.catch[part.rows]
    sets = sets_of(part.fit.sample.weights) * np.ones(len(eta))
    per = np.ones(len(eta)) if part.family.name in ("normal", "gamma") else effort / sets
    responses, found = Responses.of(part), {}
    for year in np.unique(years):
        own = _some(years == year, _MOST_TRIPS // len(data.years) + 1, rng)
        drawn = responses.draws(rng, eta[own], sets[own], draws)
        found[int(year)] = rates = np.empty((draws + 1, len(own)))
        rates[0] = catch[own] / effort[own]
        np.divide(drawn, per[own], out=rates[1:])
    return found


def _some(rows: Mask, most: int, rng: np.random.Generator) -> Floats:
    own = np.flatnonzero(rows)
    return own if len(own) <= most else rng.choice(own, most, replace=False)


def _top_share(rates: Floats) -> Floats:
    """Of the sum of the rates, so that it does not depend on the year's level."""
    top = int(np.ceil(_TOP * (rates[0] > 0).sum()))
    return ratio(np.partition(rates, -top, axis=1)[:, -top:].sum(axis=1), rates.sum(axis=1))


def _compared(observed: float, draws: Floats) -> dict[str, float]:
    draws = np.sort(draws[np.isfinite(draws)])
    lower, upper = np.interp(_LIMITS * (len(draws) - 1), np.arange(len(draws)), draws)
    rank = np.count_nonzero(draws < observed) + np.count_nonzero(draws == observed) / 2
    below = (rank + 0.5) / (len(draws) + 1)
    own = {
        "observed": observed,
        "expected": draws.sum() / len(draws),
        "lower": lower,
        "upper": upper,
    }
    return own | {"percentile": 100 * below}
