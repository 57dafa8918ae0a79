"""A starter spec for DATRAS records, whose columns the format itself defines."""

from typing import Any

from fishidx.commands.init.catch_section import write_target
from fishidx.commands.init.draft import Draft
from fishidx.commands.init.index_section import write_errors
from fishidx.prepare.datras_catches import RAISED
from fishidx.tables import datras
from fishidx.tables.datras_columns import HAUL_ID, HOURS, SPECIES, VALID, codes
from fishidx.tables.table import Table


def is_hauls(table: Table) -> bool:
    return datras.record_type(table.header) == "HH"


def is_lengths(table: Table) -> bool:
    return datras.record_type(table.header) == "HL"


def write_survey(
    draft: Draft, hauls: Table, lengths: Table, data: dict[str, Any], catches: dict[str, Any]
) -> None:
    draft.put("data", data)
    draft.put("catches")
    for name, value in catches.items():
        draft.put(f"catches.{name}", value)
    draft.put("catches.key", _key(hauls, lengths))
    draft.put("catches.species", SPECIES, "The WoRMS AphiaID, whichever code the record has.")
    draft.put("catches.amount", RAISED, "The fish in the haul, raised from the sample.")
    write_target(draft, lengths.factor(SPECIES))
    _keep_valid(draft, hauls)
    draft.put("standardize")
    draft.put("standardize.year", hauls.resolve("Year"))
    draft.put("standardize.effort", HOURS)
    draft.put("standardize.family", "delta-lognormal")
    series = [n for n in ("Survey", "Quarter") if hauls.find(n) and hauls.column(n).nunique() > 1]
    if series:
        draft.put("standardize.by", series, "Each is a series of its own.")
    depth = datras.spelling("Depth", hauls.header) or "Depth"
    meaning = f"With the year alone, nothing is standardized yet. Add terms such as ns({depth}, 3)."
    draft.put("standardize.formula", hauls.resolve("Year"), meaning)
    write_errors(draft)
    why = "Survey data are public, so nothing is withheld."
    draft.put("report", {"confidential": "false"}, why)


def _key(hauls: Table, lengths: Table) -> str | list[str]:
    """`haul_id` joins all the fields that name a haul, so both tables must have the same ones."""
    names = [
        [datras.spelling(field, table.header) for field in datras.KEY] for table in (hauls, lengths)
    ]
    shared = [ours for ours, theirs in zip(*names, strict=True) if ours and theirs]
    return HAUL_ID if all(len(shared) == sum(map(bool, name)) for name in names) else shared


def _keep_valid(draft: Draft, hauls: Table) -> None:
    present, name = set(codes(hauls, "HaulVal")), datras.spelling("HaulVal", hauls.header)
    meaning = "The valid hauls."
    if "N" in present:
        meaning += f" A station with no oxygen (`{name}` N) is among them, as a zero catch."
    if others := sorted(present - {"V", "S", "N", "I", ""}):
        meaning += f" To use more, write `{VALID} or {name} in {others}`."
    draft.put("prepare", None, meaning)
    draft.lines.append(f"  - keep: {VALID}")
