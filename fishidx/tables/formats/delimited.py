"""CSV and its relatives. A regular file goes through Arrow, any other through `csv`."""

import csv
import io
import re
from collections import Counter
from collections.abc import Iterable, Iterator
from dataclasses import dataclass, replace

import numpy as np
import pyarrow as pa
import pyarrow.csv as arrow_csv

from fishidx.base.errors import DataError
from fishidx.base.messages import note
from fishidx.base.text import plural
from fishidx.spec.settings.sources import Source
from fishidx.tables.formats import exchange, layout
from fishidx.tables.formats.encoding import Text, open_text
from fishidx.tables.formats.file import File
from fishidx.tables.formats.layout import Row
from fishidx.tables.formats.quoting import Quoting, with_null_for_na
from fishidx.tables.numbers import point_in_doubt
from fishidx.tables.sheet import Lines, RequiredColumns, Sheet, column_names

_DELIMITERS = {",": "comma", ";": "semicolon", "\t": "tab", "|": "pipe", " ": "space"}
_BYTES_AT_ONCE = 1 << 24


@dataclass(frozen=True)
class _Shape:
    delimiter: str
    header: list[str]
    header_line: int
    first_rows: list[Row]
    quoting: Quoting | None = None


def read_delimited(file: File, source: Source, wanted: RequiredColumns) -> list[Sheet]:
    text = open_text(file, source.encoding)
    if not exchange.is_exchange(text, file):
        return [_read_text(text, file.name, source, wanted)]
    blocks = exchange.records(text, file)
    name = file.name if file.sheet is None else f"{file.name}, {file.sheet}"
    return [replace(_read_text(block, name, source, wanted), chosen=True) for block in blocks]


class NotPlain(Exception):
    """A file needs more of the rules for reading than `number_blocks` knows."""


def number_blocks(
    file: File, source: Source, wanted: RequiredColumns, names: list[str], lines: Lines
) -> Iterator[pa.RecordBatch]:
    """Columns of plain numbers, a few rows at a time. `lines` are the rows that were read."""
    text = open_text(file, source.encoding)
    if exchange.is_exchange(text, file):
        raise NotPlain
    head = text.head(file.name, layout.SAMPLE_ROWS)
    shape = _find_shape(head, file.name, source, wanted)
    every_line = np.array_equal(lines.numbers, np.arange(shape.header_line, text.lines) + 1)
    if not every_line or any(shape.header.count(name) != 1 for name in names):
        raise NotPlain
    columns = [str(shape.header.index(name)) for name in names]
    doubt = point_in_doubt(source.decimal, shape.delimiter, [row for _, row in shape.first_rows])
    kinds = [pa.int16(), pa.int64() if doubt else pa.float64()]  # small counts are much quicker
    blanks = [""] if "na" in map(str.casefold, source.not_missing) else ["", "NA"]
    rows = 0
    for piece in _whole_lines(text, _start_of_rows(head, shape)):
        while (table := _as_numbers(piece, shape, columns, kinds[0], blanks)) is None:
            if not (kinds := kinds[1:]):
                raise NotPlain
        rows += table.num_rows
        yield from table.combine_chunks().to_batches()
    if rows != len(lines.numbers):
        raise NotPlain


def _as_numbers(
    piece: bytes, shape: _Shape, columns: list[str], kind: pa.DataType, blanks: list[str]
) -> pa.Table | None:
    """Piece by piece, since Arrow's own reader of streams converts on one core."""
    conversion = arrow_csv.ConvertOptions(
        include_columns=columns, column_types=dict.fromkeys(columns, kind), null_values=blanks
    )
    try:
        return arrow_csv.read_csv(pa.BufferReader(piece), *_options(shape), conversion)
    except pa.ArrowInvalid:
        return None


def _whole_lines(text: Text, start: int) -> Iterator[bytes]:
    with text.open() as file:
        file.seek(start)
        while piece := file.read(_BYTES_AT_ONCE):
            yield piece + file.readline()


def _read_text(text: Text, name: str, source: Source, wanted: RequiredColumns) -> Sheet:
    head = text.head(name, layout.SAMPLE_ROWS)
    shape = _find_shape(head, name, source, wanted)
    quoting = Quoting.of(text, shape.delimiter, head, shape.header_line, source)
    shape = replace(shape, quoting=quoting)
    sheet = None if source.footer else _read_regular(text, head, shape, name, wanted)
    sheet = sheet or _read_irregular(text, shape, name, source, wanted)
    return quoting.settle(sheet, wanted) if quoting else sheet


def _rows(lines: Iterable[str], delimiter: str, above: int = 0) -> Iterator[Row]:
    reader = csv.reader(lines, delimiter=delimiter, skipinitialspace=True)
    line = above + 1
    for cells in reader:
        yield line, cells
        line = above + reader.line_num + 1


def _sample(lines: list[str], delimiter: str) -> list[Row]:
    """Each line as a row of its own, so that a stray quote in a title does no harm."""
    return [(i, _fields(line, delimiter)) for i, line in enumerate(lines, 1)]


def _fields(line: str, delimiter: str) -> list[str]:
    try:
        return next(_rows([line], delimiter))[1]
    except csv.Error:  # a field too long for `csv`, as a wide table has under a wrong delimiter
        return line.split(delimiter)


def _find_shape(head: list[str], name: str, source: Source, wanted: RequiredColumns) -> _Shape:
    hint = re.fullmatch(r'"?sep=([ -~\t])"?[,;\s]*', head[0], re.I) if head else None
    head = ["\n", *head[1:]] if hint else head
    delimiter = source.delimiter or (hint[1] if hint else _find_delimiter(head, wanted))
    if delimiter != "," and not source.delimiter:
        note(f"{name}: the delimiter is {_DELIMITERS.get(delimiter, delimiter)}.")
    rows = _sample(head, delimiter)
    at = layout.find_header(rows, source, wanted, name)
    layout.note_title(rows, at, name)
    try:
        (_, names), *below = _rows(head[at:], delimiter)  # a name may hold a line break
    except csv.Error as error:
        raise DataError(
            f'{name}: a field near the top is far too long. Close or remove any stray quote (").'
        ) from error
    header_line = at + (below[0][0] - 1 if below else 1)
    below = [row for row in below if not layout.is_blank(row[1])]
    if _has_row_names(names, [cells for _, cells in below]):
        note(f"{name}: the rows have one field more than the header; the first is R's row name.")
        names = ["", *names]
    return _Shape(delimiter, column_names(names), header_line, below)


def _find_delimiter(head: list[str], wanted: RequiredColumns) -> str:
    def merit(delimiter: str) -> tuple[int, int, int]:
        rows = [cells for _, cells in _sample(head[:50], delimiter) if not layout.is_blank(cells)]
        score = max((layout.header_score(cells, wanted) for cells in rows), default=0)
        width, count = (Counter(map(len, rows)).most_common(1) or [(0, 0)])[0]
        if delimiter == " ":  # spaces divide any text, so they need the names as evidence
            return (score if score > 1 and 2 * count > len(rows) else -1), 0, 0
        return (score if width > 1 else 0), (count if width > 1 else 0), width

    return max(_DELIMITERS, key=merit)


def _has_row_names(names: list[str], rows: list[list[str]]) -> bool:
    """R's write.table: one more field in every row, the first a running number."""
    rows = rows[:-1] or rows  # the sample may end in the middle of a row
    longer = all(len(row) == len(names) + 1 and row[0].isdecimal() for row in rows)
    return (
        bool(rows)
        and longer
        and [int(row[0]) for row in rows[:3]] == [1, 2, 3]
        and any(row[-1] for row in rows)
    )


def _read_regular(
    text: Text, head: list[str], shape: _Shape, name: str, wanted: RequiredColumns
) -> Sheet | None:
    """The file by the fast path, if each line below the header is exactly one full row."""
    first = [cells for _, cells in shape.first_rows[:-1] or shape.first_rows]
    end = text.tail((1 << 16) + 4 * max(map(len, head)))
    tail = _sample(end.rstrip("\r\n").splitlines()[-1:], shape.delimiter)
    last = tail[0][1] if tail else []
    padded = shape.delimiter == " " or any(f'{shape.delimiter} "' in line for line in head)
    if padded or layout.is_blank(last) or any(len(r) != len(shape.header) for r in [*first, last]):
        return None
    positions = wanted.positions(shape.header, name)
    try:
        table = _parse(text, head, shape, [str(i) for i in positions])
    except pa.ArrowInvalid:
        return None
    if table.num_rows != text.lines - shape.header_line:
        return None
    cells = {shape.header[i]: table[str(i)] for i in positions}
    lines = Lines(name, np.arange(text.above + shape.header_line + 1, text.above + text.lines + 1))
    return Sheet(shape.header, cells, lines, False, shape.delimiter, first, last)


def _parse(text: Text, head: list[str], shape: _Shape, columns: list[str]) -> pa.Table:
    conversion = arrow_csv.ConvertOptions(
        include_columns=columns,
        column_types=dict.fromkeys(columns, pa.string()),
        null_values=["NA"] if shape.quoting else [],
        strings_can_be_null=True,
        quoted_strings_can_be_null=False,
        check_utf8=False,
    )
    source = text.source
    with pa.BufferReader(source) if isinstance(source, bytes) else pa.OSFile(str(source)) as file:
        file.seek(_start_of_rows(head, shape))
        return arrow_csv.read_csv(file, *_options(shape), conversion)


def _start_of_rows(head: list[str], shape: _Shape) -> int:
    return len("".join(head[: shape.header_line]).encode("utf-8"))


def _options(shape: _Shape) -> tuple[arrow_csv.ReadOptions, arrow_csv.ParseOptions]:
    names = [str(i) for i in range(len(shape.header))]
    return (
        arrow_csv.ReadOptions(column_names=names, block_size=1 << 22),
        arrow_csv.ParseOptions(delimiter=shape.delimiter),
    )


def _read_irregular(
    text: Text, shape: _Shape, name: str, source: Source, wanted: RequiredColumns
) -> Sheet:
    with io.TextIOWrapper(text.open(), encoding="utf-8", newline="") as file:
        lines = ("\n" if i < shape.header_line else line for i, line in enumerate(file))
        marked = shape.quoting.marked(lines) if shape.quoting else lines
        strict = _strict_rows(marked, shape, name, text.above)
        rows = layout.without_footer(strict, source.footer, name)
        full = (_full_row(row, shape, name) for row in rows)
        sheet = layout.sheet_from_rows(shape.header, full, wanted, Lines(name, np.zeros(0)), None)
    return replace(with_null_for_na(sheet) if shape.quoting else sheet, delimiter=shape.delimiter)


def _strict_rows(lines: Iterable[str], shape: _Shape, name: str, above: int) -> Iterator[Row]:
    """Rows, or an error where a quote that was never closed has swallowed the rows below it."""
    line, swallowed = above, False
    try:
        for line, cells in _rows(lines, shape.delimiter, above):
            swallowed = any(_holds_rows(cell, shape) for cell in cells if "\n" in cell)
            if swallowed:
                break
            yield line, cells
    except csv.Error:
        line, swallowed = line + 1, True
    if swallowed:
        raise DataError(f'{name}, line {line}: a quote (") is never closed. Close or remove it.')


def _holds_rows(cell: str, shape: _Shape) -> bool:
    return cell.count(shape.delimiter) >= max(len(shape.header) - 1, 1)


def _full_row(row: Row, shape: _Shape, name: str) -> Row:
    line, cells = row
    width = len(shape.header)
    if len(cells) == width:
        return row
    if layout.is_blank(cells[width:]) and not any(shape.header[len(cells) :]):
        return line, (cells + [""] * width)[:width]
    if len(cells) < width and layout.TOTAL.fullmatch(cells[0].strip()):
        return line, cells + [""] * (width - len(cells))
    widths = [len(row) for _, row in shape.first_rows[:-1]]  # the last may be cut off
    if len(widths) > 2 and set(widths) == {len(cells)} and len(cells) < width:
        raise DataError(
            f"{name}: the header names {plural(width, 'column')}, but every row has "
            f"{plural(len(cells), 'field')}, so the values cannot be matched to their names. "
            "Correct the header: it must have one name for each field."
        )
    remedy = (
        f"Put quotes around a value that holds `{shape.delimiter}`"
        if len(cells) > width
        else "Complete the row or, for notes below the table, set `footer` to their number"
    )
    raise DataError(
        f"{name}, line {line}: the row has {plural(len(cells), 'field')} and the header "
        f"{width}. {remedy}."
    )
