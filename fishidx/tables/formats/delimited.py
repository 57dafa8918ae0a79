"""CSV and its relatives. A regular file goes through Arrow, any other through `csv`."""

import csv
import io
import re
from collections import Counter
from collections.abc import Iterable, Iterator
from dataclasses import dataclass, replace

import numpy as np
import pyarrow as pa
import pyarrow.compute as pc
import pyarrow.csv as arrow_csv

from fishidx.base.errors import DataError
from fishidx.base.messages import note
from fishidx.base.text import plural
from fishidx.spec.settings.sources import Source
from fishidx.tables.formats import exchange, layout
from fishidx.tables.formats.encoding import TextFile, open_text
from fishidx.tables.formats.file import File
from fishidx.tables.formats.layout import Row
from fishidx.tables.numbers import point_in_doubt, possible_marks, spellings
from fishidx.tables.sheet import Lines, RequiredColumns, Sheet, column_names

_DELIMITERS = {",": "comma", ";": "semicolon", "\t": "tab", "|": "pipe", " ": "space"}
_BYTES_AT_ONCE = 1 << 24
_SAMPLE_BYTES = 1 << 18  # in which to see whether a column's labels are quoted


@dataclass(frozen=True)
class _Shape:
    """What the first lines of a text say of its table."""

    text: TextFile
    head: list[str]
    delimiter: str
    header: list[str]
    header_line: int
    first_rows: list[Row]

    @property
    def start_of_rows(self) -> int:
        return len("".join(self.head[: self.header_line]).encode("utf-8"))

    @property
    def header_is_quoted(self) -> bool:
        lines = self.head[self.header_line - 1 : self.header_line]
        return any(f'"{self.delimiter}"' in line for line in lines)

    @property
    def field_start(self) -> str:
        return f"(?:^|(?<={re.escape(self.delimiter)})) *"


def read_delimited(file: File, source: Source, required: RequiredColumns) -> list[Sheet]:
    text = open_text(file, source.encoding)
    if not exchange.is_exchange(text):
        return [_read_text(text, source, required)]
    blocks = exchange.records(text)
    return [replace(_read_text(block, source, required), chosen=True) for block in blocks]


class NotPlain(Exception):
    """A file needs more of the rules for reading than `number_blocks` knows."""


def number_blocks(
    file: File, source: Source, required: RequiredColumns, names: list[str], lines: Lines
) -> Iterator[pa.RecordBatch]:
    """Columns of plain numbers, a few rows at a time. `lines` are the rows that were read."""
    text = open_text(file, source.encoding)
    if exchange.is_exchange(text):
        raise NotPlain
    shape = _find_shape(text, source, required)
    every_line = np.array_equal(lines.numbers, np.arange(shape.header_line, text.lines) + 1)
    if not every_line or any(shape.header.count(name) != 1 for name in names):
        raise NotPlain
    columns = [str(shape.header.index(name)) for name in names]
    doubt = point_in_doubt(source.decimal, shape.delimiter, [row for _, row in shape.first_rows])
    kinds = [pa.int16(), pa.int64() if doubt else pa.float64()]  # small counts are much quicker
    blanks = [""] if _na_is_real(source) else ["", "NA"]
    rows = 0
    # Piece by piece, since Arrow's own reader of streams converts on one core.
    for piece in _whole_lines(text, shape.start_of_rows):
        for kind in kinds:
            table = _parse(pa.BufferReader(piece), shape, columns, kind, null_values=blanks)
            if table is not None:
                break
            kinds = kinds[1:]
        else:
            raise NotPlain
        rows += table.num_rows
        yield from table.combine_chunks().to_batches()
    if rows != len(lines.numbers):
        raise NotPlain


def _parse(
    file: pa.NativeFile, shape: _Shape, columns: list[str], kind: pa.DataType, **options: object
) -> pa.Table | None:
    """Columns, named by their positions, or None if Arrow cannot read them as this type."""
    names, kinds = [str(i) for i in range(len(shape.header))], dict.fromkeys(columns, kind)
    reading = arrow_csv.ReadOptions(column_names=names, block_size=1 << 22)
    parsing = arrow_csv.ParseOptions(delimiter=shape.delimiter)
    conversion = arrow_csv.ConvertOptions(include_columns=columns, column_types=kinds, **options)
    try:
        return arrow_csv.read_csv(file, reading, parsing, conversion)
    except pa.ArrowInvalid:
        return None


def _whole_lines(text: TextFile, start: int) -> Iterator[bytes]:
    with text.open() as file:
        file.seek(start)
        while piece := file.read(_BYTES_AT_ONCE):
            yield piece + file.readline()


def _read_text(text: TextFile, source: Source, required: RequiredColumns) -> Sheet:
    """R quotes the label "NA", and leaves a missing value as a bare NA.

    Where the quotes tell the two apart, a bare NA is read as null.
    """
    shape = _find_shape(text, source, required)
    has_quotes = any('"' in line for line in shape.head[shape.header_line :])
    na_is_null = shape.header_is_quoted or (has_quotes and _na_is_real(source))
    sheet = None if source.footer else _read_regular(shape, required, na_is_null)
    sheet = sheet or _read_irregular(shape, source, required, na_is_null)
    return _restore_na(sheet, shape, source, required) if na_is_null else sheet


def _na_is_real(source: Source) -> bool:
    return "na" in map(str.casefold, source.not_missing)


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


def _find_shape(text: TextFile, source: Source, required: RequiredColumns) -> _Shape:
    name, lines = text.name, text.head(layout.SAMPLE_ROWS)
    hint = re.fullmatch(r'"?sep=([ -~\t])"?[,;\s]*', lines[0], re.I) if lines else None
    head = ["\n", *lines[1:]] if hint else lines
    delimiter = source.delimiter or (hint[1] if hint else _find_delimiter(head, required))
    if delimiter != "," and not source.delimiter:
        note(f"{name}: the delimiter is {_DELIMITERS.get(delimiter, delimiter)}.")
    rows = _sample(head, delimiter)
    at = layout.find_header(rows, source, required, name)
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
    return _Shape(text, lines, delimiter, column_names(names), header_line, below)


def _find_delimiter(head: list[str], required: RequiredColumns) -> str:
    def merit(delimiter: str) -> tuple[int, int, int]:
        rows = [row for row in _sample(head[:50], delimiter) if not layout.is_blank(row[1])]
        score = layout.best_score(rows, required)
        width, count = (Counter(len(cells) for _, cells in rows).most_common(1) or [(0, 0)])[0]
        if delimiter == " ":  # spaces divide any text, so they need the names as evidence
            return (score if score > 1 and 2 * count > len(rows) else -1), 0, 0
        return (score if width > 1 else 0), (count if width > 1 else 0), width

    return max(_DELIMITERS, key=merit)


def _has_row_names(names: list[str], rows: list[list[str]]) -> bool:
    """R's write.table: one more field in every row, the first a running number."""
    rows = rows[:-1] or rows  # the sample may end in the middle of a row
    if not all(len(row) == len(names) + 1 and row[0].isdecimal() for row in rows):
        return False
    return [int(row[0]) for row in rows[:3]] == [1, 2, 3] and any(row[-1] for row in rows)


def _read_regular(shape: _Shape, required: RequiredColumns, na_is_null: bool) -> Sheet | None:
    """The file by the fast path, if each line below the header is exactly one full row."""
    text, head, name = shape.text, shape.head, shape.text.name
    first = [cells for _, cells in shape.first_rows[:-1] or shape.first_rows]
    end = text.tail((1 << 16) + 4 * max(map(len, head)))
    tail = _sample(end.rstrip("\r\n").splitlines()[-1:], shape.delimiter)
    last = tail[0][1] if tail else []
    padded = shape.delimiter == " " or any(f'{shape.delimiter} "' in line for line in head)
    if padded or layout.is_blank(last) or any(len(r) != len(shape.header) for r in [*first, last]):
        return None
    positions = required.positions(shape.header, name)
    columns = [str(i) for i in positions]
    nulls = {"strings_can_be_null": True, "quoted_strings_can_be_null": False}
    options = {**nulls, "null_values": ["NA"] if na_is_null else [], "check_utf8": False}
    with text.open_for_arrow() as file:
        file.seek(shape.start_of_rows)
        table = _parse(file, shape, columns, pa.string(), **options)
    if table is None or table.num_rows != text.lines - shape.header_line:
        return None
    cells = {shape.header[i]: table[str(i)] for i in positions}
    lines = Lines(name, np.arange(text.above + shape.header_line + 1, text.above + text.lines + 1))
    return Sheet(shape.header, cells, lines, False, shape.delimiter, first, last)


def _read_irregular(
    shape: _Shape, source: Source, required: RequiredColumns, na_is_null: bool
) -> Sheet:
    name, label = shape.text.name, re.compile(f'{shape.field_start}"NA"(?!")')
    with io.TextIOWrapper(shape.text.open(), encoding="utf-8", newline="") as file:
        lines = ("\n" if i < shape.header_line else line for i, line in enumerate(file))
        if na_is_null:  # `csv` forgets quotes, so the label gets a space, which is trimmed later
            lines = (label.sub('"NA "', line) if '"NA"' in line else line for line in lines)
        rows = layout.without_footer(_strict_rows(lines, shape), source.footer, name)
        full = (_full_row(row, shape, name) for row in rows)
        sheet = layout.sheet_from_rows(shape.header, full, required, Lines(name, np.zeros(0)))
    cells = sheet.cells
    if na_is_null:
        cells = {key: pc.if_else(pc.equal(cell, "NA"), None, cell) for key, cell in cells.items()}
    return replace(sheet, cells=cells, delimiter=shape.delimiter)


def _restore_na(sheet: Sheet, shape: _Shape, source: Source, required: RequiredColumns) -> Sheet:
    """Given null for each bare NA, give the text back to the columns that quote no label either."""
    cells = dict(sheet.cells)
    for name, cell in sheet.cells.items():
        if not cell.null_count:
            continue
        is_code = _na_is_real(source) and required.names_label(name)
        if shape.header_is_quoted and not is_code and _holds_numbers(cell):
            continue
        if not _quotes_labels(shape, sheet.header.index(name)):
            cells[name] = cell.fill_null("NA")
    return replace(sheet, cells=cells)


def _quotes_labels(shape: _Shape, position: int) -> bool:
    for size in (_SAMPLE_BYTES, -1):
        content = shape.text.read(size).decode("utf-8", errors="ignore")
        below = "".join(content.split("\n", shape.header_line)[shape.header_line :])
        plain = re.sub(f'{shape.field_start}"[^"]*(?:""[^"]*)*"', '"', below, flags=re.M)
        lines = plain.split("\n")[: -1 if len(content) > _SAMPLE_BYTES // 4 else None]
        rows = (line.split(shape.delimiter, position + 1) for line in lines)
        cells = [row[position].strip() for row in rows if len(row) > position]
        if labels := [cell for cell in cells if cell not in ("", "NA")]:
            return labels.count('"') > 0.9 * len(labels)
    return True


def _holds_numbers(cells: pa.Array) -> bool:
    sample = cells.slice(0, 1000).drop_null()
    sample = sample if len(sample) else cells.drop_null().slice(0, 1000)
    return bool(possible_marks(spellings(pc.unique(sample))))


def _strict_rows(lines: Iterable[str], shape: _Shape) -> Iterator[Row]:
    """Rows, or an error where a quote that was never closed has swallowed the rows below it."""
    name, above = shape.text.name, shape.text.above
    line, swallowed = above, False
    fewest = max(len(shape.header) - 1, 1)  # delimiters in a cell that holds a row
    try:
        for line, cells in _rows(lines, shape.delimiter, above):
            swallowed = any(cell.count(shape.delimiter) >= fewest for cell in cells if "\n" in cell)
            if swallowed:
                break
            yield line, cells
    except csv.Error:
        line, swallowed = line + 1, True
    if swallowed:
        raise DataError(f'{name}, line {line}: a quote (") is never closed. Close or remove it.')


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
    remedy = "Complete the row or, for notes below the table, set `footer` to their number"
    if len(cells) > width:
        remedy = f"Put quotes around a value that holds `{shape.delimiter}`"
    raise DataError(
        f"{name}, line {line}: the row has {plural(len(cells), 'field')} and the header "
        f"{width}. {remedy}."
    )
