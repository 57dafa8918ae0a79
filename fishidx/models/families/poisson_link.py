"""The Poisson-link model (Thorson 2018): groups are met at random, and each has a weight.

With z1 the log of the groups expected and z2 that of their weight, p = 1 - exp(-exp(z1)), and a
catch is gamma with mean exp(z1 + z2) / p. Its curvature in (z1, z2) is that of three rows: z1, z2,
and their sum. So the engine sees a row for each trip, and two more for each positive one.
"""

from dataclasses import dataclass

import numpy as np

from fishidx.base.arrays import Floats, Ints
from fishidx.models.families.continuous import Gamma
from fishidx.models.families.family import Derivatives, bounded_exp


@dataclass(frozen=True)
class PoissonLink(Gamma):
    """The response is each trip's catch, and then any values for the further rows."""

    trips: int = 0
    hedge: Floats | None = None  # a share of a zero for each trip, in levels that have none
    is_by_row = False

    def _split(self, eta: Floats, y: Floats) -> tuple[Floats, Floats, Ints]:
        caught = np.flatnonzero(y[: self.trips])
        return eta[: self.trips], eta[self.trips : self.trips + len(caught)], caught

    def derivatives(self, eta: Floats, y: Floats) -> Derivatives:
        first, second, caught = self._split(eta, y)
        groups, size = bounded_exp(first), 1 / self.scale
        kernel, score, curvature = -groups, -groups, groups.copy()
        rate = groups[caught]
        log_p = np.log(-np.expm1(-rate))
        hit = rate * np.exp(-rate - log_p)  # the slope of log p
        bend = hit * (hit + rate - 1)  # minus its second derivative
        log_mean = first[caught] + second - log_p
        relative = size * y[caught] * bounded_exp(-log_mean)
        kernel[caught] = log_p - relative - size * log_mean
        score[caught] = hit + (relative - size) * (1 - hit)
        both = relative * (1 - hit)
        curvature[caught] = bend * (1 - relative + size) - both * hit
        if self.hedge is not None:
            extra = self.hedge * groups
            kernel, score, curvature = kernel - extra, score - extra, curvature + extra
        none = np.zeros(len(caught))
        return Derivatives(
            np.r_[kernel, none, none],
            np.r_[score, relative - size, none],
            np.r_[curvature, relative - both, both],
        )

    def pull(self, eta: Floats, y: Floats, curvature: Floats, spread: Floats) -> Floats:
        caught, pull = self._split(eta, y)[2], np.zeros(len(eta))
        first, second = slice(self.trips), slice(self.trips, self.trips + len(caught))
        for rows in (first, second):
            step = np.zeros(len(eta))
            step[rows] = 1e-4
            above, below = (self.derivatives(eta + own, y).curvature for own in (step, -step))
            each = (above - below) / 4e-4 * spread
            by_trip = each[first].copy()
            by_trip[caught] += each[self.trips :].reshape(2, -1).sum(axis=0)
            pull[rows] = by_trip if rows is first else by_trip[caught]
        return pull
