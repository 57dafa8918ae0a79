"""The table in a workbook of any kind."""

import datetime
from dataclasses import replace
from typing import Any
from xml.etree.ElementTree import ParseError

import numpy as np
import pyarrow as pa

from fishidx.base.errors import DataError
from fishidx.base.labels import label_of
from fishidx.base.messages import note, warn
from fishidx.spec.settings.sources import Source
from fishidx.tables.formats import layout
from fishidx.tables.formats.archive import ZIP_START, check_size, open_zip
from fishidx.tables.formats.file import File, choose, several_tables
from fishidx.tables.formats.layout import Row
from fishidx.tables.formats.workbooks.scan import Cell, OdsScan, Scan, XlsScan, XlsxScan
from fishidx.tables.sheet import (
    Flaws,
    Lines,
    NumberCell,
    RequiredColumns,
    Sheet,
    column_names,
)

Flawed = dict[Cell, str]


def read_workbook(file: File, source: Source, required: RequiredColumns) -> list[Sheet]:
    scan, title, rows, flawed = _load(file, required)
    name = f"{file.name}, sheet {title}"
    if not scan.sees_errors:
        warn(
            f"{name}: in this format an error such as #DIV/0! reads as an empty cell, and day "
            "numbers count from 1900. Save the workbook as .xlsx."
        )
    at = layout.find_header(rows[: layout.SAMPLE_ROWS], source, required, name)
    layout.note_title(rows, at, name)
    header = column_names(rows[at][1])
    below = list(layout.without_footer(rows[at + 1 :], source.footer, name))
    place = Lines(name, np.zeros(0), "row", scan.from_1904)
    sheet = layout.sheet_from_rows(header, below, required, place)
    numbers = {
        header[i]: pa.array([isinstance(cells[i], NumberCell) for _, cells in below], pa.bool_())
        for i in required.positions(header, name)
    }
    flaws: Flaws = {}
    last = below[-1][0] if below and source.footer else np.inf
    for (row, column), flaw in flawed.items():
        if rows[at][0] < row <= last and column <= len(header):
            flaws.setdefault(header[column - 1], {})[row] = flaw
    return [replace(sheet, number_cells=numbers, flaws=flaws, chosen=True)]


def _load(file: File, required: RequiredColumns) -> tuple[Scan, str, list[Row], Flawed]:
    from python_calamine import CalamineError, CalamineWorkbook

    try:
        scan = _scan(file)
        with file.open() as stream:
            book = CalamineWorkbook.from_filelike(stream)
        titles = book.sheet_names
        titles = titles if file.sheet is None else [choose(file, "sheet", titles)]
        sheets = {title: _rows(book, scan, title) for title in titles}
    except (CalamineError, ParseError, KeyError, ValueError) as error:
        raise DataError(
            f"{file.name}: cannot read the workbook ({error}). Save it again, without a password."
        ) from error
    title = _choose({title: rows for title, (rows, _) in sheets.items()}, file, required)
    return scan, title, *sheets[title]


def _scan(file: File) -> Scan:
    if not file.read(4).startswith(ZIP_START):
        return XlsScan(file)
    with open_zip(file) as archive:
        check_size(file, sum(member.file_size for member in archive.infolist()))
        parts = set(map(str.lower, archive.namelist()))
        if "xl/workbook.xml" in parts:
            return XlsxScan(file, archive)
        return OdsScan(file, archive) if "content.xml" in parts else Scan(file)


def _rows(book: Any, scan: Scan, title: str) -> tuple[list[Row], Flawed]:
    """The rows that hold something, by their numbers in the sheet."""
    result = scan.sheet(title)
    result.check_size(f"{scan.file.name}, sheet {title}")
    grid = book.get_sheet_by_name(title).to_python(skip_empty_area=False)
    for row, column in result.flaws:
        if row <= len(grid) and column <= len(grid[row - 1]):
            grid[row - 1][column - 1] = ""
    filled = ((i, row) for i, row in enumerate(grid, start=1) if row.count("") < len(row))
    return [(i, [_text(cell) for cell in row]) for i, row in filled], result.flaws


def _text(cell: object) -> str:
    if type(cell) in (int, float):
        return NumberCell(label_of(cell))
    return cell.isoformat() if isinstance(cell, datetime.date) else str(cell)


def _choose(sheets: dict[str, list[Row]], file: File, required: RequiredColumns) -> str:
    """The only sheet, or the only one with columns that the spec names."""
    titles = [title for title, rows in sheets.items() if rows] or list(sheets)[:1]
    if not titles:
        raise DataError(f"{file.name}: the workbook has no sheet.")
    if len(titles) > 1:
        fitting = [title for title in titles if layout.best_score(sheets[title][:50], required) > 1]
        if len(fitting) != 1:
            raise several_tables(file, "sheet", titles, (fitting or titles)[0])
        titles = fitting
        note(f"{file.name}: read the sheet {titles[0]}, the only one with the spec's columns.")
    return titles[0]
