"""The steps on plain rows and columns: `keep`, `derive`, `rename` and `join`."""

from dataclasses import replace

import numpy as np
import pandas as pd

from fishidx.base.errors import SpecError
from fishidx.base.labels import match_rows
from fishidx.base.messages import warn
from fishidx.base.text import name_key, ticked
from fishidx.prepare.catches import refuse_duplicates
from fishidx.prepare.expressions import column_from, condition
from fishidx.prepare.trips import Trips
from fishidx.spec.settings.steps import Join
from fishidx.tables.read import read_table
from fishidx.tables.sheet import RequiredColumns
from fishidx.tables.table import Table


def keep(trips: Trips, expression: str) -> Trips:
    return trips.keep(condition(expression, trips.table))


def derive(trips: Trips, expressions: dict[str, str]) -> Trips:
    for name, expression in expressions.items():
        trips = trips.assign(name, column_from(expression, trips.table))
    return trips


def rename(trips: Trips, names: dict[str, str]) -> Trips:
    table = trips.table
    changes = {table.resolve(old): new for old, new in names.items()}
    if len(set(changes.values())) < len(changes):
        raise SpecError("two columns would get the same name.")
    new_keys = set(map(name_key, changes.values()))
    if replaced := [c for c in table.frame if c not in changes and name_key(c) in new_keys]:
        raise SpecError(f"there is a column `{replaced[0]}` already. Choose another name.")
    keys = {name_key(old): new for old, new in changes.items()}
    header = tuple(changes.get(name, name) for name in table.header)
    catches = trips.catches
    if catches:
        several = {name_key(keys.get(name, name)): rows for name, rows in catches.several.items()}
        catches = replace(catches, several=several)
    table = replace(table, frame=table.frame.rename(columns=changes), header=header)
    key = tuple(keys.get(name_key(name), name) for name in trips.key)
    moved = [replace(c, column=name_key(keys.get(c.column, c.column))) for c in trips.conversions]
    return replace(trips, table=table, catches=catches, key=key, conversions=tuple(moved))


def join(trips: Trips, step: Join) -> Trips:
    other = read_table(step.table, RequiredColumns([*step.key, *step.columns]))
    other.require(step.key, "so the row cannot be looked up")
    refuse_duplicates(other, step.key, "row")
    rows = match_rows(_keys(trips.table, step, lagged=True), _keys(other, step, lagged=False))
    if (rows < 0).any():
        warn(
            f"{other.name} has no row for {trips.table.describe(rows < 0)}, so they lack "
            f"{ticked(step.columns.values())}."
        )
    for name, new_name in step.columns.items():
        if trips.table.find(new_name):
            raise SpecError(f"the trips already have `{new_name}`. Write {{{name}: new_name}}.")
        column = other.column(name)
        if not isinstance(column.dtype, pd.CategoricalDtype):
            other.measurements(name)  # so that a -999 is reported in the file that holds it
        trips = trips.assign(new_name, column.reindex(rows))
    return trips


def _keys(table: Table, step: Join, lagged: bool) -> list[pd.Series]:
    """The key columns, with the time as one number that a lag can be taken from."""
    lag, last = step.lag, step.key[-1]
    if lag is None:
        return [table.column(name) for name in step.key]
    others = step.key[:-1]
    if lag.months is not None:
        month = table.numbers(last)
        wrong = ~np.isnan(month) & ~np.isin(month, range(1, 13))
        table.refuse(wrong, f"`{last}` is not a month", ". End `key` in the year and the month.")
        time, others = 12 * table.numbers(step.key[-2]) + month, step.key[:-2]
    elif lag.days is not None:
        days = table.dates(last)
        time = np.where(np.isnat(days), np.nan, days.astype(np.int64))
    else:
        time = table.numbers(last)
    back = (lag.months or lag.days or lag.years or 0) if lagged else 0
    return [*(table.column(name) for name in others), pd.Series(time - back)]
