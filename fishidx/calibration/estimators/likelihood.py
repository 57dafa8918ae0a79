"""The beta-binomial likelihood of many data sets at once, with both its limits.

The new vessel's share has the mean mu and the precision phi. With R(a, k) = log Gamma(a + k) - log
Gamma(a), a station's log-likelihood is, apart from the binomial coefficient,

    R(mu phi, new) + R((1 - mu) phi, old) - R(phi, old + new).

A set's parameters are the coefficients of logit(mu), then log(phi) for each group. A log(phi) of
+inf is the binomial. One of -inf gives each station's whole catch to one vessel.
"""

from dataclasses import dataclass, replace

import numpy as np
from scipy import special

from fishidx.base.arrays import Floats, Ints, Mask, combine, representatives, sum_by
from fishidx.calibration.pairs import Rows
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
        of_rows = self.expand(cells)
        counts = (self.count[of_rows], self.times[of_rows])
        return Tally(self.lengths[cells], *counts, self.stations[cells], self.fish[cells])

    def expand(self, of_cells: Floats) -> Floats:
        """Each cell's value, beside each of its counts."""
        return of_cells.repeat(self.lengths)

    def total(self, values: Floats | float) -> Floats:
        totals, filled = np.zeros(len(self.lengths)), self.lengths > 0
        starts = self.lengths.cumsum() - self.lengths
        totals[filled] = np.add.reduceat(self.times * values, starts[filled])
        return totals

    def rising(self, a: Floats) -> Floats:
        """The sum of R(a, count) over each cell."""
        if a.max(initial=0) > LARGE:
            return self.total(log_rising(self.expand(a), self.count))
        shifted = self.expand(a) + self.count
        return self.total(special.gammaln(shifted)) - self.stations * special.gammaln(a)

    def rising_derivatives(self, a: Floats) -> tuple[Floats, Floats]:
        """The first and the second, in a."""
        shifted, n = self.expand(a) + self.count, self.stations
        first = self.total(special.digamma(shifted)) - n * special.digamma(a)
        return first, self.total(trigamma(shifted)) - n * trigamma(a)


@dataclass(frozen=True)
class ShareLikelihood:
    """Rows that share mu and phi form a cell, which keeps only tallies of their counts."""

    n_sets: int
    n_phi: int
    set: Ints
    design: Floats
    offset: Floats
    phi_group: Ints
    new: Tally
    old: Tally
    total: Tally
    constant: Floats  # of each cell

    @classmethod
    def of(
        cls, rows: Rows, pattern: Ints, design: Floats, phi_group: Ints, n_phi: int
    ) -> "ShareLikelihood":
        """`pattern` is each row's row of `design`."""
        keys = [(rows.set, rows.n_sets), (pattern, len(design)), (phi_group, n_phi)]
        if rows.offset is not None:
            distinct, codes = np.unique(rows.offset, return_inverse=True)
            keys.append((codes, max(len(distinct), 1)))
        cell, size = combine(keys, len(pattern))
        first = representatives(cell, size)
        offset = np.zeros(size) if rows.offset is None else rows.offset[first]
        new = Tally.of(cell, size, rows.new, rows.weight)
        old = Tally.of(cell, size, rows.old, rows.weight)
        total = Tally.of(cell, size, rows.new + rows.old, rows.weight)
        logs = [tally.total(special.gammaln(tally.count + 1)) for tally in (total, new, old)]
        constant = logs[0] - logs[1] - logs[2]
        values = (rows.set[first], design[pattern[first]], offset, phi_group[first])
        return cls(rows.n_sets, n_phi, *values, new, old, total, constant)

    @classmethod
    def without_covariates(cls, rows: Rows) -> "ShareLikelihood":
        """Each set has one mu and one phi."""
        return cls.of(rows, np.zeros_like(rows.set), np.ones((1, 1)), np.zeros_like(rows.set), 1)

    def keep(self, sets: Mask) -> "ShareLikelihood":
        cells = sets[self.set]
        of_cells = (self.design[cells], self.offset[cells], self.phi_group[cells])
        tallies = (self.new.keep(cells), self.old.keep(cells), self.total.keep(cells))
        number = (np.cumsum(sets) - 1)[self.set[cells]]
        n_sets = int(sets.sum())
        return type(self)(n_sets, self.n_phi, number, *of_cells, *tallies, self.constant[cells])

    def by_phi_group(self, values: Floats) -> Floats:
        slots = self.set * self.n_phi + self.phi_group
        return sum_by(slots, values, self.n_sets * self.n_phi).reshape(self.n_sets, self.n_phi)

    def _point(self, x: Floats) -> tuple[Floats, Floats, Floats, Mask, Floats, Floats]:
        """mu, 1 - mu, phi, where phi is finite, and the trials that each vessel wins at a limit."""
        p = self.design.shape[1]
        eta = np.clip(np.einsum("ij,ij->i", self.design, x[self.set, :p]) + self.offset, -100, 100)
        log_phi = x[self.set, p + self.phi_group]
        inside = np.isfinite(log_phi)
        phi = np.exp(np.where(inside, log_phi, 0))
        won = np.where(log_phi > 0, self.new.fish, self.new.stations)
        lost = np.where(log_phi > 0, self.old.fish, self.old.stations)
        return special.expit(eta), special.expit(-eta), phi, inside, won, lost

    def value(self, x: Floats) -> Floats:
        mu, rest, phi, inside, won, lost = self._point(x)
        cells = won * np.log(mu) + lost * np.log(rest)
        if inside.any():
            mixed = self.new.rising(mu * phi) + self.old.rising(rest * phi) - self.total.rising(phi)
            cells = np.where(inside, mixed, cells)
        return sum_by(self.set, cells + self.constant, self.n_sets)

    def derivatives(self, x: Floats) -> tuple[Floats, Floats]:
        """The gradient, and the observed information."""
        mu, rest, phi, inside, won, lost = self._point(x)
        zero = np.zeros(len(mu))
        cells = [won * rest - lost * mu, zero, (won + lost) * mu * rest, zero, zero]
        if inside.any():
            mixed = self._inside(mu, rest, phi)
            cells = [np.where(inside, a, limit) for a, limit in zip(mixed, cells, strict=True)]
        return self._assemble(*cells)

    def _inside(self, mu: Floats, rest: Floats, phi: Floats) -> list[Floats]:
        """Each cell's score and information in eta and log phi, as `_assemble` takes them."""
        a, b, a_by_eta = mu * phi, rest * phi, mu * rest * phi
        a1, a2 = self.new.rising_derivatives(a)
        b1, b2 = self.old.rising_derivatives(b)
        c1, c2 = self.total.rising_derivatives(phi)
        by_eta, by_phi = a_by_eta * (a1 - b1), a * a1 + b * b1 - phi * c1
        eta_eta = -by_eta * (rest - mu) - a_by_eta**2 * (a2 + b2)
        eta_phi = -by_eta - a_by_eta * (a * a2 - b * b2)
        phi_phi = -by_phi - a * a * a2 - b * b * b2 + phi * phi * c2
        return [by_eta, by_phi, eta_eta, eta_phi, phi_phi]

    def _assemble(
        self, by_eta: Floats, by_phi: Floats, eta_eta: Floats, eta_phi: Floats, phi_phi: Floats
    ) -> tuple[Floats, Floats]:
        p = self.design.shape[1]
        gradient = np.zeros((self.n_sets, p + self.n_phi))
        information = np.zeros((self.n_sets, p + self.n_phi, p + self.n_phi))
        for i, column in enumerate(self.design.T):
            gradient[:, i] = sum_by(self.set, by_eta * column, self.n_sets)
            information[:, i, p:] = information[:, p:, i] = self.by_phi_group(eta_phi * column)
            for j in range(i + 1):
                products = sum_by(self.set, eta_eta * column * self.design[:, j], self.n_sets)
                information[:, i, j] = information[:, j, i] = products
        gradient[:, p:] = self.by_phi_group(by_phi)
        of_phi = np.arange(p, p + self.n_phi)
        information[:, of_phi, of_phi] = self.by_phi_group(phi_phi)
        return gradient, information
