"""Each year's zeros and largest catches, against those of draws from the fit."""

import numpy as np

from fishidx.base.arrays import Floats, Mask, ratio
from fishidx.base.pieces import Piece, joined
from fishidx.index.diagnostics.residuals import with_drawn_fields
from fishidx.index.estimate import IndexFit
from fishidx.index.inputs import IndexData, IndexModel
from fishidx.index.parts.part import PartFit
from fishidx.models.differences import take_rows
from fishidx.models.families.family import Exposure
from fishidx.models.fit import Observed

_MOST_TRIPS = 10_000  # of a part; more would show only departures too small to matter
_LIMITS = np.array([0.025, 0.975])
_TOP = 0.05  # of a year's positive trips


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
    return {"simulation_checks": joined([{name: [row[name] for row in rows] for name in rows[0]}])}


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
    lower, upper = np.interp(_LIMITS * (len(draws) - 1), np.arange(len(draws)), draws)
    rank = np.count_nonzero(draws < observed) + np.count_nonzero(draws == observed) / 2
    below = (rank + 0.5) / (len(draws) + 1)
    compared = {
        "observed": observed,
        "expected": draws.sum() / len(draws),
        "lower": lower,
        "upper": upper,
    }
    return compared | {"percentile": 100 * below}
