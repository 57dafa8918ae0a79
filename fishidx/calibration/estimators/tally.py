"""Sums of log Gamma(a + k) - log Gamma(a) over counts k, with each distinct count taken once."""

from dataclasses import dataclass, replace

import numpy as np
from scipy import special

from fishidx.base.arrays import Floats, Ints, Mask, combine, representatives, sum_by
from fishidx.models.special import LARGE, log_rising, trigamma


@dataclass(frozen=True)
class Tally:
    """Each cell's counts stand together."""

    lengths: Ints  # how many distinct counts each cell has
    count: Floats
    times: Floats
    stations: Floats  # how many of each cell's counts are above 0
    fish: Floats  # and their sum

    @classmethod
    def of(cls, cell: Ints, size: int, counts: Floats, weight: Floats | None = None) -> "Tally":
        some = np.flatnonzero(counts > 0)
        cell, counts = cell[some], counts[some]
        codes = counts.astype(np.intp)
        if (codes != counts).any():
            codes = np.unique(counts, return_inverse=True)[1]
        entry, n = combine([(cell, size), (codes, int(codes.max(initial=0)) + 1)], len(cell))
        rows = representatives(entry, n)
        times = sum_by(entry, None if weight is None else weight[some], n)
        bare = cls(np.bincount(cell[rows], minlength=size), counts[rows], times, times, times)
        return replace(bare, stations=bare.total(1.0), fish=bare.total(bare.count))

    def keep(self, cells: Mask) -> "Tally":
        of_rows = self.spread(cells)
        counts = (self.count[of_rows], self.times[of_rows])
        return Tally(self.lengths[cells], *counts, self.stations[cells], self.fish[cells])

    def spread(self, of_cells: Floats) -> Floats:
        """Each cell's value, beside each of its counts."""
        return of_cells.repeat(self.lengths)

    def total(self, values: Floats | float) -> Floats:
        totals, filled = np.zeros(len(self.lengths)), self.lengths > 0
        starts = self.lengths.cumsum() - self.lengths
        totals[filled] = np.add.reduceat(self.times * values, starts[filled])
        return totals

    def rising(self, a: Floats) -> Floats:
        if a.max(initial=0) > LARGE:
            return self.total(log_rising(self.spread(a), self.count))
        return self.total(
            special.gammaln(self.spread(a) + self.count)
        ) - self.stations * special.gammaln(a)

    def slopes(self, a: Floats) -> tuple[Floats, Floats]:
        """The first two derivatives of `rising`."""
        shifted, n = self.spread(a) + self.count, self.stations
        first = self.total(special.digamma(shifted)) - n * special.digamma(a)
        return first, self.total(trigamma(shifted)) - n * trigamma(a)
