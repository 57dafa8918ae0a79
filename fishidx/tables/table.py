"""A user's table, which can say on what line of what file each of its rows stood."""

from collections.abc import Sequence
from dataclasses import dataclass, replace
from typing import Any

import numpy as np
import pandas as pd

from fishidx.base.arrays import Floats, Ints, Mask
from fishidx.base.errors import DataError, SpecError
from fishidx.base.labels import as_factor, codes_of, drop_unused, is_numeric, label_of
from fishidx.base.messages import note
from fishidx.base.text import listing, name_key, plural, suggest, ticked
from fishidx.spec.settings.sources import Source
from fishidx.tables.dates import DAYS_TO_1904, AmbiguousDates, day_numbers, parse_dates
from fishidx.tables.numbers import numbers_in
from fishidx.tables.sheet import Lines

_MISSING_CODES = (-99, -99.9, -99.99, -999, -999.9, -999.99, -9999, -99999, -999999)
_MISSING_CODES += (999, 999.9, 9999, 99999, 999999)  # type: ignore[assignment]


@dataclass(frozen=True)
class Places:
    """Where a table's rows stood. It is small enough to be sent to another process."""

    files: list[tuple[str, str]]  # each one's name, and what its rows are called
    file_of: Ints
    numbers: Ints

    def __call__(self, row: int) -> str:
        name, unit = self.files[self.file_of[row]]
        return f"{unit} {self.numbers[row]} of {name}"


@dataclass(frozen=True)
class Table:
    """Columns are numeric or categorical. The frame's index counts the rows as they were read."""

    frame: pd.DataFrame
    files: tuple[Lines, ...]
    header: tuple[str, ...]  # with the columns that were not loaded
    source: Source
    noun: str = "row"

    @property
    def name(self) -> str:
        return listing((file.name for file in self.files), 2)

    def __len__(self) -> int:
        return len(self.frame)

    def find(self, name: str) -> str | None:
        """The column that a name in the spec means."""
        if name in self.frame.columns:
            return name
        alike = [column for column in self.frame.columns if name_key(column) == name_key(name)]
        if len(alike) > 1:
            raise SpecError(
                f"`{name}` could mean {ticked(alike)} in {self.name}. Spell one exactly."
            )
        return alike[0] if alike else None

    def resolve(self, name: str) -> str:
        if (column := self.find(name)) is None:
            known = dict.fromkeys([*self.frame.columns, *filter(None, self.header)])
            known.pop(name, None)
            raise SpecError(f"there is no column `{name}` in {self.name}. {suggest(name, known)}")
        return column

    def column(self, name: str) -> pd.Series:
        return self.frame[self.resolve(name)]

    def factor(self, name: str) -> pd.Series:
        return as_factor(self.column(name))

    def numbers(self, name: str) -> Floats:
        column = self.column(name)
        if is_numeric(column):
            return column.to_numpy(dtype=float)
        codes, labels = codes_of(column)
        truths = {"true": "1", "false": "0"}
        parsed = numbers_in([truths.get(str(label).casefold(), label) for label in labels])
        values = np.append(parsed, np.nan)[codes]
        remedy = "Correct the values, or declare a code for missing under the table's `missing`."
        self._refuse_text(name, np.isnan(values) & (codes >= 0), "a number", remedy)
        return values

    def measurements(self, name: str) -> Floats:
        """Numbers to calculate with: a code such as -999, far from all others, is an error."""
        values = self.numbers(name)
        ends = (np.fmin.reduce(values, initial=0), np.fmax.reduce(values, initial=0))
        for code in (end for end in ends if end in _MISSING_CODES):
            rest = values[(values != code) & ~np.isnan(values)] / code
            alone = rest.size and rest.max() < (0.5 if code < 0 else 0.2)
            if alone and code not in numbers_in(self.source.not_missing):
                remedy = (
                    f", which looks like a code for missing.\nDeclare it with `missing: [{code:g}]`"
                    f" beside the table's `path`, or with `not_missing: [{code:g}]` if it is real."
                )
                self.refuse(values == code, f"`{name}` is {code:g}", remedy)
        return values

    def dates(self, name: str) -> Floats:
        column = self.column(name)
        codes, values = codes_of(column if is_numeric(column) else drop_unused(column))
        texts = [label_of(value) for value in values]
        try:
            days, decided = parse_dates(texts, self.source.dates)
        except AmbiguousDates as doubt:
            first, second = doubt.choices
            raise DataError(
                f"{self.name}: the dates in `{name}`, such as {texts[doubt.position]} "
                f"({self.place(codes == doubt.position)}), could be {first} or {second}. "
                f"Set `dates: {first}` or `dates: {second}` beside the table's `path`."
            ) from None
        if decided:
            note(f"{self.name}: the dates in `{name}` are read as {decided}.")
        days = np.append(days, np.datetime64("NaT", "D"))[codes]
        if self.source.dates != "sas" and any(file.from_1904 for file in self.files):
            days = self._counted_from_1904(name, days, np.append(day_numbers(texts), False)[codes])
        remedy = "Write dates as 2025-06-03 or 03-Jun-2025, or set the table's `dates`."
        self._refuse_text(name, np.isnat(days) & (codes >= 0), "a date", remedy)
        return days

    def _counted_from_1904(self, name: str, days: Floats, is_number: Mask) -> Floats:
        sizes = [len(file.numbers) for file in self.files]
        later = is_number & np.repeat([f.from_1904 for f in self.files], sizes)[self.frame.index]
        if later.any():
            note(f"{self.name}: the day numbers in `{name}` count from 1904, as the workbook says.")
        return np.where(later, days + DAYS_TO_1904, days)

    def _refuse_text(self, name: str, rows: Mask, kind: str, remedy: str) -> None:
        if rows.any():
            values = ticked(map(label_of, self.column(name)[rows].unique()), 3)
            self.refuse(rows, f"`{name}` is not {kind}", f": it holds {values}.\n{remedy}")

    def place(self, rows: Mask) -> str:
        """`lines 17, 204, 911`, with the file's name where there are several."""
        positions = np.sort(self.frame.index.to_numpy()[rows])
        start = 0
        for file in self.files:
            inside = positions[positions < start + len(file.numbers)] - start
            if inside.size:
                return (f"{file.name}, " if len(self.files) > 1 else "") + file.place(inside)
            start += len(file.numbers)
        return "no lines"

    def places(self) -> "Places":
        rows, ends = self.frame.index.to_numpy(), np.cumsum([len(f.numbers) for f in self.files])
        file_of, numbers = np.searchsorted(ends, rows, "right"), np.zeros(len(rows), np.int32)
        for i, file in enumerate(self.files):
            numbers[file_of == i] = file.numbers[rows[file_of == i] - ends[i]]
        return Places([(f.name, f.unit) for f in self.files], file_of.astype(np.int32), numbers)

    def describe(self, rows: Mask) -> str:
        return f"{plural(rows.sum(), self.noun)} ({self.place(rows)})"

    def refuse(self, rows: Mask, fault: str, rest: str) -> None:
        """Raise `file: fault in 3 trips (lines ...)rest`, if there are any such rows."""
        if rows.any():
            raise DataError(f"{self.name}: {fault} in {self.describe(rows)}{rest}")

    def require(self, names: Sequence[str], why: str) -> None:
        for name in names:
            absent = self.column(name).isna().to_numpy()
            self.refuse(absent, f"`{name}` is missing", f", {why}. Fill it in, or remove the rows.")

    def keep(self, rows: Mask) -> "Table":
        return self if rows.all() else replace(self, frame=self.frame[rows])

    def assign(self, name: str, values: Any) -> "Table":
        """With a new column, which takes the place of one that has the same name."""
        frame = self.frame.copy(deep=False)
        spelled = [column for column in frame.columns if name_key(column) == name_key(name)]
        name = spelled[0] if len(spelled) == 1 else name
        frame[name] = values.array if isinstance(values, pd.Series) else values
        return replace(self, frame=frame)
