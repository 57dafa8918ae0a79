"""A look into the XML of an .xlsx or .ods file."""

import functools
import io
import posixpath
import re
import zipfile
from collections.abc import Iterator
from xml.etree import ElementTree

from fishidx.base import limits
from fishidx.tables.formats.archive import open_zip
from fishidx.tables.formats.file import File
from fishidx.tables.formats.workbooks.scan import Scan, SheetScan, keys_of, local_name
from fishidx.tables.sheet import UNCALCULATED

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


@functools.cache
def _column_number(letters: bytes) -> int:
    return sum((letter - 64) * 26**i for i, letter in enumerate(reversed(letters.upper())))


def _is_plain(rows: bytes) -> bool:
    """Without errors or formulas, and with every cell's place stated as Excel does it."""
    return b'"e"' not in rows and b"'e'" not in rows and not _UNUSUAL.search(rows)


def _measure(rows: bytes, scan: SheetScan) -> None:
    if filled := _FILLED.findall(rows):
        letters, numbers = zip(*filled, strict=True)
        for at in (
            letters.index(max(set(letters), key=_column_number)),
            numbers.index(max(set(numbers), key=int)),
        ):
            scan.holds(int(numbers[at]), _column_number(letters[at]))
        scan.filled += len(filled) - 2


class XlsxScan(Scan):
    sees_errors = True

    def __init__(self, file: File, archive: zipfile.ZipFile) -> None:
        super().__init__(file)
        self.parts = {name.lower().replace("\\", "/"): name for name in archive.namelist()}
        book, links = (
            [
                (local_name(element.tag), keys_of(element))
                for element in self._tree(archive, name).iter()
            ]
            for name in ("xl/workbook.xml", "xl/_rels/workbook.xml.rels")
        )
        targets = {link.get("Id"): link.get("Target", "") for _, link in links}
        self.sheets = {
            attributes["name"]: posixpath.normpath(
                posixpath.join("/xl", targets[attributes["id"]])
            )[1:].lower()
            for tag, attributes in book
            if tag == "sheet"
        }
        self.from_1904 = any(attributes.get("date1904") in _TRUE for _, attributes in book)
        self.stale = any(attributes.get("fullCalcOnLoad") in _TRUE for _, attributes in book)

    def _tree(self, archive: zipfile.ZipFile, part: str) -> ElementTree.Element:
        return ElementTree.fromstring(archive.read(self.parts[part]))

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
                tag, keys = local_name(element.tag), keys_of(element)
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
            keys = keys_of(cell)
            first, column = column + 1, column + int(keys.get("number-columns-repeated", 1))
            if "value-type" not in keys and "formula" not in keys:
                continue
            scan.holds(rows[-1], column)
            text = "".join(cell.itertext()).strip()
            is_error = keys.get("value-type") == "error" or (
                "formula" in keys and re.fullmatch(r"#[A-Z/0]+[!?]?|Err:\d+", text)
            )
            unworked = "value-type" not in keys and not len(cell)
            if (is_error or unworked) and rows[-1] * column <= limits.SHEET_CELLS:
                flaw = (text or "#N/A") if is_error else UNCALCULATED
                scan.flaws |= {(r, c): flaw for r in rows for c in range(first, column + 1)}

    def sheet(self, title: str) -> SheetScan:
        return self.sheets.get(title, SheetScan())
