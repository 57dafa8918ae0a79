"""The audit of the small tables beside the trips, and of the conversions that they make."""

from collections.abc import Iterator

import numpy as np

from fishidx.audit.findings import Dated, Finding
from fishidx.audit.values import codes
from fishidx.audit.values.units import times
from fishidx.base.arrays import Floats
from fishidx.base.errors import DataError
from fishidx.index.inputs import IndexData
from fishidx.prepare.trips import Conversion
from fishidx.tables.table import Table

_GRID_STEP = 2.5  # between the medians of a grid and of the trips
_LARGEST_FACTOR = 50
_SAME_EFFORT = 0.05
_SAME_TOTAL = 0.02


def in_grid(grid: Table, name: str, of_trips: Floats | None = None) -> Iterator[Finding]:
    """A covariate, with the trips' values; or the weights."""
    values = grid.numbers(name)
    yield from codes.in_numbers(Dated.of(grid), name, values)
    if of_trips is None:
        return
    ours, theirs = (np.quantile(column, [0.1, 0.5, 0.9]) for column in (values, of_trips))
    low, high = sorted((ours, theirs), key=lambda pair: pair[1])
    if low[0] > 0 and high[1] > max(_GRID_STEP * low[1], low[2]) and high[0] > low[1]:
        how = f"about {times(ours[1] / theirs[1])} than in"
    elif low[2] < 0 < high[0]:
        how = "of the other sign than in"
    else:
        return
    text = (
        f"`{name}` is {how} the trips (median {ours[1]:.4g}, against {theirs[1]:.4g}), so the "
        "index is taken where few trips were. Give both tables the same unit."
    )
    yield Finding("unit-change", grid.name, name, text, len(grid))


def in_factors(table: Table, name: str) -> Iterator[Finding]:
    """A column of factors. One vessel seldom catches 50 times what another does."""
    values, rows = table.numbers(name), Dated.of(table)
    missing_codes = codes.codes_in(values)
    yield from codes.in_numbers(rows, name, values, missing_codes)
    plain = values[np.isfinite(values) & ~np.isin(values, missing_codes)]
    if len(plain) and not 1 / _LARGEST_FACTOR < (usual := np.median(plain)) < _LARGEST_FACTOR:
        text = (
            f"`{name}` is typically {usual:.4g}. A factor is the new vessel's catch over the old "
            "one's, so 1 is no difference. If these are percentages, divide them by 100."
        )
        yield Finding("unit-change", table.name, name, text, len(plain))


def as_findings(texts: Iterator[str], file: str, column: str, n: int) -> Iterator[Finding]:
    return (Finding("conversion", file, column, text, n, sign=text) for text in texts)


def check_rounding(conversion: Conversion, data: IndexData) -> Iterator[str]:
    rows = data.at(conversion.factor) >= 0
    exact = (data.at(conversion.before) * data.at(conversion.multiplier))[rows]
    rounded = data.at(conversion.after)[rows]
    lost, total = int(np.sum((exact > 0) & (rounded == 0))), np.nansum(exact)
    many_lost = lost > _SAME_TOTAL * np.sum(exact > 0)
    if many_lost or abs(np.nansum(rounded) - total) > _SAME_TOTAL * total:
        yield (
            f"`round: true` changes the converted catch by {np.nansum(rounded) / total - 1:+.0%}, "
            f"and turns {lost:,} of its catches into zeros. That can put a step into the index. "
            "Leave `round` out, with a family that takes fractions, such as `tweedie`."
        )


def check_effort(
    conversion: Conversion, effort: Floats | None, converted: np.ndarray
) -> Iterator[str]:
    """A difference in tow duration or swept area must be corrected once."""
    if effort is None:
        if conversion.includes_effort is False:
            yield (
                "the factors are per unit of effort, and `standardize` has no `effort`. Give it "
                "one."
            )
        return
    if converted.all() or not converted.any() or conversion.includes_effort is False:
        return
    ratio = effort[converted].mean() / effort[~converted].mean()
    if abs(ratio - 1) <= _SAME_EFFORT:
        return
    finding = f"the converted tows have {ratio:.2f} times the effort of the others"
    if conversion.includes_effort is None:
        yield (
            f"{finding}. If the factors already cover that, it is corrected twice. Say so with "
            "`includes_effort` in `convert`."
        )
    else:
        raise DataError(
            f"{finding.capitalize()}, and the factors already cover that (`includes_effort`), so "
            "`effort` would correct it twice.\nRemove `effort` from `standardize`, or calibrate "
            "with `effort`."
        )
