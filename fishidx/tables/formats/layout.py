"""Find the table among titles, blank rows and totals, in text files and workbooks alike."""

import re
from collections import Counter
from collections.abc import Iterable, Sequence
from dataclasses import replace

import numpy as np
import pyarrow as pa
import pyarrow.compute as pc

from fishidx.base.arrays import Mask
from fishidx.base.errors import DataError
from fishidx.base.messages import note, warn
from fishidx.base.text import plural
from fishidx.spec.settings.sources import Source
from fishidx.tables.sheet import Lines, RequiredColumns, Sheet, column_names

Row = tuple[int, list[str]]  # the line on which it starts, and its cells
SAMPLE_ROWS = 200
TOTAL = re.compile(
    r"(grand |sub-? ?)?(totals?|totaal|totale|totalt|sum|summe|somme|gesamt)(\W.*)?", re.I
)


def is_blank(cells: Sequence[str]) -> bool:
    return not any(cell.strip() for cell in cells)


def header_score(cells: Sequence[str], required: RequiredColumns) -> int:
    return sum(required.uses(name) for name in set(column_names(cells)) if name)


def best_score(rows: Iterable[Row], required: RequiredColumns) -> int:
    """The most required names that any one of the rows holds."""
    return max((header_score(cells, required) for _, cells in rows), default=0)


def find_header(rows: Sequence[Row], source: Source, required: RequiredColumns, name: str) -> int:
    """The position of the header: the row with most required names, else the first full row."""
    filled = [i for i, (_, cells) in enumerate(rows) if not is_blank(cells)]
    if source.header:
        filled = [i for i in filled if rows[i][0] == source.header]
    if not filled:
        problem = f"line {source.header} holds no header" if source.header else "the table is empty"
        raise DataError(f"{name}: {problem}.")
    widths = {i: sum(bool(cell.strip()) for cell in rows[i][1]) for i in filled}
    usual = Counter(widths.values()).most_common(1)[0][0]
    full = [i for i in filled if widths[i] >= max(usual - 1, min(usual, 2))]
    best = max(filled[:50], key=lambda i: (header_score(rows[i][1], required), i in full))
    return best if header_score(rows[best][1], required) > 1 else full[0]


def note_title(rows: Sequence[Row], header: int, name: str) -> None:
    if any(not is_blank(cells) for _, cells in rows[:header]):
        note(f"{name}: the header is line {rows[header][0]}; what stands above it is skipped.")


def sheet_from_rows(
    header: list[str], rows: Iterable[Row], required: RequiredColumns, place: Lines
) -> Sheet:
    """Gather the required columns of rows that all have the header's length."""
    positions = required.positions(header, place.name)
    columns: list[list[str]] = [[] for _ in positions]
    numbers: list[int] = []
    first: list[list[str]] = []
    last: list[str] = []
    for number, last in rows:
        numbers.append(number)
        for column, position in zip(columns, positions, strict=True):
            column.append(last[position])
        if len(first) < SAMPLE_ROWS:
            first.append(last)
    cells = {header[i]: pa.array(c, pa.string()) for i, c in zip(positions, columns, strict=True)}
    lines = replace(place, numbers=np.array(numbers, dtype=np.int64))
    return Sheet(header, cells, lines, first_rows=first, last_row=last)


def without_footer(rows: Iterable[Row], footer: int | None, name: str) -> Iterable[Row]:
    """The rows that are not blank, less a declared footer."""
    filled = (row for row in rows if not is_blank(row[1]))
    if not footer:
        return filled
    note(f"{name}: the last {plural(footer, 'row')} skipped, as `footer` says.")
    return list(filled)[:-footer]


def without_filler(sheet: Sheet) -> Sheet:
    """The sheet without repeated headers and empty rows. Each removal is reported."""
    names, blanks = list(sheet.cells), [""] * len(sheet.cells)
    for kind, texts in (("repeat the header", names), ("are empty in every column used", blanks)):
        if (is_filler := _all_equal(sheet, texts)).any():
            note(
                f"{sheet.name}: skipped {plural(is_filler.sum(), 'row')} that {kind} "
                f"({sheet.place(is_filler)})."
            )
            sheet = sheet.without(is_filler)
    return sheet


def _all_equal(sheet: Sheet, texts: Iterable[str]) -> Mask:
    equal = np.ones(len(sheet.lines.numbers), dtype=bool)
    for cells, text in zip(sheet.cells.values(), texts, strict=True):
        equal &= np.asarray(pc.equal(cells, text).fill_null(False))
        if not equal.any():
            break
    return equal


def without_totals(sheet: Sheet, source: Source) -> Sheet:
    if source.footer is not None or len(sheet.lines.numbers) < 2:
        return sheet
    last = np.arange(len(sheet.lines.numbers)) == len(sheet.lines.numbers) - 1
    if label := _total_label(sheet):
        warn(
            f"{sheet.name}, {sheet.place(last)}: the last row is called `{label}`, so it is left "
            "out as a totals row. Set `footer: 1` to confirm that, or `footer: 0` to keep it."
        )
        return sheet.without(last)
    if column := _summed_column(sheet):
        raise DataError(
            f"{sheet.name}, {sheet.place(last)}: the last row looks like totals, since its "
            f"`{column}` is the sum of all above. Set `footer: 1` to skip it, or `footer: 0`."
        )
    return sheet


def _total_label(sheet: Sheet) -> str | None:
    """`Total` at the start of the last row, unless it is a level there, as `SUM` for summer."""
    position, label = next(((i, c) for i, c in enumerate(sheet.last_row) if c.strip()), (0, ""))
    if not TOTAL.fullmatch(label.strip()):
        return None
    if (cells := sheet.cells.get(sheet.header[position])) is not None:
        return label if pc.sum(pc.equal(cells, label)).as_py() == 1 else None
    return None if any(row[position] == label for row in sheet.first_rows[:-1]) else label


def _summed_column(sheet: Sheet) -> str | None:
    """A column whose last value is its sum, in a row that lacks what all other rows have."""
    above = sheet.first_rows[:-1]
    gaps = [i for i, cell in enumerate(sheet.last_row) if not cell.strip()]
    if len(above) < 3 or not any(all(row[i].strip() for row in above) for i in gaps):
        return None
    for name, cells in sheet.cells.items():
        plain = pc.replace_substring(cells, ",", ".")
        is_number = pc.match_substring_regex(plain, r"^-?[0-9]+\.?[0-9]*$")
        values = np.asarray(pc.cast(pc.if_else(is_number, plain, "0"), pa.float64()).fill_null(0))
        if np.count_nonzero(values) > 2 and np.isclose(values[:-1].sum(), values[-1], rtol=1e-4):
            return name
    return None
