"""Whether a delta model's mean over a grid drifts from the catches.

On poor ground more fish make more trips positive, and on rich ground they make catches larger. One
year effect for both misses the rich ground, which is most of a mean over a grid (Thorson 2018). So
the residuals are weighted here as the index weights their trips, where the fit weighs them alike.
"""

from typing import NamedTuple

import numpy as np

from fishidx.base.arrays import Floats, Ints, combine, ratio, sum_by
from fishidx.base.labels import codes_of, find_labels, is_numeric
from fishidx.index.assumptions.finding import LARGE, Finding, Fitted, Residuals, end_to_end
from fishidx.index.inputs import Grid, IndexData
from fishidx.models.families.family import Exposure
from fishidx.models.variables import main_effect

_CERTAIN = 3.1  # standard errors


class _Drift(NamedTuple):
    """Of the catches against the fit, on the log scale."""

    by_year: Floats
    trend: float  # from the first year to the last
    se: float


def check_delta_drift(fitted: Fitted) -> Finding | None:
    data, model = fitted.data, fitted.model
    if not (model.grid and model.family.is_separable and len(fitted.residuals) == 2):
        return None
    factors = [name for name in model.grid.cells if name in data.frame and name != data.year]
    factors = [name for name in factors if not is_numeric(data.frame[name])]
    area, weight = _areas(data, model.grid, factors)
    # The grid's weights may rest on few trips. Equal ones then show the same fault more clearly.
    drifts = [_drift(fitted, area, each) for each in (weight, np.ones(len(data)))]
    real = [each for each in drifts if abs(each.trend) > max(LARGE, _CERTAIN * each.se)]
    by_year, trend, _ = (real or drifts)[0]
    size, direction = abs(np.expm1(trend)), "rise" if trend > 0 else "fall"
    message = f"Against the fit, the large catches {direction} by {size:.0%} over the years."
    if real:
        message = (
            "The trips with large catches, which weigh most in a mean over a grid, have a trend "
            f"of their own, and the delta model misses it. {message}"
        )
    remedy = f"Set `family: {model.family.one_part_alternative}`, which models the mean itself."
    term = data.year_term.cross(main_effect(factors[0])).name if len(factors) == 1 else None
    if term and not any(t.name == term for t in fitted.residuals[1].part.formula.terms):
        remedy += f" Or give each area its own trend, with `(1 | {term})` in the formula."
    series = [fitted.beside(fitted.fit.index * np.exp(np.clip(by_year, -5, 5)))]
    return Finding("Delta model on a grid", size, bool(real), message, remedy, term, series)


def _drift(fitted: Fitted, area: Ints, weight: Floats) -> _Drift:
    """A trip counts by its weight times its fitted catch rate."""
    (presence, positive), data = fitted.residuals, fitted.data
    assert positive.part.fit is not None
    caught, effort = positive.part.rows, positive.part.used.exposure.effort
    rate = positive.part.family.mean_catch(positive.part.fit.eta, Exposure(effort)) / effort
    by_area = ratio(*(sum_by(area[caught], each, area.max() + 1) for each in (rate, None)))
    of_presence = (weight * np.nan_to_num(by_area)[area])[presence.part.rows] * presence.weight
    line, by_year, variance = end_to_end(data.by_year(data.catch > 0)), np.zeros(len(data.years)), 0
    for residuals, reliance in ((presence, of_presence), (positive, weight[caught] * rate)):
        year = fitted.years_of(residuals.part)
        excess = _excess(residuals, reliance, year, len(line))
        by_year += sum_by(year, excess, len(line))
        variance += np.sum((line[year] * excess) ** 2)
    return _Drift(by_year, float(line @ by_year), variance**0.5)


def _areas(data: IndexData, grid: Grid, factors: list[str]) -> tuple[Ints, Floats]:
    """Each trip's combination of the grid's factors, and its share of their weight in the grid."""
    codings, n = [], len(data)
    for name in factors:
        (of_trips, levels), (of_cells, labels) = (
            codes_of(data.frame[name]),
            codes_of(grid.cells[name]),
        )
        codes = np.r_[of_trips, find_labels(labels, levels)[of_cells]].astype(np.intp)
        codings.append((codes + 1, len(levels) + 1))
    codes, size = combine(codings, n + len(grid.cells))
    cells, n_cells = combine([(codes[:n], size), (data.year_codes, len(data.years))], n)
    trips = sum_by(cells, None, n_cells)[cells]
    return codes[:n], sum_by(codes[n:], grid.weights, size)[codes[:n]] / trips


def _excess(residuals: Residuals, reliance: Floats, year: Ints, n_years: int) -> Floats:
    """Each row's share of the error of its year's log index, beyond what the year effect fits."""

    def shares(values: Floats) -> Floats:
        return np.nan_to_num(ratio(values, sum_by(year, values, n_years)[year]))

    relative, in_fit = (
        np.nan_to_num(ratio(residuals.error, residuals.weight)),
        shares(residuals.weight),
    )
    relative = relative - sum_by(year, in_fit * relative, n_years)[year]
    return (shares(reliance) - in_fit) * relative
