"""What `standardize` must know about catches that a `convert` step has changed."""

from dataclasses import replace

import numpy as np
import pandas as pd

from fishidx.arrays import Floats
from fishidx.errors import DataError
from fishidx.index.data import IndexData, Model
from fishidx.index.factor_error import FactorUse
from fishidx.messages import note, warn
from fishidx.prepare.trips import Conversion, Trips
from fishidx.text import name_key

_SAME_EFFORT = 0.05
_SAME_TOTAL = 0.02


def _of_catch(trips: Trips, catch: str) -> list[Conversion]:
    return [conversion for conversion in trips.conversions if conversion.column == name_key(catch)]


def _at(values: pd.Series, data: IndexData) -> Floats:
    return values.loc[data.frame.index].to_numpy()


def with_conversions(data: IndexData, trips: Trips, catch: str, model: Model) -> IndexData:
    """The trips with the converted ones marked. A count family gets the counts as they were."""
    if not (own := _of_catch(trips, catch)):
        return data
    data = replace(data, converted=np.any([_at(c.factor, data) >= 0 for c in own], axis=0))
    if not (model.formulas and model.family.counts and _can_undo(own, data)):
        return data
    power = 1 / np.prod([_at(conversion.multiplier, data) for conversion in own], axis=0)
    note(
        f"`{model.settings.family}` is fitted to `{catch}` as it was counted, with the calibration "
        "factors in the offset"
        + (", so `round` does not apply to it." if any(c.rounded for c in own) else ".")
    )
    counted = _at(own[0].before, data)
    return replace(data, catch=counted, effort=data.effort * power, power=power, has_effort=True)


def _can_undo(conversions: list[Conversion], data: IndexData) -> bool:
    """Whether the catch is whole counts times known factors, and no other step has changed it."""
    results = [*(_at(conversion.before, data) for conversion in conversions), data.catch]
    return not (results[0] % 1).any() and all(
        not conversion.by_length and np.array_equal(_at(conversion.after, data), after)
        for conversion, after in zip(conversions, results[1:], strict=True)
    )


def factor_uses(trips: Trips, data: IndexData, catch: str, model: Model) -> list[FactorUse]:
    own, uses = _of_catch(trips, catch), []
    if trips.conversions and not own:
        warn(
            f"`convert` did not change `{catch}` itself, so the index does not carry the factors' "
            "error. Derive the column first, and then convert it."
        )
    counts = bool(model.formulas) and model.family.counts
    for conversion in own or trips.conversions:
        if conversion.rounded and data.power is None:
            _check_rounding(conversion, data)
    for conversion in own:
        factor, se_log = _at(conversion.factor, data), _at(conversion.se_log, data)
        _check_effort(conversion, data.recorded_effort if model.effort else None, factor >= 0)
        uses += [FactorUse(factor == n, se_log, counts) for n in np.unique(factor[factor >= 0])]
    return uses


def _check_rounding(conversion: Conversion, data: IndexData) -> None:
    rows = _at(conversion.factor, data) >= 0
    exact = (_at(conversion.before, data) * _at(conversion.multiplier, data))[rows]
    rounded = _at(conversion.after, data)[rows]
    lost, total = int(np.sum((exact > 0) & (rounded == 0))), np.nansum(exact)
    if abs(np.nansum(rounded) - total) > _SAME_TOTAL * total or lost > _SAME_TOTAL * np.sum(
        exact > 0
    ):
        warn(
            f"`round: true` changes the converted catch by {np.nansum(rounded) / total - 1:+.0%}, "
            f"and turns {lost:,} of its catches into zeros. That can put a step into the index. "
            "Leave `round` out, with a family that takes fractions, such as `tweedie`."
        )


def _check_effort(conversion: Conversion, effort: Floats | None, converted: np.ndarray) -> None:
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
