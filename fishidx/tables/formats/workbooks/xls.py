"""A look into the records of an .xls file."""

import io
import struct
from collections.abc import Iterator

from fishidx.tables.formats.file import File
from fishidx.tables.formats.workbooks.scan import Cell, Scan, SheetScan
from fishidx.tables.sheet import UNCALCULATED

_FORMULA, _SHEET, _END = 0x06, 0x85, 0x0A
_EMPTY_TEXT = (3, b"\xff\xff")  # the first byte of a result, and its last two


class XlsScan(Scan):
    """A sheet of this format is never too large."""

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
        sheets = [body for kind, body in self._records(0) if kind == _SHEET and body[5] == 0]
        if number >= len(sheets):
            return {}
        start = struct.unpack_from("<i", sheets[number])[0]
        formulas = [body for kind, body in self._records(start) if kind == _FORMULA]
        if any((formula[6], formula[12:14]) != _EMPTY_TEXT for formula in formulas):
            return {}
        places = (struct.unpack_from("<HH", formula) for formula in formulas)
        return {(row + 1, column + 1): UNCALCULATED for row, column in places}

    def _records(self, start: int) -> Iterator[tuple[int, bytes]]:
        content, at, kind = self.book.mem, self.book.base + start, 0
        while kind != _END and at + 4 <= len(content):
            kind, size = struct.unpack_from("<HH", content, at)
            yield kind, content[at + 4 : at + 4 + size]
            at += 4 + size
