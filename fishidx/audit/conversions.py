"""Conversions between vessels that would put a step into the index."""

from collections.abc import Iterator

import numpy as np

from fishidx.audit.findings import Finding
from fishidx.base.arrays import Floats
from fishidx.base.errors import DataError
from fishidx.index.inputs import IndexData
from fishidx.prepare.trips import Conversion

_SAME_EFFORT = 0.05
_SAME_TOTAL = 0.02


def as_findings(texts: Iterator[str], file: str, column: str, n: int) -> Iterator[Finding]:
    return (Finding("conversion", file, column, text, n, sign=text) for text in texts)


def check_rounding(conversion: Conversion, data: IndexData) -> Iterator[str]:
    rows = data.at(conversion.factor) >= 0
    exact = (data.at(conversion.before) * data.at(conversion.multiplier))[rows]
    rounded = data.at(conversion.after)[rows]
    lost, total = int(np.sum((exact > 0) & (rounded == 0))), np.nansum(exact)
    if abs(np.nansum(rounded) - total) > _SAME_TOTAL * total or lost > _SAME_TOTAL * np.sum(
        exact > 0
    ):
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
