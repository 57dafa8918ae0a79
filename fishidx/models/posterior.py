"""The error of anything that is computed from a fit, by the delta method.

It has independent sources: the parameters, which the latent coefficients follow; those coefficients
given the parameters; and random levels that no row has. Parts that are fitted together share
sources.
"""

from collections.abc import Sequence
from dataclasses import dataclass, field
from typing import Any

import numpy as np

from fishidx.base.arrays import Floats, Ints
from fishidx.models.latent.priors import LatentTerm
from fishidx.models.solvers.structures.structure import Factor


@dataclass(frozen=True, eq=False)
class Parameters:
    covariance: Floats

    def between(self, slopes: Floats) -> Floats:
        return slopes @ self.covariance @ slopes.T


@dataclass(frozen=True, eq=False)
class Modes:
    """The latent coefficients b."""

    factor: Factor
    scale: Floats  # s; under REML, times the residual standard deviation
    b: Floats
    by_parameters: Floats  # how they follow
    shift: Floats  # from their mode to their mean

    def between(self, slopes: Floats) -> Floats:
        scaled = slopes * self.scale
        return scaled @ self.factor.solve(np.ascontiguousarray(scaled.T))


@dataclass(frozen=True)
class Unsampled:
    """One level of a random term."""

    name: tuple[object, ...]
    sd: float

    def between(self, slopes: Floats) -> Floats:
        return slopes @ slopes.T * self.sd**2


@dataclass(frozen=True)
class Slopes:
    """Of one quantity, in each source of error."""

    by_source: dict[Any, Floats] = field(default_factory=dict)

    def __add__(self, other: "Slopes") -> "Slopes":
        total = dict(self.by_source)
        for source, own in other.by_source.items():
            total[source] = own + total.get(source, 0.0)
        return Slopes(total)

    def __mul__(self, factor: float) -> "Slopes":
        return Slopes({source: own * factor for source, own in self.by_source.items()})

    def of(self, kind: type) -> "Slopes":
        return Slopes({k: own for k, own in self.by_source.items() if isinstance(k, kind)})


def covariance_of(quantities: Sequence[Slopes]) -> Floats:
    total = np.zeros((len(quantities), len(quantities)))
    for source in dict.fromkeys(source for own in quantities for source in own.by_source):
        which = [i for i, own in enumerate(quantities) if source in own.by_source]
        total[np.ix_(which, which)] += source.between(
            np.array([quantities[i].by_source[source] for i in which])
        )
    return total


@dataclass(frozen=True)
class Posterior:
    """Where one part's coefficients stand among the sources. -1 is nowhere."""

    parameters: Parameters
    of_columns: Ints  # each column of the design, among the parameters
    of_shape: Ints
    modes: Modes | None = None
    terms: Sequence[tuple[LatentTerm, slice]] = ()

    def by_parameters(self, by_design: Floats, by_shape: Floats) -> Floats:
        """Slopes in the parameters, a row for each of these, with the latent coefficients held."""
        slopes = np.zeros((len(by_design), len(self.parameters.covariance)))
        for where, own in ((self.of_columns, by_design), (self.of_shape, by_shape)):
            slopes[:, where[where >= 0]] = own[:, where >= 0]
        return slopes

    def slopes(self, by_design: Floats, by_shape: Floats, by_latent: Floats) -> Slopes:
        own = self.by_parameters(by_design[None], by_shape[None])[0]
        if self.modes is None:
            return Slopes({self.parameters: own})
        return Slopes(
            {self.parameters: own + by_latent @ self.modes.by_parameters, self.modes: by_latent}
        )
