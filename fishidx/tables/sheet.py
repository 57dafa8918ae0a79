"""One file's cells as they were stored, before anything is taken for a number or a label."""

from collections.abc import Sequence
from dataclasses import dataclass, field, replace
from fnmatch import fnmatchcase
from functools import cached_property

import numpy as np
import pyarrow as pa

from fishidx.base.arrays import Ints, Mask
from fishidx.base.errors import DataError
from fishidx.base.text import listing, name_key, ticked


@dataclass(frozen=True)
class Wanted:
    """Which columns to load. A name that the table lacks is an error only when it is used."""

    names: Sequence[str] = ()
    labels: Sequence[str] = ()  # codes, which keep their leading zeros
    others: bool = False  # load the rest too, as far as they can be read
    apart: Sequence[str] = ()  # but not those that match these patterns

    def uses(self, column: str) -> bool:
        return name_key(column) in self._keys

    @cached_property
    def _keys(self) -> set[str]:
        return {name_key(name) for name in (*self.names, *self.labels)}

    def is_label(self, column: str) -> bool:
        return name_key(column) in map(name_key, self.labels) or not self.uses(column)

    def positions(self, header: Sequence[str], where: str) -> list[int]:
        """Where the columns to load stand in a header."""
        used = [i for i, name in enumerate(header) if name and self.uses(name)]
        if twice := {header[i] for i in used if header.count(header[i]) > 1}:
            raise DataError(f"{where}: more than one column is called {ticked(twice)}. Rename one.")
        if self.others:
            rest = [
                name for name in header if name and not any(matches(name, p) for p in self.apart)
            ]
            return sorted({*used, *map(header.index, rest)})
        return used or [i for i, name in enumerate(header) if name][:1]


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

    @property
    def name(self) -> str:
        return self.lines.name

    def without(self, rows: Mask) -> "Sheet":
        kept = pa.array(~rows)
        cells = {name: values.filter(kept) for name, values in self.cells.items()}
        return replace(
            self, cells=cells, lines=replace(self.lines, numbers=self.lines.numbers[~rows])
        )

    def place(self, rows: Mask) -> str:
        return self.lines.place(np.flatnonzero(rows))


def column_names(cells: Sequence[object]) -> list[str]:
    return [" ".join(str(cell).replace("\ufeff", "").split()) for cell in cells]
