"""Read a table from one file, from several, or from a DataFrame."""

from collections.abc import Callable, Iterator
from contextlib import AbstractContextManager
from contextvars import ContextVar
from dataclasses import dataclass, field, replace
from pathlib import Path

import pandas as pd

from fishidx.base import messages
from fishidx.base.errors import DataError, SpecError
from fishidx.base.labels import is_numeric
from fishidx.base.messages import warn
from fishidx.base.text import listing, name_key, suggest, ticked
from fishidx.spec.settings.sources import EVERY_COLUMN, Catches, Source
from fishidx.tables import checksums, datras, datras_columns
from fishidx.tables.columns import (
    ColumnReader,
    merge_spellings,
    review_flaws,
    review_look_alikes,
    stack,
)
from fishidx.tables.formats import layout
from fishidx.tables.formats.archive import ZIP_START, unpack
from fishidx.tables.formats.delimited import read_delimited
from fishidx.tables.formats.file import File
from fishidx.tables.formats.parquet import read_parquet
from fishidx.tables.formats.r.frames import R_START, read_r
from fishidx.tables.formats.sas import SAS_START, read_sas
from fishidx.tables.formats.typed import read_frame
from fishidx.tables.formats.workbooks.workbook import read_workbook
from fishidx.tables.paths import table_files
from fishidx.tables.sheet import RequiredColumns, Sheet
from fishidx.tables.table import Table

Reader = Callable[[File, Source, RequiredColumns], list[Sheet]]
_WORKBOOK_START = (*ZIP_START, b"\xd0\xcf\x11\xe0")
# The readers that each key means something to.
_KEYS: dict[str, tuple[Reader, ...]] = {
    "encoding": (read_delimited, read_sas, read_r),
    "delimiter": (read_delimited,),
    **dict.fromkeys(("decimal", "header", "footer"), (read_delimited, read_workbook)),
}
_MOST_LOOSE_COLUMNS = 50  # pandas complains of a frame in a hundred pieces
_MOST_BYTES_WHOLE = 50_000_000  # of a wide table that is cached with all its species


def read_table(
    source: Source, required: RequiredColumns, frame: pd.DataFrame | None = None, noun: str = "row"
) -> Table:
    if known := _labels.get():
        of_labels = [name for name in required.names if known.names_label(name)]
        labels = [name for name in of_labels if not known.calculates(name)]
        calculated = [name for name in of_labels if known.calculates(name)]
        required |= RequiredColumns(labels=labels, calculated=calculated)
    if isinstance(source, Catches):
        zeros = source.columns if source.blank == "zero" else []
        required |= RequiredColumns(labels=source.key, zero_if_blank=zeros)
    if frame is not None:
        sheets = [read_frame(frame, "the DataFrame", required)]
    elif not source.path:
        raise SpecError("the table has no `path`. Give the file that holds it.")
    else:
        load = cache.sheets if (cache := _cache.get()) else _load
        sheets = [_data_rows(sheet, source, required) for sheet in load(source, required)]
    sheets = [sheet for sheet in sheets if len(sheet.lines.numbers)] or sheets
    usual = [*required.names, *required.labels, *sheets[0].header]  # the spec's spelling is first
    table = _combine([datras_columns.respelled(sheet, usual) for sheet in sheets], source, required)
    if not len(table):
        raise DataError(f"{table.name}: the table has no rows below its header.")
    return datras_columns.with_tidy_columns(replace(table, noun=noun), required)


@dataclass
class _Cache:
    """Cells as they were stored. What a column is taken for depends on who asks for it."""

    source: Source | None
    required: RequiredColumns
    kept: list[tuple[Source, list[Sheet], list[messages.Message]]] = field(default_factory=list)

    def sheets(self, source: Source, required: RequiredColumns) -> list[Sheet]:
        for earlier, sheets, sent in self.kept:
            if earlier == source and all(sheet.has(required) for sheet in sheets):
                for message in sent:
                    messages.send(message)
                break
        else:
            planned = required | self.required if source == self.source else required
            first = all(earlier != source for earlier, _, _ in self.kept)
            apart = planned.apart if first and planned.apart and _is_large(source) else ()
            with messages.recorded() as sent:
                sheets = _load(source, replace(planned, others=True, apart=apart))
            self.kept.append((source, sheets, sent))
        return [sheet.only(required) for sheet in sheets]


def _is_large(source: Source) -> bool:
    return sum(path.stat().st_size for path in table_files(source.path)) > _MOST_BYTES_WHOLE


_cache: ContextVar[_Cache | None] = ContextVar("cache", default=None)
_labels: ContextVar[RequiredColumns | None] = ContextVar("labels", default=None)


def reading_once(source: Source | None, required: RequiredColumns) -> AbstractContextManager[None]:
    """Within this, files are read whole and once. `required` is what will be used of `source`."""
    return messages.setting(_cache, _Cache(source, required))


def with_labels_of(required: RequiredColumns) -> AbstractContextManager[None]:
    """Within this, the trips' labels are labels in the tables that are joined to them too."""
    return messages.setting(_labels, required)


def text_files(source: Source) -> Iterator[File | None]:
    """Each of a table's files, unpacked; None for one that is not delimited text."""
    for path, name in table_files(source.path).items():
        with checksums.reading(path):
            for file in unpack(File(name, path, sheet=source.sheet)):
                yield file if _reader(file) is read_delimited else None


def _load(source: Source, required: RequiredColumns) -> list[Sheet]:
    files = table_files(source.path).items()
    loaded = [pair for path, name in files for pair in _read(path, name, source, required)]
    sheets = [sheet for _, sheet in loaded]
    _review_keys(source, {reader for reader, _ in loaded}, sheets)
    return sheets


def _review_keys(source: Source, readers: set[Reader], sheets: list[Sheet]) -> None:
    name = listing((sheet.name for sheet in sheets), 2)
    inapplicable = [key for key, kinds in _KEYS.items() if readers.isdisjoint(kinds)]
    inapplicable += [] if any(sheet.chosen for sheet in sheets) else ["sheet"]
    for key in inapplicable:
        if getattr(source, key) is not None:
            warn(f"{name}: `{key}` does not apply to this kind of file. Remove it.")
    key_of = datras.field_of if datras.record_type(sheets[0].header) else name_key
    known = {key_of(column) for sheet in sheets for column in (*sheet.header, EVERY_COLUMN)}
    if absent := [column for column in source.missing if key_of(column) not in known]:
        warn(f"{name}: `missing` does not apply to {ticked(absent)}, as there is no such column.")


def _read(
    path: Path, name: str, source: Source, required: RequiredColumns
) -> Iterator[tuple[Reader, Sheet]]:
    """The sheets in a file on disk, each with the reader that it took."""
    try:
        with checksums.reading(path):
            for file in unpack(File(name, path, sheet=source.sheet)):
                reader, is_member = _reader(file), file.name != name
                for sheet in reader(file, source, required):
                    if is_member and file.sheet is not None and not sheet.chosen:
                        problem = f"there is no member `{source.sheet}`"
                        raise DataError(f"{name}: {problem}. Its table is `{file.path}`.")
                    yield reader, replace(sheet, chosen=sheet.chosen or is_member)
    except OSError as error:
        raise DataError(
            f"{path}: cannot read the file ({error.strerror or error}). "
            "If a spreadsheet has it open, close it."
        ) from error


def _reader(file: File) -> Reader:
    """By content, since a name can mislead. The name says only what a damaged file was."""
    start, suffix = file.read(256), file.path.suffix.lower()
    if start.startswith(b"PAR1"):
        return read_parquet
    if start.startswith(SAS_START):
        return read_sas
    if start.startswith(_WORKBOOK_START):
        return read_workbook
    if R_START.match(start):
        return read_r
    if b"\0" in start and suffix in (".parquet", ".xpt", ".sas7bdat"):
        return read_parquet if suffix == ".parquet" else read_sas
    return read_delimited


def _data_rows(sheet: Sheet, source: Source, required: RequiredColumns) -> Sheet:
    if sheet.typed:
        return sheet
    kept = layout.without_totals(sheet, source)
    if sheet.flaws:
        totals = sheet.lines.numbers[len(kept.lines.numbers) :]
        review_flaws(kept, source, required, set(totals.tolist()))
    return layout.without_filler(kept)


def _combine(sheets: list[Sheet], source: Source, required: RequiredColumns) -> Table:
    readers = [ColumnReader(sheet, source, required) for sheet in sheets]
    table = Table(pd.DataFrame(), tuple(s.lines for s in sheets), tuple(sheets[0].header), source)
    columns: dict[str, pd.Series] = {}
    for number, sheet in enumerate(sheets):
        earlier = set(map(name_key, columns))
        for name in (name for name in sheet.cells if not (number and name_key(name) in earlier)):
            column = stack([_piece(reader, name) for reader in readers])
            if not (is_numeric(column) or source.exact_labels) and required.uses(name):
                column = merge_spellings(column, name, table.name)
                if required.names_label(name) and not all(sheet.typed for sheet in sheets):
                    review_look_alikes(column, name, table.name, merged=False)
            columns[name] = column
    return replace(table, frame=pd.DataFrame(columns, copy=len(columns) > _MOST_LOOSE_COLUMNS))


def _piece(reader: ColumnReader, name: str) -> pd.Series:
    sheet = reader.sheet
    if name in sheet.cells:
        return reader.read(name)
    if matches := [column for column in sheet.cells if name_key(column) == name_key(name)]:
        return reader.read(matches[0])
    if reader.required.uses(name):
        raise DataError(
            f"{sheet.name}: there is no column `{name}`, which the other files have. "
            f"{suggest(name, filter(None, sheet.header))}"
        )
    return pd.Series(float("nan"), range(len(sheet.lines.numbers)))
