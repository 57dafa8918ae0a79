"""What the workbook library does not tell: a sheet's size, its errors and its unworked formulas.

It gives an error as an empty cell, and aborts the process if a sheet's corner is too far away.
"""

from dataclasses import dataclass, field
from xml.etree import ElementTree

from fishidx.base import limits
from fishidx.base.errors import DataError
from fishidx.tables.formats.file import File

Cell = tuple[int, int]  # row and column, from 1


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


def local_name(name: str) -> str:
    return name.rpartition("}")[2]


def keys_of(element: ElementTree.Element) -> dict[str, str]:
    return {local_name(key): value for key, value in element.items()}
