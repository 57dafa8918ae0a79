"""The steps on plain rows and columns: `keep`, `derive` and `rename`."""

from dataclasses import replace

from fishidx.base.errors import SpecError
from fishidx.base.text import name_key
from fishidx.prepare.expressions import column_from, condition
from fishidx.prepare.trips import Trips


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
    replaced = [
        c
        for c in table.frame
        if c not in changes and name_key(c) in map(name_key, changes.values())
    ]
    if replaced:
        raise SpecError(f"there is a column `{replaced[0]}` already. Choose another name.")
    keys = {name_key(old): new for old, new in changes.items()}
    header = tuple(changes.get(name, name) for name in table.header)
    catches = trips.catches
    if catches:
        several = {name_key(keys.get(name, name)): rows for name, rows in catches.several.items()}
        catches = replace(catches, several=several)
    return replace(
        trips,
        table=replace(table, frame=table.frame.rename(columns=changes), header=header),
        catches=catches,
        key=tuple(keys.get(name_key(name), name) for name in trips.key),
        conversions=tuple(
            replace(c, column=name_key(keys.get(c.column, c.column))) for c in trips.conversions
        ),
    )
