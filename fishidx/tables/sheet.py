"""One file's cells as they were stored, before anything is taken for a number or a label."""

from collections import Counter
from collections.abc import Sequence
from dataclasses import dataclass, field, fields, replace
from fnmatch import fnmatchcase
from functools import cached_property

import numpy as np
import pyarrow as pa

from fishidx.base.arrays import Ints, Mask
from fishidx.base.errors import DataError
from fishidx.base.text import listing, name_key, ticked
from fishidx.tables import datras

UNCALCULATED = "="  # in place of an error's text, for a formula with no stored result
Flaws = dict[str, dict[int, str]]  # by column and row number


class NumberCell(str):
    """The text of a cell that a workbook stores as a number, whatever the decimal mark."""

    __slots__ = ()


@dataclass(frozen=True)
class RequiredColumns:
    """Which columns to load. A name that the table lacks is an error only when it is used."""

    names: Sequence[str] = ()
    labels: Sequence[str] = ()  # codes, which keep their text: 012, 12.10
    others: bool = False  # load the rest too, as far as they can be read
    apart: Sequence[str] = ()  # but not those that match these patterns
    calculated: Sequence[str] = ()  # codes that are calculated with too, so that 12.10 is 12.1
    zero_if_blank: Sequence[str] = ()  # patterns of columns in which an empty cell is no catch
    tested: Sequence[str] = ()  # by an `if_else`, which may look for a format's code for missing

    def __or__(self, other: "RequiredColumns") -> "RequiredColumns":
        lists = [field.name for field in fields(self) if field.name != "others"]
        both = {name: [*getattr(self, name), *getattr(other, name)] for name in lists}
        return RequiredColumns(others=self.others or other.others, **both)

    def uses(self, column: str) -> bool:
        return name_key(column) in self._used

    @cached_property
    def _used(self) -> set[str]:
        return {name_key(name) for name in (*self.names, *self.labels)}

    def is_label(self, column: str) -> bool:
        """Whether leading zeros are kept."""
        return name_key(column) in map(name_key, self.labels) or not self.uses(column)

    def names_label(self, column: str) -> bool:
        """Whether the spec takes the column's values as names of things."""
        return name_key(column) in map(name_key, (*self.labels, *self.calculated))

    def calculates(self, column: str) -> bool:
        return name_key(column) in map(name_key, self.calculated)

    def positions(self, header: Sequence[str], where: str) -> list[int]:
        """Where the columns to load stand in a header."""
        of_format = datras.columns_to_read(header, (*self.names, *self.labels))
        named = [(i, name) for i, name in enumerate(header) if name]
        used = [i for i, name in named if self.uses(name) or name in of_format]
        if twice := [name for name, n in Counter(header[i] for i in used).items() if n > 1]:
            raise DataError(f"{where}: more than one column is called {ticked(twice)}. Rename one.")
        if self.others:
            first = {name: i for i, name in reversed(named)}
            rest = [i for name, i in first.items() if not any(matches(name, p) for p in self.apart)]
            return sorted({*used, *rest})
        return used or [i for i, _ in named[:1]]


def matches(column: str, pattern: str) -> bool:
    if "*" not in pattern:
        return name_key(column) == name_key(pattern)
    return fnmatchcase(column.casefold(), pattern.casefold().replace("[", "[[]"))


@dataclass(frozen=True)
class Lines:
    """Where each row stands in its file."""

    name: str
    numbers: Ints
    unit: str = "line"
    from_1904: bool = False  # a workbook's day numbers may count from then

    def place(self, rows: Ints) -> str:
        shown = listing(self.numbers[rows[:5]].tolist()) + (", ..." if len(rows) > 5 else "")
        return f"{self.unit}{'s' if len(rows) > 1 else ''} {shown}"


@dataclass(frozen=True)
class Sheet:
    header: list[str]
    cells: dict[str, pa.Array]
    lines: Lines
    typed: bool = False  # the format itself says what is a number, text or missing
    delimiter: str | None = None
    first_rows: list[list[str]] = field(default_factory=list)  # with the columns not in use
    last_row: list[str] = field(default_factory=list)
    chosen: bool = False  # the file is of a kind in which `sheet` names a table
    number_cells: dict[str, pa.Array] = field(default_factory=dict)  # in a workbook
    flaws: Flaws = field(default_factory=dict)  # in a workbook, with the columns not in use
    single_precision: Sequence[str] = ()

    @property
    def name(self) -> str:
        return self.lines.name

    def without(self, rows: Mask) -> "Sheet":
        kept = pa.array(~rows)
        cells = {name: values.filter(kept) for name, values in self.cells.items()}
        numbers = {name: values.filter(kept) for name, values in self.number_cells.items()}
        lines = replace(self.lines, numbers=self.lines.numbers[~rows])
        return replace(self, cells=cells, number_cells=numbers, lines=lines)

    def has(self, required: RequiredColumns) -> bool:
        return all(self.header[i] in self.cells for i in required.positions(self.header, self.name))

    def only(self, required: RequiredColumns) -> "Sheet":
        names = [self.header[i] for i in required.positions(self.header, self.name)]
        return replace(self, cells={name: self.cells[name] for name in names})

    def place(self, rows: Mask) -> str:
        return self.lines.place(np.flatnonzero(rows))


def column_names(cells: Sequence[object]) -> list[str]:
    return [" ".join(str(cell).replace("\ufeff", "").split()) for cell in cells]
