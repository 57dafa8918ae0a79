"""What the workbook library does not tell: a sheet's size, its errors and uncalculated formulas.

It gives an error as an empty cell, and aborts the process if a sheet's corner is too far away.
"""

import functools
import io
import posixpath
import re
import struct
import zipfile
from collections.abc import Iterator
from dataclasses import dataclass, field
from xml.etree import ElementTree

from fishidx.base import limits
from fishidx.base.errors import DataError
from fishidx.tables.formats.archive import open_zip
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
_FILLED = re.compile(rb'<c r="([A-Z]+)([0-9]+)"[^>/]*>(?!</c>)')
_UNUSUAL = re.compile(rb"""<f[\s/>]|<c(?! r="[A-Z]+[0-9])[\s/>]|<\w+:c[\s/>]""")
_FORMULA = re.compile(rb"<(?:\w+:)?f[\s/>]")
_VALUE = re.compile(rb"<(?:\w+:)?(?:v|t)\b[^>]*>([^<]*)")
_FORMULA_RECORD, _SHEET_RECORD, _END_RECORD = 0x06, 0x85, 0x0A
_EMPTY_TEXT = (3, b"\xff\xff")  # the first byte of a result, and its last two


@dataclass
class SheetScan:
    flaws: dict[Cell, str] = field(default_factory=dict)  # an error's text, or UNCALCULATED
    lowest: Cell = (0, 0)
    rightmost: Cell = (0, 0)
    filled: int = 0

    def holds(self, row: int, column: int) -> None:
        self.filled += 1
        if row >= self.lowest[0]:
            self.lowest = row, column
        if column > self.rightmost[1]:
            self.rightmost = row, column

    def check_size(self, name: str) -> None:
        size = self.lowest[0] * self.rightmost[1]
        if size > max(limits.SHEET_CELLS, 100 * self.filled):
            far = " and ".join(dict.fromkeys(map(_cell_name, (self.rightmost, self.lowest))))
            raise DataError(
                f"{name}: there is something in {far}, so the sheet spans {size:,} cells, nearly "
                f"all empty. The limit is {limits.SHEET_CELLS:,}. Delete any cell that lies far "
                "from the table, or save the table as CSV."
            )


class Scan:
    """Of a workbook in a format that cannot be looked into."""

    sees_errors = False
    from_1904 = False

    def __init__(self, file: File) -> None:
        self.file = file

    def sheet(self, title: str) -> SheetScan:
        return SheetScan()


def _cell_name(cell: Cell) -> str:
    letters, column = "", cell[1]
    while column:
        column, rest = divmod(column - 1, 26)
        letters = chr(65 + rest) + letters
    return f"{letters}{cell[0]}"


def _tag_and_keys(element: ElementTree.Element) -> tuple[str, dict[str, str]]:
    """An element's tag and attributes, without their namespaces."""
    keys = {key.rpartition("}")[2]: value for key, value in element.items()}
    return element.tag.rpartition("}")[2], keys


@functools.cache
def _column_number(letters: bytes) -> int:
    return sum((letter - 64) * 26**i for i, letter in enumerate(reversed(letters.upper())))


def _is_plain(rows: bytes) -> bool:
    """Without errors or formulas, and with every cell's place stated as Excel does it."""
    return b'"e"' not in rows and b"'e'" not in rows and not _UNUSUAL.search(rows)


def _measure(rows: bytes, scan: SheetScan) -> None:
    if filled := _FILLED.findall(rows):
        letters, numbers = zip(*filled, strict=True)
        rightmost = letters.index(max(set(letters), key=_column_number))
        lowest = numbers.index(max(set(numbers), key=int))
        for at in (rightmost, lowest):
            scan.holds(int(numbers[at]), _column_number(letters[at]))
        scan.filled += len(filled) - 2


class XlsxScan(Scan):
    sees_errors = True

    def __init__(self, file: File, archive: zipfile.ZipFile) -> None:
        super().__init__(file)
        self.parts = {name.lower().replace("\\", "/"): name for name in archive.namelist()}
        book = self._elements(archive, "xl/workbook.xml")
        links = self._elements(archive, "xl/_rels/workbook.xml.rels")
        targets = {link.get("Id"): link.get("Target", "") for _, link in links}
        self.sheets: dict[str, str] = {}  # the part that holds each
        for sheet in (attributes for tag, attributes in book if tag == "sheet"):
            path = posixpath.normpath(posixpath.join("/xl", targets[sheet["id"]]))
            self.sheets[sheet["name"]] = path[1:].lower()
        self.from_1904 = any(attributes.get("date1904") in _TRUE for _, attributes in book)
        self.stale = any(attributes.get("fullCalcOnLoad") in _TRUE for _, attributes in book)

    def _elements(self, archive: zipfile.ZipFile, part: str) -> list[tuple[str, dict[str, str]]]:
        tree = ElementTree.fromstring(archive.read(self.parts[part]))
        return [_tag_and_keys(element) for element in tree.iter()]

    def sheet(self, title: str) -> SheetScan:
        scan = SheetScan()
        results: dict[int, dict[int, bytes]] = {}  # of the formulas, by column and row
        for row, column, keys, content in self._cells(self.sheets[title], scan):
            if b"f" not in content and b"e" not in keys and b"v>" in content:  # the usual cell
                scan.holds(row, column)
                continue
            kind, value = _TYPE.search(keys), _VALUE.search(content)
            if value:
                scan.holds(row, column)
            if kind and kind[1] == b"e":
                scan.flaws[row, column] = value[1].decode("utf-8", "replace") if value else "#N/A"
            elif _FORMULA.search(content):
                if value and (value[1] or (kind and kind[1] == b"str")):
                    results.setdefault(column, {})[row] = value[1]
                else:
                    scan.flaws[row, column] = UNCALCULATED
        # A program that cannot calculate stores 0, and asks Excel to calculate on opening.
        for column, result in results.items() if self.stale else ():
            if set(result.values()) <= {b"0", b"0.0", b""}:
                scan.flaws |= {(row, column): UNCALCULATED for row in result}
        return scan

    def _cells(self, part: str, scan: SheetScan) -> Iterator[tuple[int, int, bytes, bytes]]:
        """Row, column, attributes and content; plain rows are only measured.

        By patterns, as an XML parser takes far longer.
        """
        row = column = 0
        for piece in self._whole_rows(part):
            if _is_plain(piece):
                _measure(piece, scan)
                row = max(row, scan.lowest[0])
                continue
            for match in _ROW_OR_CELL.finditer(piece):
                row_keys, keys, content = match.groups()
                place = _PLACE.search(keys if row_keys is None else row_keys)
                if place:
                    row, column = int(place[2]), _column_number(place[1])
                else:
                    row, column = (row, column + 1) if row_keys is None else (row + 1, 0)
                if content:
                    yield row, column, keys, content

    def _whole_rows(self, part: str) -> Iterator[bytes]:
        with open_zip(self.file) as archive, archive.open(self.parts[part]) as stream:
            held = io.BytesIO()
            while chunk := stream.read(_CHUNK):
                end = match.end() if (match := _ROW_END.match(chunk)) else 0
                if end:
                    yield held.getvalue() + chunk[:end]
                    held = io.BytesIO()
                held.write(chunk[end:])
            yield held.getvalue()


class OdsScan(Scan):
    sees_errors = True

    def __init__(self, file: File, archive: zipfile.ZipFile) -> None:
        super().__init__(file)
        self.sheets: dict[str, SheetScan] = {}
        scan, row = SheetScan(), 0
        with archive.open("content.xml") as stream:
            for _, element in ElementTree.iterparse(stream):
                tag, keys = _tag_and_keys(element)
                if tag == "null-date":
                    self.from_1904 = keys.get("date-value", "").startswith("1904")
                elif tag == "table-row":
                    first, row = row + 1, row + int(keys.get("number-rows-repeated", 1))
                    self._scan_row(element, range(first, row + 1), scan)
                    element.clear()
                elif tag == "table":
                    # The library loads every sheet of this format as it opens the file.
                    scan.check_size(f"{file.name}, sheet {keys.get('name')}")
                    self.sheets[keys.get("name", "")], scan, row = scan, SheetScan(), 0

    def _scan_row(self, element: ElementTree.Element, rows: range, scan: SheetScan) -> None:
        column = 0
        for cell in element:
            keys = _tag_and_keys(cell)[1]
            first, column = column + 1, column + int(keys.get("number-columns-repeated", 1))
            if "value-type" not in keys and "formula" not in keys:
                continue
            scan.holds(rows[-1], column)
            text = "".join(cell.itertext()).strip()
            shows_error = "formula" in keys and re.fullmatch(r"#[A-Z/0]+[!?]?|Err:\d+", text)
            is_error = keys.get("value-type") == "error" or shows_error
            uncalculated = "value-type" not in keys and not len(cell)
            if (is_error or uncalculated) and rows[-1] * column <= limits.SHEET_CELLS:
                flaw = (text or "#N/A") if is_error else UNCALCULATED
                scan.flaws |= {(r, c): flaw for r in rows for c in range(first, column + 1)}

    def sheet(self, title: str) -> SheetScan:
        return self.sheets.get(title, SheetScan())


class XlsScan(Scan):
    """Of the records of an .xls file, whose sheets are never too large."""

    def __init__(self, file: File) -> None:
        import xlrd

        super().__init__(file)
        try:
            self.book = xlrd.open_workbook(
                file_contents=file.read(), logfile=io.StringIO(), ragged_rows=True, on_demand=True
            )
        except Exception:  # whether the file is damaged is for the library that reads it to say
            return
        self.sees_errors, self.from_1904 = True, bool(self.book.datemode)

    def sheet(self, title: str) -> SheetScan:
        import xlrd

        if not self.sees_errors or title not in self.book.sheet_names():
            return SheetScan()
        try:
            sheet = self.book.sheet_by_name(title)
        except Exception:
            self.sees_errors = False
            return SheetScan()
        flaws = {
            (i + 1, j + 1): xlrd.error_text_from_code.get(sheet.cell_value(i, j), "#N/A")
            for i in range(sheet.nrows)
            for j, kind in enumerate(sheet.row_types(i))
            if kind == xlrd.XL_CELL_ERROR
        }
        return SheetScan(flaws | self._uncalculated(sheet.number))

    def _uncalculated(self, number: int) -> dict[Cell, str]:
        """A program that cannot calculate stores empty text for every formula."""
        sheets = [body for kind, body in self._records(0) if kind == _SHEET_RECORD and body[5] == 0]
        if number >= len(sheets):
            return {}
        start = struct.unpack_from("<i", sheets[number])[0]
        formulas = [body for kind, body in self._records(start) if kind == _FORMULA_RECORD]
        if any((formula[6], formula[12:14]) != _EMPTY_TEXT for formula in formulas):
            return {}
        places = (struct.unpack_from("<HH", formula) for formula in formulas)
        return {(row + 1, column + 1): UNCALCULATED for row, column in places}

    def _records(self, start: int) -> Iterator[tuple[int, bytes]]:
        content, at, kind = self.book.mem, self.book.base + start, 0
        while kind != _END_RECORD and at + 4 <= len(content):
            kind, size = struct.unpack_from("<HH", content, at)
            yield kind, content[at + 4 : at + 4 + size]
            at += 4 + size
