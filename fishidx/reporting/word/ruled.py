"""A table of the working paper."""

import re
from html import escape
from typing import Any

import numpy as np
from docx.oxml import parse_xml
from docx.oxml.ns import nsdecls

from fishidx.reporting.content import Grid
from fishidx.reporting.prose.markup import spans, visible
from fishidx.reporting.word.styling import CELL_SIZE, TEXT_WIDTH

# In points, and ample, since a reader without the font gets a wider one.
_LETTER, _PADDING, _BOLD = 0.64 * CELL_SIZE, 8, 1.1
_LONGEST_WORD = 18  # a longer one may be broken
_SMALLEST = 6.5
_ON_ONE_PAGE = 30  # rows


def ruled_table(grid: Grid) -> Any:
    """As XML in one piece, since python-docx takes a millisecond for each cell."""
    points, size = _widths(grid)
    widths = [round(20 * point) for point in points]
    together = len(grid.rows) <= _ON_ONE_PAGE
    rows = [_row(grid, grid.header, widths, size, True, is_header=True)]
    rows += [
        _row(grid, row, widths, size, together and number < len(grid.rows))
        for number, row in enumerate(grid.rows, start=1)
    ]
    columns = "".join(f'<w:gridCol w:w="{width}"/>' for width in widths)
    return parse_xml(
        f'<w:tbl {nsdecls("w")}><w:tblPr><w:tblStyle w:val="Results"/>'
        f'<w:tblW w:w="{sum(widths)}" w:type="dxa"/><w:tblLayout w:type="fixed"/>'
        '<w:tblLook w:val="0620" w:firstRow="1" w:noHBand="1" w:noVBand="1"/></w:tblPr>'
        f"<w:tblGrid>{columns}</w:tblGrid>{''.join(rows)}</w:tbl>"
    )


def _widths(grid: Grid) -> tuple[list[float], float]:
    """Each column gets its longest word, and what is left goes to those with longer text.
    With them the size of the letters, which is smaller in a table that is too wide."""
    least, most = np.zeros((2, len(grid.header)))
    for at, (name, *cells) in enumerate(zip(grid.header, *grid.rows, strict=True)):
        pieces = cells if grid.numeric[at] else re.split("[ -]", " ".join(cells))
        word = max(
            [1, *map(len, pieces), *(_BOLD * len(word) + 0.4 for word in re.split("[ -]", name))]
        )
        least[at] = _PADDING + _LETTER * min(word, _LONGEST_WORD)
        most[at] = max(least[at], _PADDING + _LETTER * max(len(name) * 0.5, *map(len, cells), 6))
    if least.sum() >= TEXT_WIDTH:
        shrunk = TEXT_WIDTH / least.sum()
        return list(least * shrunk), max(float(CELL_SIZE * shrunk) - 0.5, _SMALLEST)
    share = min((TEXT_WIDTH - least.sum()) / ((most - least).sum() or 1), 1)
    return list(least + share * (most - least)), CELL_SIZE


def _row(
    grid: Grid,
    cells: list[str],
    widths: list[int],
    size: float,
    with_next: bool,
    is_header: bool = False,
) -> str:
    pieces = [f"<w:tr><w:trPr><w:cantSplit/>{'<w:tblHeader/>' * is_header}</w:trPr>"]
    for at, (text, width) in enumerate(zip(cells, widths, strict=True)):
        style = "TableNumber" if grid.numeric[at] else "TableText"
        runs = spans(text) if at in grid.sentences else [(text, False)]
        pieces.append(
            f'<w:tc><w:tcPr><w:tcW w:w="{width}" w:type="dxa"/></w:tcPr><w:p><w:pPr>'
            f'<w:pStyle w:val="{style}"/>{"<w:keepNext/>" * with_next}</w:pPr>'
            f"{''.join(_run(*run, size) for run in runs)}</w:p></w:tc>"
        )
    return "".join(pieces) + "</w:tr>"


def _run(text: str, is_code: bool, size: float) -> str:
    style = '<w:rStyle w:val="Code"/>' * is_code
    style += f'<w:sz w:val="{round(2 * size)}"/>' * (size != CELL_SIZE)
    return (
        f'<w:r><w:rPr>{style}</w:rPr><w:t xml:space="preserve">{escape(visible(text))}</w:t></w:r>'
    )
