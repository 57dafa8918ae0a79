"""Whether the levels of a factor, such as areas, fleets or targets, have trends of their own.

A level's residual-implied trend is the index times its mean residual in each year.
"""

from typing import NamedTuple

import numpy as np
from scipy import special

from fishidx.base.arrays import Floats, Ints, ratio, sum_by
from fishidx.base.labels import codes_of, find_labels, is_numeric
from fishidx.base.pieces import Piece, joined, rows_of
from fishidx.base.text import plural
from fishidx.index.assumptions.finding import Finding, Fitted, Residuals
from fishidx.index.classes import Classes, classes_of
from fishidx.models.special import chi_square_p
from fishidx.models.variables import main_effect

_LEVEL = 0.005  # for all the levels together
_LARGE = 0.25  # in the log, from a level's first year to its last
_LEAST_SHARE = 0.1  # of the trips or of the grid, in the levels that depart
_FEWEST_YEARS = 3
_MOST_NAMED = 3


class _Trends(NamedTuple):
    """Of one factor."""

    column: str
    labels: list[str]
    share: Floats
    change: Floats  # of the log against the index, from the level's first year to its last
    p: Floats
    table: Piece

    def departing(self, n_tested: int) -> Ints:
        """The levels that clearly have another trend, the weightiest first."""
        levels = np.flatnonzero((self.p < _LEVEL / n_tested) & (np.abs(self.change) > _LARGE))
        return levels[np.argsort(-(self.share * np.abs(self.change))[levels], kind="stable")]


def check_level_trends(fitted: Fitted) -> Finding | None:
    data = fitted.data
    factors = [name for name, column in data.frame.items() if not is_numeric(column)]
    every = [
        trends
        for name in factors
        if name not in (data.year, *data.by_step) and (trends := _trends(fitted, str(name)))
    ]
    if not every:
        return None
    n_tested = max(sum(np.isfinite(trends.p).sum() for trends in every), 1)

    def weight(trends: _Trends) -> tuple[bool, float]:
        levels = trends.departing(n_tested)
        large = bool(trends.share[levels].sum() >= _LEAST_SHARE)
        return large, float(trends.share @ np.abs(trends.change))

    worst, *others = sorted(every, key=weight, reverse=True)
    warns, size = weight(worst)
    message = (
        "No area, fleet or other level has a residual-implied trend that clearly stands apart."
    )
    term = data.year_term.cross(main_effect(worst.column)).name
    if warns:
        message = _describe(worst, worst.departing(n_tested))
        if also := [f"`{trends.column}`" for trends in others if weight(trends)[0]]:
            message += f" The trends also differ by {', '.join(also)}."
    remedy = f"Add `(1 | {term})` to the formula"
    if fitted.model.grid is None or worst.column not in fitted.model.grid.cells:
        remedy += (
            ". If the levels are areas, also weight them by their size with `areas` under `index`"
        )
    tables = {"implied_trends": joined(trends.table for trends in (worst, *others))}
    size = float(np.expm1(size))
    return Finding("Trends by level", size, warns, message, f"{remedy}.", term, (), {**tables})


def _describe(trends: _Trends, levels: Ints) -> str:
    named = ", ".join(
        f"{trends.labels[i]} {'rises' if trends.change[i] > 0 else 'falls'} by "
        f"{abs(np.expm1(trends.change[i])):.0%}"
        for i in levels[:_MOST_NAMED]
    )
    more = len(levels) - _MOST_NAMED
    rest = f", and it has {plural(more, 'more such level')}" if more > 0 else ""
    return (
        f"The levels of `{trends.column}` have different trends, and the model gives them one. "
        f"Against the index, over the years, {named}{rest}. So the index follows the levels with "
        "most trips, wherever the fish are."
    )


def _trends(fitted: Fitted, column: str) -> _Trends | None:
    """None where the model gives each level its own trend, or there are too many to show."""
    data, pair = fitted.data, fitted.data.year_term.cross(main_effect(column))
    shared = [
        r for r in fitted.residuals if not any(t.contains(pair) for t in r.part.formula.terms)
    ]
    if not shared or shared[-1] is not fitted.residuals[-1]:
        return None
    if (levels := classes_of(data.frame[column])) is None or len(levels) < 2:
        return None
    shape = len(levels), len(data.years)
    cells = levels.codes.astype(np.intp) * shape[1] + data.year_codes
    n = sum_by(cells, None, shape[0] * shape[1]).reshape(shape)
    logs, variances = np.sum([_by_cell(each, cells, shape) for each in shared], axis=0)
    weights = np.nan_to_num(ratio((n > 0) & (fitted.fit.index > 0), variances))
    logs = logs - np.nan_to_num(ratio(np.sum(weights * logs, 1), weights.sum(1)))[:, None]
    implied, reach = fitted.scaled * np.exp(logs), fitted.model.settings.index.z * variances**0.5
    table = {
        "term": column,
        "level": np.repeat(levels.labels, shape[1]),
        "year": np.tile(data.year_values, shape[0]),
        "n": n.ravel().astype(int),
        "scaled": np.tile(fitted.scaled, shape[0]),
        "implied": implied.ravel(),
        "lower": (implied * np.exp(-np.minimum(reach, 50))).ravel(),
        "upper": (implied * np.exp(np.minimum(reach, 50))).ravel(),
    }
    share = np.maximum(n.sum(axis=1) / n.sum(), _share_of_grid(fitted, column, levels))
    # The year effects have taken each level's own share out of its residuals.
    left = np.maximum(1 - np.nan_to_num(ratio(weights, weights.sum(axis=0))), 0.05)
    change, p = _linear_change(logs, weights / left * (left > 0.05))
    return _Trends(column, levels.labels, share, change, p, rows_of(table, weights.ravel() > 0))


def _by_cell(residuals: Residuals, cells: Ints, shape: tuple[int, int]) -> tuple[Floats, Floats]:
    """The log of the catch over the fit's in each level and year, and its variance."""
    part, cells = residuals.part, cells[residuals.part.rows]
    error, weight, squares = (
        sum_by(cells, values, shape[0] * shape[1]).reshape(shape)
        for values in (residuals.error, residuals.weight, residuals.error**2)
    )
    scale = np.nan_to_num(ratio(squares.sum(axis=1), weight.sum(axis=1)))[:, None] + 1e-12
    if part.family.is_gaussian:
        logs = np.nan_to_num(ratio(error, weight))
    else:  # with half a catch more, which keeps an empty cell finite
        logs = np.log(np.maximum(weight + error, 0) + scale / 2) - np.log(weight + scale / 2)
    # With no positive trip the rate is as little known as with one. A dropped presence is certain.
    missing = scale / residuals.weight.mean() * (part.name != "presence")
    return logs, np.where(weight > 0, ratio(scale, weight), missing)


def _share_of_grid(fitted: Fitted, column: str, levels: Classes) -> Floats | float:
    if (grid := fitted.model.grid) is None or column not in grid.cells:
        return 0.0
    codes, labels = codes_of(grid.cells[column])
    level = find_labels(labels, levels.labels)[codes]
    return sum_by(level[level >= 0], grid.weights[level >= 0], len(levels)) / grid.weights.sum()


def _linear_change(logs: Floats, weights: Floats) -> tuple[Floats, Floats]:
    """Of each row, by weighted least squares, with its p. Scatter about the lines beyond what the
    weights allow for counts as error: that of all the rows, or a row's own if it stands out."""
    seen, time = weights > 0, np.arange(logs.shape[1], dtype=float)
    span = np.max(seen * time, axis=1) - np.min(np.where(seen, time, np.inf), axis=1)
    time = time - np.nan_to_num(ratio(weights @ time, weights.sum(axis=1)))[:, None]
    information = np.sum(weights * time**2, axis=1) * (seen.sum(axis=1) >= _FEWEST_YEARS)
    slope = ratio(np.sum(weights * time * logs, axis=1), information)
    scatter = np.sum(weights * (logs - slope[:, None] * time) ** 2, axis=1)
    df = np.maximum(seen.sum(axis=1) - 2, 1)
    own = np.where(chi_square_p(scatter, df) < 0.05, scatter / df, 0)
    excess = np.maximum(own, max(np.nansum(scatter) / df.sum(), 1))
    p = 2 * special.ndtr(-np.abs(slope) * np.sqrt(information / excess))
    return np.nan_to_num(slope * np.maximum(span, 0)), p
