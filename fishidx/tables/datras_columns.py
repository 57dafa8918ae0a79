"""DATRAS records as a table: under the spec's spelling of their fields, with tidy columns added."""

import re
from collections.abc import Sequence
from dataclasses import replace

import numpy as np
import pandas as pd
import pyarrow as pa
import pyarrow.compute as pc

from fishidx.base.arrays import Floats, representatives
from fishidx.base.labels import codes_of, group_codes, is_numeric, label_of
from fishidx.base.text import name_key
from fishidx.tables import datras
from fishidx.tables.numbers import numbers_in
from fishidx.tables.sheet import RequiredColumns, Sheet
from fishidx.tables.table import Table

HAUL_ID, HOURS, VALID = "haul_id", "haul_hours", "haul_valid"
SPECIES, LENGTH = "species_id", "length_cm"
_MILLIMETRES = "mm"  # in place of the `LngtCode` that is a full stop, which reads as missing
_CM_IN_UNIT = {_MILLIMETRES: 0.1, "0": 0.1, "1": 1.0, "2": 1.0, "5": 1.0}
_SYSTEMS = {"T": "TSN", "N": "NODC"}  # of species codes, beside W for WoRMS


def respelled(sheet: Sheet, usual: Sequence[str]) -> Sheet:
    """With each field under the first of its spellings in `usual`."""
    if not datras.record_type(sheet.header):
        return sheet
    fields = list(map(datras.field_of, sheet.header))
    names = {old: old for old in sheet.header}
    for old, field in zip(sheet.header, fields, strict=True):
        new = datras.spelling(old, usual) or old
        if fields.count(field) == 1 and name_key(new) != name_key(old):
            names[old] = new
    cells = {names[name]: _with_codes(name, values) for name, values in sheet.cells.items()}
    stored = {names[name]: values for name, values in sheet.number_cells.items()}
    header = [names[old] for old in sheet.header]
    return replace(sheet, header=header, cells=cells, number_cells=stored)


def _with_codes(name: str, cells: pa.Array) -> pa.Array:
    """R writes NA where a download has -9, and hauls must match either way."""
    is_text = cells.type == pa.string()
    if datras.spelling(name, ["LngtCode"]) and is_text:
        return pc.replace_substring_regex(cells, r"^ *\. *$", _MILLIMETRES)
    if not datras.spelling(name, ["StNo", "SweepLngt", "GearEx", "DoorType"]):
        return cells
    if not is_text:
        return pc.if_else(pc.is_null(cells, nan_is_null=True), datras.MISSING, cells)
    return pc.replace_substring_regex(cells.fill_null(""), r"^ *(NA|NULL)? *$", str(datras.MISSING))


def with_tidy_columns(table: Table, required: RequiredColumns) -> Table:
    """A column that the file has under one of the tidy names stays as it is."""
    if (kind := datras.record_type(table.header)) is None:
        return table
    for name, column in table.frame.items():
        as_written = datras.spelling(name, [*datras.KEEPS_CODE, *required.labels, *required.tested])
        coded = is_numeric(column) and (column == datras.MISSING).any()
        if coded and not as_written and datras.MISSING not in numbers_in(table.source.not_missing):
            table = table.assign(name, column.mask(column == datras.MISSING))
    of_hauls, of_fish = {HOURS: hours, VALID: _valid}, {SPECIES: species, LENGTH: length_cm}
    for name, make in {HAUL_ID: _haul_id, **(of_hauls if kind == "HH" else of_fish)}.items():
        if (required.others or required.uses(name)) and not table.find(name):
            table = table.assign(name, make(table))
    return table


def numbers(table: Table, field: str) -> Floats:
    """A field's values. They are NaN where they are -9, or where the table lacks the field."""
    if (name := datras.spelling(field, table.frame)) is None:
        return np.full(len(table), np.nan)
    values = table.numbers(name)
    return np.where(values == datras.MISSING, np.nan, values)


def codes(table: Table, field: str) -> np.ndarray:
    """A field's codes as text, which is empty where they are missing."""
    if (name := datras.spelling(field, table.frame)) is None:
        return np.full(len(table), "")
    at, values = codes_of(table.frame[name])
    texts = [label_of(value).upper().removesuffix(".0") for value in values]
    return np.array([*("" if text == str(datras.MISSING) else text for text in texts), ""])[at]


def columns_for(table: Table, fields: Sequence[str]) -> list[pd.Series]:
    """The columns of those fields that the table has."""
    names = (datras.spelling(field, table.frame) for field in fields)
    return [table.frame[name] for name in names if name]


def _haul_id(table: Table) -> pd.Categorical:
    key = columns_for(table, datras.KEY)
    haul, size = group_codes(key, len(table))
    first = representatives(haul, size)
    parts = [_without_padding(column.iloc[first]) for column in key]
    labels = pd.Categorical([":".join(values) for values in zip(*parts, strict=True)])
    return labels[haul]


def _without_padding(column: pd.Series) -> list[str]:
    """Station 07 may be read as a number in one table, and as text in another."""
    texts = [label_of(value) for value in column.tolist()]
    return [re.sub(r"^0*([0-9]+?)(\.0*)?$", r"\1", text) for text in texts]


def _valid(hauls: Table) -> pd.Categorical:
    """Valid and standard hauls, and stations with no oxygen, which count as zero catches."""
    valid = np.isin(codes(hauls, "HaulVal"), ["V", "S", "N", ""])
    return pd.Categorical.from_codes(valid.astype(np.int8), ["false", "true"])


def hours(hauls: Table) -> Floats:
    """A station with no oxygen is a zero catch though it was not fished, at the usual duration."""
    minutes = numbers(hauls, "HaulDur")
    fished = minutes > 0
    assumed = (codes(hauls, "HaulVal") == "N") & ~fished
    usual = np.median(minutes[fished]) if fished.any() else np.nan
    return np.select([fished, assumed], [minutes, usual], np.nan) / 60


def length_cm(table: Table) -> Floats:
    """The lower end of each length class. `LngtCode` says whether it was written in mm or in cm."""
    units = pd.Series(codes(table, "LngtCode")).str.lower().map(_CM_IN_UNIT).to_numpy(float)
    return np.round(numbers(table, "LngtClass") * units, 6)


def species(table: Table) -> pd.Categorical:
    """The WoRMS AphiaID. Where no row gives one, the code with its system, as in `TSN 164712`."""
    fields = [codes(table, field) for field in ("SpecCodeType", "SpecCode", "ValidAphiaID")]
    row, distinct = pd.MultiIndex.from_arrays(fields).factorize()
    known = {(system, code): aphia for system, code, aphia in distinct if aphia and code}
    labels = [
        aphia
        or known.get((system, code))
        or (f"{_SYSTEMS[system]} {code}" if code and system in _SYSTEMS else code or None)
        for system, code, aphia in distinct
    ]
    return pd.Categorical(labels)[row]
