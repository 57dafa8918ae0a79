"""A starter spec for a DATRAS exchange file, whose columns the format itself defines."""

from typing import Any

from fishidx.commands.init import column_roles as roles
from fishidx.commands.init.catch_section import write_target
from fishidx.commands.init.draft import Draft, as_value
from fishidx.tables.table import Table

_KEY = ("Survey", "Year", "Quarter", "Country", "Ship", "Gear", "StNo", "HaulNo")
_OF_HAULS = ("Year", "HaulNo", "HaulVal", "HaulDur", "DataType")
_OF_LENGTHS = ("Year", "HaulNo", "SpecCode", "HLNoAtLngt", "SubFactor")
_MISSING = -9  # and never for every column: it is also a longitude, and may be part of a key


def is_hauls(table: Table) -> bool:
    return all(map(table.find, _OF_HAULS))


def is_lengths(table: Table) -> bool:
    return all(map(table.find, _OF_LENGTHS))


def write_survey(
    draft: Draft, hauls: Table, lengths: Table, data: dict[str, Any], catches: dict[str, Any]
) -> None:
    """The lengths of a haul sum to its catch, in the unit that its `DataType` gives."""
    coded = {name: [_MISSING] for name in ("HaulDur", "Depth") if hauls.find(name)}
    draft.put("data", data | {"missing": data.get("missing", coded)})
    draft.put("catches")
    counts = {name: [_MISSING] for name in ("HLNoAtLngt", "SubFactor")}
    for name, value in (catches | {"missing": catches.get("missing", counts)}).items():
        draft.put(f"catches.{name}", value)
    draft.put("catches.key", [name for name in _KEY if hauls.find(name) and lengths.find(name)])
    species = next(filter(lengths.find, ("Valid_Aphia", "ValidAphiaID", "SpecCode")))
    draft.put("catches.species", species)
    draft.put("catches.amount", "HLNoAtLngt * SubFactor", "Raised from the sample to the haul.")
    write_target(draft, lengths.factor(species))
    types = [own for own in hauls.factor("DataType").cat.categories if own in ("C", "R", "S")]
    hours = "if_else(DataType == 'C', 1, HaulDur / 60)" if "C" in types else "HaulDur / 60"
    draft.put("prepare", None, "Valid hauls. Type C is per hour already; R and S are per haul.")
    draft.lines += [
        f"  - keep: {as_value(rule)}" for rule in ("HaulVal == 'V'", f"DataType in {types}")
    ]
    draft.lines.append(f"  - derive: {as_value({'hours': hours})}")
    draft.comment(
        "Where `StdSpecRecCode` is not 1, a species with no row may not have been counted."
    )
    draft.put("standardize")
    draft.put("standardize.year", "Year")
    draft.put("standardize.effort", "hours")
    draft.put("standardize.family", "delta-lognormal")
    series = [n for n in ("Survey", "Quarter") if hauls.find(n) and hauls.column(n).nunique() > 1]
    if series:
        draft.put("standardize.by", series, "Each is a series of its own.")
    if ship := roles.guess_vessel(hauls):
        draft.put("standardize.vessel", ship, "The report does not name these.")
    meaning = "With the year alone, nothing is standardized yet. Add terms such as ns(Depth, 3)."
    draft.put("standardize.formula", "Year", meaning)
