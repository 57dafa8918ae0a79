"""Conversions between vessels that would put a step into the index."""

import numpy as np

from fishidx.base.arrays import Floats
from fishidx.base.errors import DataError
from fishidx.base.messages import warn
from fishidx.index.inputs import IndexData
from fishidx.prepare.trips import Conversion

_SAME_EFFORT = 0.05
_SAME_TOTAL = 0.02


def check_rounding(conversion: Conversion, data: IndexData) -> None:
    rows = data.at(conversion.factor) >= 0
    exact = (data.at(conversion.before) * data.at(conversion.multiplier))[rows]
    rounded = data.at(conversion.after)[rows]
    lost, total = int(np.sum((exact > 0) & (rounded == 0))), np.nansum(exact)
    if abs(np.nansum(rounded) - total) > _SAME_TOTAL * total or lost > _SAME_TOTAL * np.sum(
        exact > 0
    ):
        warn(
            f"`round: true` changes the converted catch by {np.nansum(rounded) / total - 1:+.0%}, "
            f"and turns {lost:,} of its catches into zeros. That can put a step into the index. "
            "Leave `round` out, with a family that takes fractions, such as `tweedie`."
        )


def check_effort(conversion: Conversion, effort: Floats | None, converted: np.ndarray) -> None:
    """A difference in tow duration or swept area must be corrected once."""
    if effort is None:
        if conversion.includes_effort is False:
            warn(
                "The factors are per unit of effort, and `standardize` has no `effort`. Give it "
                "one."
            )
        return
    if converted.all() or not converted.any() or conversion.includes_effort is False:
        return
    ratio = effort[converted].mean() / effort[~converted].mean()
    if abs(ratio - 1) <= _SAME_EFFORT:
        return
    found = f"The converted tows have {ratio:.2f} times the effort of the others"
    if conversion.includes_effort is None:
        warn(
            f"{found}. If the factors already cover that, it is corrected twice. Say so with "
            "`includes_effort` in `convert`."
        )
    else:
        raise DataError(
            f"{found}, and the factors already cover that (`includes_effort`), so `effort` would "
            "correct it twice.\nRemove `effort` from `standardize`, or calibrate with `effort`."
        )
