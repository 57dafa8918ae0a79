"""Gaussian random fields on a mesh, by the SPDE method of Lindgren, Rue and Lindstrom (2011).

With C the mesh's mass matrix, G its stiffness matrix and kappa = sqrt(8) / range,

    Q = K C^-1 K / (4 pi kappa^2),    K = kappa^2 C + G,

is the precision of a Matern field of smoothness 1 and variance 1 at the vertices.
"""

import math
from collections.abc import Hashable, Sequence
from typing import Any, Protocol

import numpy as np
import pandas as pd
from scipy import sparse

from fishidx.base.arrays import Floats, Ints
from fishidx.base.labels import codes_of, find_labels
from fishidx.models.matrices.latent import Lookup
from fishidx.models.terms.term import LatentTerm, Parameter, Precision, Theta, correlation

X, Y = "(x)", "(y)"  # the columns of positions in km, among the trips and the cells

_RANGE = "The range is at the edge of what the mesh and the area can show"
_RHO = correlation("rho", 0.3, "`rho` is at its limit. Try `spatiotemporal: random-walk` or `none`")
_RUNS_OFF = "The anisotropy has run to its limit. Leave `anisotropy` out"
_ANISOTROPY = [Parameter(name, 0.0, (-4.0, 4.0), _RUNS_OFF, True) for name in ("h1", "h2")]


class Geometry(Protocol):
    """A mesh whose vertices are in an order that keeps neighbours close."""

    @property
    def mass(self) -> Floats:
        """The diagonal of C."""

    @property
    def stiffness(self) -> tuple[sparse.csr_array, ...]:
        """G is these three times the first, the off-diagonal and the last entry of H^-1."""

    @property
    def typical_edge(self) -> float: ...

    def locate(self, points: Floats) -> tuple[Ints, Floats]:
        """The corners of each point's triangle, and its weights on them."""


class Matern:
    """The correlation in space, which fields may share. The range is on the log scale."""

    def __init__(self, mesh: Geometry, trips: pd.DataFrame, anisotropy: bool) -> None:
        self.mesh, edge = mesh, mesh.typical_edge
        extent = max(float(np.hypot(*np.ptp(trips[[X, Y]].to_numpy(), axis=0))), edge)
        start, lower, upper = np.log([max(extent / 6, 2 * edge), edge / 10, 20 * extent])
        self.range = "range"
        self.parameters = [Parameter(self.range, start, (lower, upper), _RANGE)]
        self.parameters += _ANISOTROPY * anisotropy
        self._recent: dict[tuple[float, ...], Precision] = {}  # each field asks for the same few

    def precision(self, theta: Theta) -> Precision:
        key = tuple(theta[parameter.name] for parameter in self.parameters)
        if (precision := self._recent.get(key)) is None:
            precision = self._precision(*key)
            self._recent = dict([*self._recent.items(), (key, precision)][-8:])
        return precision

    def _precision(self, log_range: float, h1: float = 0.0, h2: float = 0.0) -> Precision:
        kappa2, mass = 8 * math.exp(-2 * log_range), self.mesh.mass
        (_, _), (_, last) = stretch = anisotropy_matrix(h1, h2)
        xx, xy, yy = self.mesh.stiffness
        k = sparse.diags_array(kappa2 * mass) + last * xx - h2 * xy + stretch[0, 0] * yy
        return Precision(k @ sparse.diags_array(1 / (4 * math.pi * kappa2 * mass)) @ k)


def anisotropy_matrix(h1: float, h2: float) -> Floats:
    """H, whose determinant is 1. Along an eigenvector the range is times the eigenvalue's root."""
    return np.array([[math.exp(h1), h2], [h2, (1 + h2 * h2) * math.exp(-h1)]])


class SpatialField(LatentTerm):
    """A field that is the same in every year."""

    description = "spatial field"

    def __init__(self, matern: Matern, sd: str = "sd_spatial", n_times: int = 1) -> None:
        self.matern, self.sd, self.n_vertices = matern, sd, len(matern.mesh.mass)
        self.size, self.parameters = n_times * self.n_vertices, [Parameter(sd), *matern.parameters]

    def design(self, rows: pd.DataFrame) -> list[Lookup]:
        if X not in rows:
            return []
        corners, weights = self.matern.mesh.locate(rows[[X, Y]].to_numpy())
        return list(map(Lookup, corners.T.astype(np.intp, "C"), weights.T.copy()))

    def scale(self, theta: Theta) -> Floats:
        return np.full(self.size, theta[self.sd])

    def precision(self, theta: Theta) -> tuple[Precision, Precision]:
        return Precision(self.between_times(theta)), self.matern.precision(theta)

    def between_times(self, theta: Theta) -> Floats:
        return np.eye(1)

    def carried(self, earlier: Any, b: Floats) -> Floats:
        is_alike = earlier.matern.mesh is self.matern.mesh and len(b) >= self.size
        return b[: self.size] if is_alike else np.zeros(self.size)


class SpatiotemporalField(SpatialField):
    """A field for each time, which is `iid`, `ar1` or a `random-walk`."""

    description = "spatiotemporal fields"

    def __init__(self, matern: Matern, column: str, times: Sequence[str], kind: str) -> None:
        super().__init__(matern, "sd_spatiotemporal", len(times))
        self.column, self.times, self.kind = column, times, kind
        self.parameters += [_RHO] * (kind == "ar1")

    def design(self, rows: pd.DataFrame) -> list[Lookup]:
        if not (lookups := super().design(rows)):
            return []
        codes, labels = codes_of(rows[self.column])
        first = find_labels(labels, self.times)[codes] * self.n_vertices
        return [Lookup(first + corner, weight) for corner, weight in lookups]

    def between_times(self, theta: Theta) -> Floats:
        """Each row of `innovations` turns the fields into one independent field of variance 1."""
        rho = math.tanh(theta.get("rho", 0.0))
        before = np.eye(len(self.times), k=-1)
        innovations = np.eye(len(self.times)) - before * (1 if self.kind == "random-walk" else rho)
        innovations[1:] /= math.sqrt(1 - rho * rho)
        return innovations.T @ innovations

    @property
    def blocks(self) -> tuple[Hashable, np.ndarray]:
        return "times", np.repeat(np.arange(len(self.times)), self.n_vertices)
