"""Read a table from one file, from several, or from a DataFrame."""

import glob
import os
from collections.abc import Callable
from dataclasses import replace
from pathlib import Path

import pandas as pd

from fishidx.base.errors import DataError, SpecError
from fishidx.base.labels import is_numeric, natural_order
from fishidx.base.messages import warn
from fishidx.base.text import listing, name_key, suggest, ticked
from fishidx.spec.settings.sources import EVERY_COLUMN, Source
from fishidx.tables.columns import ColumnReader, merge_spellings, stack
from fishidx.tables.formats.delimited import read_delimited
from fishidx.tables.formats.typed import read_frame, read_parquet, read_sas
from fishidx.tables.formats.workbook import read_workbook
from fishidx.tables.sheet import Sheet, Wanted
from fishidx.tables.table import Table

Reader = Callable[[Path, str, Source, Wanted], Sheet]
_SAS_START = (b"HEADER RECORD*******LIB", b"\0" * 12 + b"\xc2\xea\x81\x60")
_WORKBOOK_START = (b"PK\x03\x04", b"\xd0\xcf\x11\xe0")
# The readers that each key means something to.
_KEYS: dict[str, tuple[Reader, ...]] = {
    "sheet": (read_workbook,),
    "encoding": (read_delimited, read_sas),
    "delimiter": (read_delimited,),
    **dict.fromkeys(("decimal", "header", "footer"), (read_delimited, read_workbook)),
}


def read_table(
    source: Source, wanted: Wanted, frame: pd.DataFrame | None = None, noun: str = "row"
) -> Table:
    if frame is not None:
        sheets = [read_frame(frame, "the DataFrame", wanted)]
    else:
        paths = expand(source.path)
        if not paths:
            raise SpecError("the table has no `path`. Give the file that holds it.")
        unique = len({path.name for path in paths}) == len(paths)
        sheets = [_read(path, path.name if unique else str(path), source, wanted) for path in paths]
        _review_keys(source, {_reader(path) for path in paths}, sheets)
    table = _combine(sheets, source, wanted)
    if not len(table):
        raise DataError(f"{table.name}: the table has no rows below its header.")
    return replace(table, noun=noun)


def _review_keys(source: Source, readers: set[Reader], sheets: list[Sheet]) -> None:
    name = listing((sheet.name for sheet in sheets), 2)
    for key, own in _KEYS.items():
        if getattr(source, key) is not None and readers.isdisjoint(own):
            warn(f"{name}: `{key}` does not apply to this kind of file. Remove it.")
    known = {name_key(column) for sheet in sheets for column in (*sheet.header, EVERY_COLUMN)}
    if absent := [column for column in source.missing if name_key(column) not in known]:
        warn(f"{name}: `missing` does not apply to {ticked(absent)}, as there is no such column.")


def expand(patterns: list[str]) -> list[Path]:
    """The files that paths and globs stand for, each once."""
    found: dict[Path, Path] = {}
    for pattern in patterns:
        names = [pattern] if os.path.exists(pattern) else _glob(pattern)  # noqa: PTH110
        if not names:
            folder, name = os.path.split(pattern)
            nearby = os.listdir(folder) if os.path.isdir(folder) else []  # noqa: PTH112, PTH208
            hint = suggest(name, nearby)
            hint = hint if hint.startswith("Did") else "Paths are relative to the spec."
            raise SpecError(f"there is no file {pattern}. {hint}")
        found |= {Path(name).resolve(): Path(name) for name in sorted(names, key=natural_order)}
    return list(found.values())


def _glob(pattern: str) -> list[str]:
    """Brackets in a folder that exists are part of its name. Excel's lock files are no data."""
    root = next(filter(os.path.isdir, Path(pattern).parents), None)
    if root is None:
        return []
    names = glob.glob(str(Path(pattern).relative_to(root)), root_dir=root, recursive=True)  # noqa: PTH207
    return [str(root / name) for name in names if not Path(name).name.startswith("~$")]


def _read(path: Path, name: str, source: Source, wanted: Wanted) -> Sheet:
    try:
        return _reader(path)(path, name, source, wanted)
    except OSError as error:
        raise DataError(
            f"{path}: cannot read the file ({error.strerror or error}). "
            "If a spreadsheet has it open, close it."
        ) from error


def _reader(path: Path) -> Reader:
    """By content, since a name can mislead."""
    if path.is_dir():
        return read_parquet
    with path.open("rb") as file:
        start = file.read(32)
    if start.startswith(b"PAR1") or path.suffix.lower() == ".parquet":
        return read_parquet
    if start.startswith(_SAS_START) or path.suffix.lower() in (".xpt", ".sas7bdat"):
        return read_sas
    return read_workbook if start.startswith(_WORKBOOK_START) else read_delimited


def _combine(sheets: list[Sheet], source: Source, wanted: Wanted) -> Table:
    readers = [ColumnReader(sheet, source, wanted) for sheet in sheets]
    table = Table(pd.DataFrame(), tuple(s.lines for s in sheets), tuple(sheets[0].header), source)
    columns: dict[str, pd.Series] = {}
    for number, sheet in enumerate(sheets):
        earlier = set(map(name_key, columns))
        for name in (name for name in sheet.cells if not (number and name_key(name) in earlier)):
            column = stack([_piece(reader, name) for reader in readers])
            if not (is_numeric(column) or source.exact_labels) and wanted.uses(name):
                column = merge_spellings(column, name, table.name)
            columns[name] = column
    return replace(table, frame=pd.DataFrame(columns, copy=False))


def _piece(reader: ColumnReader, name: str) -> pd.Series:
    sheet = reader.sheet
    own = [column for column in sheet.cells if name_key(column) == name_key(name)]
    if own:
        return reader.read(name if name in own else own[0])
    if reader.wanted.uses(name):
        raise DataError(
            f"{sheet.name}: there is no column `{name}`, which the other files have. "
            f"{suggest(name, filter(None, sheet.header))}"
        )
    return pd.Series(float("nan"), range(len(sheet.lines.numbers)))
