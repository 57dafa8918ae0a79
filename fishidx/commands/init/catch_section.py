"""The `catches` and `target` of a starter spec."""

import re
from dataclasses import replace
from typing import Any

import numpy as np
import pandas as pd

from fishidx.audit import column_names as names
from fishidx.base.labels import codes_of, group_codes, is_numeric, match_rows
from fishidx.base.text import plural, ticked
from fishidx.commands.init import column_roles as roles
from fishidx.commands.init.draft import Draft, Guess
from fishidx.tables.table import Table

_NOT_SPECIES = re.compile(r"\bhooks?\b|\bbait(ed)?\b|missing|broken|inanimate", re.I)


def write_catches(
    draft: Draft, trips: Table, table: Table, reading: dict[str, Any]
) -> tuple[Table, Guess]:
    """Returns the trips with any efforts that they are given, and the catches' amount."""
    key, species = _guess_key(trips, table), roles.guess_species(table, at_least=1)
    draft.put("catches")
    for name, value in reading.items():
        draft.put(f"catches.{name}", value)
    meaning = "What names a trip in both tables."
    if key:
        draft.put("catches.key", key if len(key) > 1 else key[0], meaning)
    else:
        draft.choose("catches.key", Guess(None, roles.columns_where(trips, table.find)), meaning)
    wide = "For a column per species, write `columns: [...]` in place of `species` and `amount`."
    draft.choose("catches.species", replace(species, doubt=wide), "The column of the species.")
    amount = _guess_amount(table, key, species.choice)
    meaning = "How much was caught. A trip with no row for a species caught none."
    draft.choose("catches.amount", amount, meaning)
    trips = _carry(draft, trips, table, key) if key else trips
    write_target(draft, table.factor(species.choice) if species.choice else pd.Series())
    return trips, amount


def write_target(draft: Draft, species: pd.Series) -> None:
    commonest = [str(name) for name in species.value_counts().index]
    if others := list(filter(_NOT_SPECIES.search, commonest)):
        draft.put("catches.ignore", others, "Entries that are not species.")
    options = [name for name in commonest if name not in others]
    draft.choose("target", Guess(None, options), "The species to index, or a list.")


def _guess_key(trips: Table, catches: Table) -> list[str]:
    """Shared columns that name each trip once, and under which most catches find their trip."""
    shared = [
        name
        for name in roles.columns_where(trips, catches.find)
        if trips.frame[name].notna().all()
        and not (names.is_catch(name) or names.has_word(name, "row|index|unnamed|x|v1"))
    ]

    def joins(key: list[str]) -> bool:
        unique = not trips.frame.duplicated(key).any()
        return unique and (_trip_of_rows(trips, catches, key) >= 0).mean() > 0.5

    single = [name for name in shared if joins([name])]
    if len(single) > 1:  # they must agree, as an `id` that numbers each table's own rows does not
        rows = [_trip_of_rows(trips, catches, [name]) for name in single]
        return single[:1] if all(np.array_equal(rows[0], row) for row in rows) else []
    if single or not (shared and joins(shared)):
        return single
    for name in sorted(shared, key=names.is_identifier):
        if (fewer := [column for column in shared if column != name]) and joins(fewer):
            same = _trip_of_rows(trips, catches, fewer) == _trip_of_rows(trips, catches, shared)
            shared = fewer if same.all() else shared
    return shared


def _trip_of_rows(trips: Table, catches: Table, key: list[str]) -> np.ndarray:
    return match_rows([catches.column(name) for name in key], [trips.column(name) for name in key])


def _guess_amount(table: Table, key: list[str], species: str | None) -> Guess:
    guess = roles.guess_catch(table, [*map(table.find, key), species])
    doubts = []
    if key and species:
        # A catch may well be shared equally among the areas, gears or days of its trip.
        parts = roles.columns_where(table, lambda name: names.has_word(name, "area|gear|date|day"))
        rows = group_codes([table.column(n) for n in (*key, species, *parts)], len(table))[0]
        options = guess.options[:15]
        repeats = {name: _repeats(roles.values_of(table, name), rows) for name in options}
        doubts = [
            f"`{name}` is the same on all rows of a species in {plural(n, 'trip')}, so it may be "
            "the trip's total, which summing would count several times. `repeats: once` "
            "counts it once."
            for name, n in repeats.items()
            if n
        ]
    if raising := roles.columns_where(table, names.is_subsampling):
        doubts.append(f"If {ticked(raising)} means that only a part was counted, raise it here.")
    return Guess(None, guess.options, " ".join(doubts)) if doubts else guess


def _repeats(amounts: np.ndarray, rows: np.ndarray) -> int:
    """Of the trips with several rows of a species, those whose amounts are all equal; if many."""
    groups = pd.Series(amounts).groupby(rows).agg(["min", "max", "count"])
    several = groups[(groups["count"] > 1) & (groups["max"] > 0)]
    equal = several["min"] == several["max"]
    share = 0.05 if (several["max"] % 1).any() else 0.25  # counts are often equal by chance
    by_chance = several["max"].isin([1, 2, 3])
    return int(equal.sum()) if (equal & ~by_chance).sum() > len(several) * share else 0


def _carry(draft: Draft, trips: Table, table: Table, key: list[str]) -> Table:
    trip = _trip_of_rows(trips, table, key)
    efforts = roles.columns_where(table, lambda n: names.may_be_effort(n) and not trips.find(n))
    carried = []
    for name in (name for name in efforts if is_numeric(table.frame[name])):
        by_trip = table.frame[name][trip >= 0].groupby(trip[trip >= 0])
        if by_trip.nunique().max() <= 1 and codes_of(table.frame[name])[1]:
            trips = trips.assign(name, by_trip.first().reindex(range(len(trips))))
            carried.append(name)
    if carried:
        draft.put("catches.carry", carried, "Columns of the trip that only this table holds.")
    if carried and (lacking := len(trips) - len(set(trip[trip >= 0]))):
        draft.comment(f"{plural(lacking, 'trip')} with no row here will lack them.", 1)
    return trips
