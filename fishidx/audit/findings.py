"""What a check gives back, and the rows that it looks at."""

from dataclasses import dataclass, field
from functools import cached_property

import numpy as np

from fishidx.base.arrays import Floats, Ints, Mask, ratio, sum_by
from fishidx.base.labels import codes_of
from fishidx.base.text import listing
from fishidx.spec.settings.audit import CheckName
from fishidx.tables.table import Table

BY_CHANCE = 1e-6  # a pattern less likely than this is no accident


@dataclass(frozen=True)
class Evidence:
    """A figure for each year, which the report draws."""

    measure: str
    by_year: dict[str, float]


@dataclass(frozen=True)
class Finding:
    check: CheckName
    file: str
    column: str
    text: str  # what was seen, what it may mean, and the remedy
    n: int  # of the rows concerned
    years: tuple[str, ...] = ()
    sign: str = ""  # tells apart a check's findings in one column, such as two codes
    evidence: Evidence | None = field(default=None, compare=False)


@dataclass(frozen=True, eq=False)
class Dated:
    """A table's rows with their years. A row of no known year has the number `len(years)`."""

    table: Table
    year: Ints
    years: list[str]

    @classmethod
    def of(cls, table: Table, column: str | None = None) -> "Dated":
        if column is None:
            return cls(table, np.zeros(len(table), dtype=np.intp), [])
        codes, labels = codes_of(table.factor(column))
        year = np.where(codes < 0, len(labels), codes.astype(np.intp))
        return cls(table, year, [str(label) for label in labels])

    @cached_property
    def sizes(self) -> Floats:
        return self.total(None)

    def total(self, values: Floats | None) -> Floats:
        return sum_by(self.year, values, len(self.years) + 1)[:-1]

    def count(self, rows: Mask) -> Floats:
        return sum_by(self.year[rows], None, len(self.years) + 1)[:-1]

    def within(self, years: Mask) -> Mask:
        return np.append(years, False)[self.year]

    def labels(self, years: Mask) -> tuple[str, ...]:
        return tuple(self.years[i] for i in np.flatnonzero(years))

    def where(self, rows: Mask) -> str:
        """`8 trips (lines 3, 4, ...) of 2006`"""
        years = self.labels(self.count(rows) > 0)
        return self.table.describe(rows) + (f" of {listing(years)}" if years else "")

    def evidence(self, measure: str, values: Floats) -> Evidence | None:
        known = {y: float(v) for y, v in zip(self.years, values, strict=True) if np.isfinite(v)}
        return Evidence(measure, known) if len(known) > 1 else None

    def in_years(
        self, check: CheckName, column: str, years: Mask, text: str, drawn: Evidence | None = None
    ) -> Finding:
        """A finding about all the rows of these years."""
        n = int(self.sizes[years].sum())
        return Finding(check, self.table.name, column, text, n, self.labels(years), "", drawn)

    def finding(
        self, check: CheckName, column: str, rows: Mask, text: str, what: str = "", sign: str = ""
    ) -> Finding:
        """About these rows. `what` says of them what their share in each year is a share of."""
        counts = self.count(rows)
        measure = f"% of {self.table.noun}s {what}"
        share = self.evidence(measure, 100 * ratio(counts, self.sizes)) if what else None
        years, n = self.labels(counts > 0), int(np.sum(rows))
        return Finding(check, self.table.name, column, text, n, years, sign, share)
