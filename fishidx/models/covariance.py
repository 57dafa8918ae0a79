"""The error of anything that is computed from a fit, by the delta method.

It has independent sources: the parameters, which the latent coefficients follow; those coefficients
given the parameters; and random levels that no row has. Fits may share a source.
"""

from collections.abc import Hashable
from dataclasses import dataclass, field
from typing import Any

import numpy as np

from fishidx.base.arrays import Floats, Ints
from fishidx.models.solvers.cholesky import Cholesky


@dataclass(frozen=True, eq=False)
class Parameters:
    covariance: Floats

    def times(self, right: Floats) -> Floats:
        return self.covariance @ right


@dataclass(frozen=True, eq=False)
class Modes:
    """The latent coefficients b have the conditional covariance s F^-1 s."""

    cholesky: Cholesky
    scale: Floats

    def times(self, right: Floats) -> Floats:
        return self.scale[:, None] * self.cholesky.solve(self.scale[:, None] * right)


@dataclass(frozen=True)
class NewLevel:
    """The standardised effects of one level of a random term."""

    name: Hashable

    def times(self, right: Floats) -> Floats:
        return right


@dataclass(frozen=True)
class Gradients:
    """Of several quantities: for each source of error, a matrix with a row for each quantity."""

    by_source: dict[Any, Floats] = field(default_factory=dict)

    def __add__(self, other: "Gradients") -> "Gradients":
        total = dict(self.by_source)
        for source, matrix in other.by_source.items():
            total[source] = matrix + total.get(source, 0.0)
        return Gradients(total)

    def __mul__(self, factors: Floats | float) -> "Gradients":
        """Each quantity times a number of its own."""
        return Gradients({s: (matrix.T * factors).T for s, matrix in self.by_source.items()})

    def combined(self, weights: Floats) -> "Gradients":
        """Those of weighted sums of the quantities, with a row of weights for each sum."""
        return Gradients({s: weights @ matrix for s, matrix in self.by_source.items()})

    def of(self, kind: type) -> "Gradients":
        return Gradients({s: matrix for s, matrix in self.by_source.items() if isinstance(s, kind)})

    def covariance(self, n: int) -> Floats:
        """Between the n quantities."""
        return sum((m @ s.times(m.T) for s, m in self.by_source.items()), np.zeros((n, n)))


@dataclass(frozen=True)
class Errors:
    """Where one fit's estimates stand among the sources. Parameters not listed are known."""

    parameters: Parameters
    free: Ints  # the parameters with an error, as numbers in the fit's x
    places: Ints  # and in `parameters`
    follow: Floats  # the derivatives of b in them
    modes: Modes | None
    inflation: float = 1.0  # of all variances, by Pearson's dispersion

    @classmethod
    def of_modes(cls, modes: Modes) -> "Errors":
        none = np.zeros(0, np.intp)
        return cls(Parameters(np.zeros((0, 0))), none, none, np.zeros((len(modes.scale), 0)), modes)

    def by_parameters(self, by_x: Floats, through_b: Floats) -> Floats:
        """Whole derivatives. `through_b` is what comes as b follows the parameters."""
        total = np.zeros((len(by_x), len(self.parameters.covariance)))
        total[:, self.places] = by_x[:, self.free] + through_b
        return total * self.inflation**0.5

    def gradients(self, by_x: Floats, by_b: Floats) -> Gradients:
        """From the partial derivatives in the parameters and in the latent coefficients."""
        of_modes = {self.modes: by_b * self.inflation**0.5} if self.modes else {}
        whole = self.by_parameters(by_x, by_b @ self.follow)
        return Gradients({self.parameters: whole, **of_modes})

    def partial_derivatives(self, gradients: Gradients, n: int) -> tuple[Floats, Floats]:
        """The reverse of `gradients`, for n quantities. Those in x are of the free parameters."""
        whole = gradients.by_source.get(
            self.parameters, np.zeros((n, len(self.parameters.covariance)))
        )
        by_b = gradients.by_source.get(self.modes, np.zeros((n, len(self.follow))))
        by_x = whole[:, self.places] - by_b @ self.follow
        return by_x / self.inflation**0.5, by_b / self.inflation**0.5
