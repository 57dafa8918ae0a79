"""A look into the XML of an .ods file."""

import re
import zipfile
from xml.etree import ElementTree

from fishidx.base import limits
from fishidx.tables.formats.file import File
from fishidx.tables.formats.workbooks.scan import Scan, SheetScan, keys_of, local_name
from fishidx.tables.sheet import UNCALCULATED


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
