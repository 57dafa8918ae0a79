"""Sums of log Gamma(a + k) - log Gamma(a) over counts k, with each distinct count taken once."""

from dataclasses import dataclass
from functools import cached_property

import numpy as np
from scipy import special

from fishidx.base.arrays import Floats, Ints, Mask, combine, representatives, sum_by
from fishidx.models.special import LARGE, log_rising, trigamma


@dataclass(frozen=True)
class Tally:
    cell: Ints
    count: Floats
    times: Floats
    size: int  # the number of cells

    @classmethod
    def of(cls, cell: Ints, size: int, counts: Floats, weight: Floats | None = None) -> "Tally":
        some = counts > 0
        cell, counts = cell[some], counts[some]
        codes = counts.astype(np.intp)
        if (codes != counts).any():
            codes = np.unique(counts, return_inverse=True)[1]
        entry, n = combine([(cell, size), (codes, int(codes.max(initial=0)) + 1)], len(cell))
        rows = representatives(entry, n)
        return cls(
            cell[rows],
            counts[rows],
            sum_by(entry, None if weight is None else weight[some], n),
            size,
        )

    def keep(self, cells: Mask) -> "Tally":
        own = cells[self.cell]
        number = np.cumsum(cells) - 1
        return Tally(number[self.cell[own]], self.count[own], self.times[own], int(cells.sum()))

    def total(self, values: Floats) -> Floats:
        """Over each cell's counts, which stand together."""
        totals = np.zeros(self.size)
        totals[self.cell[self._starts]] = np.add.reduceat(self.times * values, self._starts)
        return totals

    @cached_property
    def _starts(self) -> Ints:
        return np.flatnonzero(np.diff(self.cell, prepend=-1))

    @cached_property
    def stations(self) -> Floats:
        """How many of each cell's counts are above 0."""
        return self.total(np.ones(len(self.cell)))

    @cached_property
    def fish(self) -> Floats:
        return self.total(self.count)

    def rising(self, a: Floats) -> Floats:
        if a.max(initial=0) > LARGE:
            return self.total(log_rising(a[self.cell], self.count))
        return self.total(
            special.gammaln(a[self.cell] + self.count)
        ) - self.stations * special.gammaln(a)

    def slopes(self, a: Floats) -> tuple[Floats, Floats]:
        """The first two derivatives of `rising`."""
        shifted, n = a[self.cell] + self.count, self.stations
        first = self.total(special.digamma(shifted)) - n * special.digamma(a)
        return first, self.total(trigamma(shifted)) - n * trigamma(a)
