"""Excel and OpenDocument workbooks."""

import datetime
from pathlib import Path

import numpy as np

from fishidx.base.errors import DataError
from fishidx.base.labels import label_of
from fishidx.base.messages import note
from fishidx.base.text import name_key, suggest, ticked
from fishidx.spec.settings.sources import Source
from fishidx.tables.formats import layout
from fishidx.tables.formats.layout import Row
from fishidx.tables.sheet import Lines, Sheet, Wanted, column_names


def read_workbook(path: Path, name: str, source: Source, wanted: Wanted) -> Sheet:
    title, rows = _choose(_load(path, name, source.sheet), name, wanted)
    name = f"{name}, sheet {title}"
    at = layout.find_header(rows[: layout.SAMPLE_ROWS], source, wanted, name)
    layout.note_title(rows, at, name)
    below = layout.without_footer(rows[at + 1 :], source.footer, name)
    place = Lines(name, np.zeros(0), "row")
    sheet = layout.sheet_from_rows(column_names(rows[at][1]), below, wanted, place, None)
    return layout.data_rows(sheet, source)


def _load(path: Path, name: str, sheet: str | None) -> dict[str, list[Row]]:
    from python_calamine import CalamineError, CalamineWorkbook

    try:
        with path.open("rb") as file:
            book = CalamineWorkbook.from_filelike(file)
        titles = [t for t in book.sheet_names if sheet is None or name_key(t) == name_key(sheet)]
        if sheet is not None and not titles:
            raise DataError(
                f"{name}: there is no sheet `{sheet}`. {suggest(sheet, book.sheet_names)}"
            )
        grids = {t: book.get_sheet_by_name(t).to_python(skip_empty_area=False) for t in titles}
    except CalamineError as error:
        raise DataError(f"{name}: cannot read the workbook ({error}). Save it again.") from error
    return {
        title: [(i, [_text(cell) for cell in row]) for i, row in enumerate(grid, start=1)]
        for title, grid in grids.items()
    }


def _text(cell: object) -> str:
    return cell.isoformat() if isinstance(cell, datetime.date) else label_of(cell)


def _choose(sheets: dict[str, list[Row]], name: str, wanted: Wanted) -> tuple[str, list[Row]]:
    """The only sheet, or the only one with columns that the spec names."""
    titles = [title for title, rows in sheets.items() if rows] or list(sheets)[:1]
    if len(titles) > 1:
        fitting = [
            title
            for title in titles
            if any(layout.header_score(cells, wanted) > 1 for _, cells in sheets[title][:50])
        ]
        if len(fitting) != 1:
            raise DataError(
                f"{name}: the workbook has the sheets {ticked(titles)}. Name one with `sheet`, as "
                f"in {{path: {name}, sheet: {(fitting or titles)[0]}}}."
            )
        titles = fitting
        note(f"{name}: read the sheet {titles[0]}, the only one with the spec's columns.")
    return titles[0], sheets[titles[0]]
