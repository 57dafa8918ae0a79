"""Rows that do not count alike: the means of several sets, or a sample with unequal chances."""

from dataclasses import dataclass, replace

import numpy as np

from fishidx.base.arrays import Floats, Mask, combine, representatives, sum_by
from fishidx.models.families.family import Family


@dataclass(frozen=True)
class Weights:
    values: Floats
    of_sets: bool  # or else they are sampling weights, with a mean of 1

    @classmethod
    def of(cls, values: Floats, of_sets: bool) -> "Weights":
        return cls(values if of_sets or not len(values) else values / values.mean(), of_sets)

    def take(self, rows: Mask) -> "Weights":
        return self.of(self.values[rows], self.of_sets)

    def in_likelihood(self) -> Floats:
        """So that these rows' likelihood is as sharp as their information is great."""
        values = self.values
        return values if self.of_sets else values * values.sum() / (values @ values)


def sets_of(weights: Weights | None) -> Floats | float:
    return weights.values if weights and weights.of_sets else 1.0


def guess_shape(family: Family, eta: Floats, y: Floats, weights: Weights | None) -> Family:
    found = family.of_sets(sets_of(weights)).guess_shape(
        eta, y, weights.values if weights else None
    )
    return replace(found, sets=1.0)


class Constant:
    """The part of the log-likelihood that has no mean in it, from the distinct responses."""

    def __init__(self, response: Floats, weights: Weights | None = None) -> None:
        self.sets: Floats | float = 1.0
        if weights is None:
            self.values, self.counts = np.unique(response, return_counts=True)
            return
        columns = [np.unique(own, return_inverse=True) for own in (response, weights.values)]
        codes, size = combine([(at, len(own)) for own, at in columns], len(response))
        rows = representatives(codes, size)
        self.values = response[rows]
        self.counts = sum_by(codes, None if weights.of_sets else weights.values, size)
        self.sets = sets_of(weights.take(rows))

    def of(self, family: Family) -> float:
        return float(self.counts @ family.of_sets(self.sets).constant(self.values))
