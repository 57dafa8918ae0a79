"""What `standardize` must know about catches that a `convert` step has changed."""

from dataclasses import replace

import numpy as np

from fishidx.audit.log import record
from fishidx.audit.of_lookups import as_findings, check_effort, check_rounding
from fishidx.base.messages import note, warn
from fishidx.base.text import name_key
from fishidx.commands.running.batch import Keys
from fishidx.index.inputs import IndexData, IndexModel
from fishidx.index.uncertainty.factor_error import FactorUse
from fishidx.prepare.trips import Conversion, Trips


def _of_catch(trips: Trips, catch: str) -> list[Conversion]:
    return [conversion for conversion in trips.conversions if conversion.column == name_key(catch)]


def with_conversions(data: IndexData, trips: Trips, catch: str, model: IndexModel) -> IndexData:
    """The trips with the converted ones marked. A count family gets the counts as they were."""
    if not (conversions := _of_catch(trips, catch)):
        return data
    data = replace(data, converted=np.any([data.at(c.factor) >= 0 for c in conversions], axis=0))
    if not (model.formulas and model.family.is_of_counts and _can_undo(conversions, data)):
        return data
    factor = 1 / np.prod([data.at(conversion.multiplier) for conversion in conversions], axis=0)
    note(
        f"`{model.settings.family}` is fitted to `{catch}` as it was counted, with the calibration "
        "factors in the offset"
        + (", so `round` does not apply to it." if any(c.rounded for c in conversions) else ".")
    )
    counted = data.at(conversions[0].before)
    effort = data.effort * factor
    return replace(data, catch=counted, effort=effort, calibration=factor, has_effort=True)


def _can_undo(conversions: list[Conversion], data: IndexData) -> bool:
    """Whether the catch is whole counts times known factors, and no other step has changed it."""
    results = [*(data.at(conversion.before) for conversion in conversions), data.catch]
    return not (results[0] % 1).any() and all(
        not conversion.by_length and np.array_equal(data.at(conversion.after), after)
        for conversion, after in zip(conversions, results[1:], strict=True)
    )


def factor_uses(
    trips: Trips, data: IndexData, catch: str, model: IndexModel, keys: Keys
) -> list[FactorUse]:
    conversions, uses = _of_catch(trips, catch), []
    if trips.conversions and not conversions:
        warn(
            f"`convert` did not change `{catch}` itself, so the index does not carry the factors' "
            "error. Derive the column first, and then convert it."
        )
    effort = data.recorded_effort if model.effort else None
    counts = bool(model.formulas) and model.family.is_of_counts
    for conversion in conversions or trips.conversions:
        if conversion.rounded and data.calibration is None:
            n = int(np.sum(data.at(conversion.factor) >= 0))
            record(as_findings(check_rounding(conversion, data), trips.table.name, catch, n), keys)
    for conversion in conversions:
        factor = data.at(conversion.factor)
        doubts = check_effort(conversion, effort, factor >= 0)
        n = int(np.sum(factor >= 0))
        record(as_findings(doubts, trips.table.name, model.effort or catch, n), keys)
        errors = [data.at(part) for _, part in conversion.errors.items()]
        for n in np.unique(factor[factor >= 0]):
            uses += [FactorUse(factor == n, part, counts) for part in errors]
    return uses
