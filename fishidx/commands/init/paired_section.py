"""Recognise paired tows, and write the `calibrate` of a starter spec."""

import re
from collections.abc import Iterable
from dataclasses import dataclass, field

from fishidx.audit import column_names as names
from fishidx.base.labels import is_numeric
from fishidx.base.text import listing, name_key, ticked
from fishidx.commands.init import column_roles as roles
from fishidx.commands.init.draft import Draft, Guess
from fishidx.tables.table import Table

_PAIR = r"pair\w*|match\w*"
_STATION = rf"{_PAIR}|station|stn|site|haul|tow|set"
_SIDES = (("old", "new"), ("control", "test"))
_WEIGHT = r"weight|wt|wgt|kgs?|lbs?|biomass"
_MOST_COLUMNS = 100


@dataclass
class PairedTows:
    table: Table
    station: list[str]
    vessel: str | None = None  # in a long table
    pairs: list[list[str]] = field(default_factory=list)  # the two vessels' columns, in a wide one


def find_paired_tows(table: Table) -> PairedTows | None:
    if table.frame.shape[1] > _MOST_COLUMNS:
        return None
    stations = roles.columns_where(table, _is_station)
    stations.sort(key=lambda name: not names.has_word(name, _PAIR))
    year = roles.guess_year(table).choice
    years = [year] if year and table.frame[year].nunique() > 1 else []
    pairs = _column_pairs(table)
    is_wide = any(all(map(names.is_catch, pair)) for pair in pairs)
    for station in ([*years, name] for name in stations if not is_wide):
        if vessel := _towing_together(table, station):
            return PairedTows(table, station, vessel)
    named = any(_sides(pair) for pair in pairs if _of_fish(pair))
    is_series = years or (not year and roles.guess_date(table))
    if not (named or (stations and (names.has_word(stations[0], _PAIR) or not is_series))):
        return None
    counts = _counts(table, [*stations, year])
    pairs = pairs or ([counts] if len(counts) == 2 and not year else [])
    station = [*years, stations[0]] if stations else []
    return PairedTows(table, station, None, pairs) if pairs else None


def _is_station(name: str) -> bool:
    pattern = rf"({_STATION})(id|no|nr|num|number|code)?"
    return bool(re.fullmatch(pattern, "".join(names.words(name))))


def _towing_together(table: Table, station: list[str]) -> str | None:
    """The column of two vessels or gears that each towed once at most stations."""
    gears = roles.columns_where(table, lambda n: names.has_word(n, "gear|net|trawl|treatment"))
    species = roles.guess_species(table).options
    within = [*species, *roles.columns_where(table, names.is_class_of_fish)]
    for vessel in filter(None, [roles.guess_vessel(table), *gears]):
        if table.frame[vessel].nunique() == 2:
            both = table.frame.groupby(station, observed=True)[vessel].nunique() == 2
            once = ~table.frame.duplicated([*station, vessel, *within])
            if both.mean() > 0.7 and once.mean() > 0.9:
                return vessel
    return None


def _column_pairs(table: Table) -> list[list[str]]:
    """Columns whose names differ only in a number, a letter, or as old and new do."""
    alike: dict[str, list[str]] = {}
    for name in roles.columns_where(table, lambda name: roles.holds_numbers(table, name)):
        stem = re.sub(r"\b(old|new|control|test|[ab])\b|\d+", "", " ".join(names.words(name)))
        alike.setdefault(name_key(stem), []).append(name)
    return [pair for pair in alike.values() if len(pair) == 2]


def _sides(labels: Iterable[str]) -> dict[str, str]:
    """Which is the old and which the new, if their names say so."""
    labels = list(labels)
    for words in _SIDES:
        old, new = ([label for label in labels if names.has_word(label, word)] for word in words)
        if len(old) == len(new) == 1 and old != new:
            return {"old": old[0], "new": new[0]}
    return {}


def _of_fish(pair: list[str]) -> bool:
    """`old` or `old_count`, but not `old_stratum`."""
    return all(names.is_catch(name) or len(names.words(name)) == 1 for name in pair)


def _counts(table: Table, taken: list[str | None]) -> list[str]:
    def is_count(name: str) -> bool:
        column, other = table.frame[name], names.is_other(name) or names.is_species(name)
        known = other or names.may_be_effort(name) or names.is_class_of_fish(name)
        return not (known or name in taken) and is_numeric(column) and not (column % 1).any()

    return [n for n in roles.columns_where(table, is_count) if not names.has_word(n, _WEIGHT)]


def write_calibration(draft: Draft, tows: PairedTows) -> None:
    table = tows.table
    draft.put("calibrate", None, "These look like paired tows, which give factors and no index.")
    if tows.station:
        draft.put("calibrate.station", tows.station if tows.station[1:] else tows.station[0])
    else:
        draft.choose("calibrate.station", Guess(None, list(table.frame)), "What names a pair.")
    if species := roles.guess_species(table, at_least=1).choice:
        draft.put("calibrate.species", species)
    counts = _counts(table, [*tows.station, tows.vessel, roles.guess_year(table).choice])
    lengths = roles.columns_where(table, lambda n: names.is_class_of_fish(n) and "len" in n.lower())
    if tows.vessel:
        _write_long(draft, table, tows.vessel, counts, weighed=not lengths)
    else:
        _write_wide(draft, tows.pairs, counts, weighed=not lengths)
    if lengths:
        draft.choose("calibrate.length", roles.only(lengths), "For factors by length.")
    if sampled := roles.columns_where(table, names.is_subsampling):
        form = "a column" if tows.vessel else "{old: ..., new: ...}"
        draft.ask(
            "calibrate.sampled",
            f"The fraction of each catch that was counted, as {form}. Perhaps: {listing(sampled)}. "
            "Remove the line if the counts are of whole catches.",
        )
    if efforts := roles.columns_where(table, names.is_effort):
        draft.comment(
            f"Without `effort`, the factors include any difference in {ticked(efforts)}.", 1
        )
    draft.lines.append("  # groups: [station_type, season]")


def _write_sides(draft: Draft, key: str, options: list[str], sides: dict[str, str]) -> None:
    meanings = ("rho is the new vessel's catch over this one's.", "The new vessel's.")
    for number, (side, meaning) in enumerate(zip(("old", "new"), meanings, strict=True)):
        guess = Guess(sides.get(side), options[number:] + options[:number])
        draft.choose(f"{key}.{side}", guess, meaning)


def _write_long(draft: Draft, table: Table, vessel: str, counts: list[str], weighed: bool) -> None:
    labels = list(table.factor(vessel).cat.categories)
    draft.put("calibrate.vessel")
    draft.put("calibrate.vessel.column", vessel)
    _write_sides(draft, "calibrate.vessel", labels, _sides(labels))
    named = [name for name in counts if names.is_catch(name)]
    count = roles.only(named) if named else Guess(None, counts)
    draft.choose("calibrate.count", count, "The fish caught.")
    weights = roles.columns_where(table, lambda n: names.is_catch(n) and names.has_word(n, _WEIGHT))
    if weighed and len(weights) == 1 and not names.is_rate(weights[0]):
        draft.put("calibrate.weight", weights[0])


def _write_wide(draft: Draft, pairs: list[list[str]], counts: list[str], weighed: bool) -> None:
    counted = [pair for pair in pairs if set(pair) <= set(counts)]
    counted = [pair for pair in counted if names.is_catch(pair[0])] or counted
    draft.put("calibrate.count", None, "The columns of the fish that each vessel caught.")
    sides = _sides(counted[0]) if len(counted) == 1 and _of_fish(counted[0]) else {}
    _write_sides(draft, "calibrate.count", [n for pair in counted for n in pair] or counts, sides)
    weights = [pair for pair in pairs if names.has_word(pair[0], _WEIGHT)]
    if weighed and len(weights) == 1 and sides and _sides(weights[0]):
        draft.put("calibrate.weight", _sides(weights[0]))
    elif weighed and weights:
        draft.comment(f"For biomass, add `weight: {{old:, new:}}` from {ticked(weights[0])}.", 1)
