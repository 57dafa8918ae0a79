"""What the workbook library does not tell: a sheet's size, its errors and its unworked formulas.

It gives an error as an empty cell, and aborts the process if a sheet's corner is too far away.
"""

import io
import posixpath
import re
import zipfile
from collections.abc import Iterator
from dataclasses import dataclass, field
from xml.etree import ElementTree

from fishidx.base import limits
from fishidx.base.errors import DataError
from fishidx.tables.formats.archive import ZIP_START, check_size, open_zip
from fishidx.tables.formats.file import File
from fishidx.tables.sheet import UNCALCULATED

Cell = tuple[int, int]  # row and column, from 1
_TRUE = ("1", "true")
_CHUNK = 1 << 22
_ROW_END = re.compile(rb".*</(?:\w+:)?row>", re.S)
_ROW_OR_CELL = re.compile(
    rb"<(?:\w+:)?(?:row\b([^>]*)>|c(?=[\s/>])([^>]*?)(?:/>|>(.*?)</(?:\w+:)?c>))", re.S
)
_PLACE = re.compile(rb"""\br=["']([A-Za-z]*)(\d+)""")
_TYPE = re.compile(rb"""\bt=["'](\w+)""")
_FORMULA = re.compile(rb"<(?:\w+:)?f[\s/>]")
_VALUE = re.compile(rb"<(?:\w+:)?(?:v|t)\b[^>]*>([^<]*)")


@dataclass
class SheetScan:
    flaws: dict[Cell, str] = field(default_factory=dict)  # an error's text, or UNCALCULATED
    lowest: Cell = (0, 0)
    rightmost: Cell = (0, 0)

    def holds(self, row: int, column: int) -> None:
        if row >= self.lowest[0]:
            self.lowest = row, column
        if column > self.rightmost[1]:
            self.rightmost = row, column

    def check_size(self, name: str) -> None:
        if (size := self.lowest[0] * self.rightmost[1]) > limits.SHEET_CELLS:
            far = " and ".join(dict.fromkeys(map(_cell_name, (self.rightmost, self.lowest))))
            raise DataError(
                f"{name}: there is something in {far}, so the sheet spans {size:,} cells, and the "
                f"limit is {limits.SHEET_CELLS:,}. Delete any cell that lies far from the table, "
                "or save the table as CSV."
            )


class Scan:
    """Of a workbook in a format that cannot be looked into."""

    sees_errors = False
    from_1904 = False

    def __init__(self, file: File) -> None:
        self.file = file

    def sheet(self, title: str) -> SheetScan:
        return SheetScan()


def scan_workbook(file: File) -> Scan:
    if not file.read(4).startswith(ZIP_START):
        return _Xls(file)
    with open_zip(file) as archive:
        check_size(file, sum(member.file_size for member in archive.infolist()))
        parts = set(map(str.lower, archive.namelist()))
        if "xl/workbook.xml" in parts:
            return _Xlsx(file, archive)
        return _Ods(file, archive) if "content.xml" in parts else Scan(file)


def _cell_name(cell: Cell) -> str:
    letters, column = "", cell[1]
    while column:
        column, rest = divmod(column - 1, 26)
        letters = chr(65 + rest) + letters
    return f"{letters}{cell[0]}"


def _local(name: str) -> str:
    return name.rpartition("}")[2]


def _keys(element: ElementTree.Element) -> dict[str, str]:
    return {_local(key): value for key, value in element.items()}


class _Xlsx(Scan):
    sees_errors = True

    def __init__(self, file: File, archive: zipfile.ZipFile) -> None:
        super().__init__(file)
        self.parts = {name.lower().replace("\\", "/"): name for name in archive.namelist()}
        book, links = (
            [(_local(own.tag), _keys(own)) for own in self._tree(archive, name).iter()]
            for name in ("xl/workbook.xml", "xl/_rels/workbook.xml.rels")
        )
        targets = {own.get("Id"): own.get("Target", "") for _, own in links}
        self.sheets = {
            own["name"]: posixpath.normpath(posixpath.join("/xl", targets[own["id"]]))[1:].lower()
            for tag, own in book
            if tag == "sheet"
        }
        self.from_1904 = any(own.get("date1904") in _TRUE for _, own in book)
        self.stale = any(own.get("fullCalcOnLoad") in _TRUE for _, own in book)

    def _tree(self, archive: zipfile.ZipFile, part: str) -> ElementTree.Element:
        return ElementTree.fromstring(archive.read(self.parts[part]))

    def sheet(self, title: str) -> SheetScan:
        found = SheetScan()
        results: dict[int, dict[int, bytes]] = {}  # of the formulas, by column and row
        for row, column, keys, content in self._cells(self.sheets[title]):
            if b"f" not in content and b"e" not in keys and b"v>" in content:  # the usual cell
                found.holds(row, column)
                continue
            kind, value = _TYPE.search(keys), _VALUE.search(content)
            if value:
                found.holds(row, column)
            if kind and kind[1] == b"e":
                found.flaws[row, column] = value[1].decode("utf-8", "replace") if value else "#N/A"
            elif _FORMULA.search(content):
                if value and (value[1] or (kind and kind[1] == b"str")):
                    results.setdefault(column, {})[row] = value[1]
                else:
                    found.flaws[row, column] = UNCALCULATED
        # A program that cannot calculate stores 0, and asks Excel to calculate on opening.
        for column, own in results.items() if self.stale else ():
            if set(own.values()) <= {b"0", b"0.0", b""}:
                found.flaws |= {(row, column): UNCALCULATED for row in own}
        return found

    def _cells(self, part: str) -> Iterator[tuple[int, int, bytes, bytes]]:
        """Row, column, attributes and content. By patterns, as an XML parser takes far longer."""
        row = column = 0
        columns = {b"": 0}
        for piece in self._whole_rows(part):
            for match in _ROW_OR_CELL.finditer(piece):
                row_keys, keys, content = match.groups()
                place = _PLACE.search(keys if row_keys is None else row_keys)
                if place and place[1] not in columns:
                    letters = enumerate(reversed(place[1].upper()))
                    columns[place[1]] = sum((letter - 64) * 26**i for i, letter in letters)
                if place:
                    row, column = int(place[2]), columns[place[1]]
                else:
                    row, column = (row, column + 1) if row_keys is None else (row + 1, 0)
                if content:
                    yield row, column, keys, content

    def _whole_rows(self, part: str) -> Iterator[bytes]:
        with open_zip(self.file) as archive, archive.open(self.parts[part]) as stream:
            held = io.BytesIO()
            while chunk := stream.read(_CHUNK):
                end = found.end() if (found := _ROW_END.match(chunk)) else 0
                if end:
                    yield held.getvalue() + chunk[:end]
                    held = io.BytesIO()
                held.write(chunk[end:])
            yield held.getvalue()


class _Ods(Scan):
    sees_errors = True

    def __init__(self, file: File, archive: zipfile.ZipFile) -> None:
        super().__init__(file)
        self.sheets: dict[str, SheetScan] = {}
        found, row = SheetScan(), 0
        with archive.open("content.xml") as stream:
            for _, element in ElementTree.iterparse(stream):
                tag, keys = _local(element.tag), _keys(element)
                if tag == "null-date":
                    self.from_1904 = keys.get("date-value", "").startswith("1904")
                elif tag == "table-row":
                    first, row = row + 1, row + int(keys.get("number-rows-repeated", 1))
                    self._scan_row(element, range(first, row + 1), found)
                    element.clear()
                elif tag == "table":
                    # The library loads every sheet of this format as it opens the file.
                    found.check_size(f"{file.name}, sheet {keys.get('name')}")
                    self.sheets[keys.get("name", "")], found, row = found, SheetScan(), 0

    def _scan_row(self, element: ElementTree.Element, rows: range, found: SheetScan) -> None:
        column = 0
        for cell in element:
            keys = _keys(cell)
            first, column = column + 1, column + int(keys.get("number-columns-repeated", 1))
            if "value-type" not in keys and "formula" not in keys:
                continue
            found.holds(rows[-1], column)
            text = "".join(cell.itertext()).strip()
            is_error = keys.get("value-type") == "error" or (
                "formula" in keys and re.fullmatch(r"#[A-Z/0]+[!?]?|Err:\d+", text)
            )
            unworked = "value-type" not in keys and not len(cell)
            if (is_error or unworked) and rows[-1] * column <= limits.SHEET_CELLS:
                flaw = (text or "#N/A") if is_error else UNCALCULATED
                found.flaws |= {(r, c): flaw for r in rows for c in range(first, column + 1)}

    def sheet(self, title: str) -> SheetScan:
        return self.sheets.get(title, SheetScan())


class _Xls(Scan):
    """A sheet of this format is never too large."""

    def __init__(self, file: File) -> None:
        import xlrd

        super().__init__(file)
        try:
            self.book = xlrd.open_workbook(
                file_contents=file.read(), logfile=io.StringIO(), ragged_rows=True
            )
        except Exception:  # whether the file is damaged is for the library that reads it to say
            return
        self.sees_errors, self.from_1904 = True, bool(self.book.datemode)

    def sheet(self, title: str) -> SheetScan:
        import xlrd

        if not self.sees_errors or title not in self.book.sheet_names():
            return SheetScan()
        sheet = self.book.sheet_by_name(title)
        flaws = {
            (i + 1, j + 1): xlrd.error_text_from_code.get(sheet.cell_value(i, j), "#N/A")
            for i in range(sheet.nrows)
            for j, kind in enumerate(sheet.row_types(i))
            if kind == xlrd.XL_CELL_ERROR
        }
        return SheetScan(flaws)
