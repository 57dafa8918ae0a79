"""What `standardize` must know about catches that a `convert` step has changed."""

import numpy as np

from fishidx.errors import DataError
from fishidx.index.data import IndexData
from fishidx.index.factor_error import FactorUse
from fishidx.messages import warn
from fishidx.prepare.trips import Conversion, Trips
from fishidx.text import name_key

_SAME_EFFORT = 0.05


def factor_uses(trips: Trips, data: IndexData, catch: str) -> list[FactorUse]:
    own = [conversion for conversion in trips.conversions if conversion.column == name_key(catch)]
    if trips.conversions and not own:
        warn(
            f"`convert` did not change `{catch}` itself, so the index does not carry the factors' "
            "error. Derive the column first, and then convert it."
        )
    uses = []
    for conversion in own:
        factor, se_log = (
            values.loc[data.frame.index].to_numpy()
            for values in (conversion.factor, conversion.se_log)
        )
        _check_effort(conversion, data, factor >= 0)
        uses += [FactorUse(factor == number, se_log) for number in np.unique(factor[factor >= 0])]
    return uses


def _check_effort(conversion: Conversion, data: IndexData, converted: np.ndarray) -> None:
    """A difference in tow duration or swept area must be corrected once."""
    if not data.has_effort:
        if conversion.includes_effort is False:
            warn(
                "The factors are per unit of effort, and `standardize` has no `effort`. Give it "
                "one."
            )
        return
    if converted.all() or not converted.any() or conversion.includes_effort is False:
        return
    ratio = data.effort[converted].mean() / data.effort[~converted].mean()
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
