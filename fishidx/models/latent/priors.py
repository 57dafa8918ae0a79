"""What the engine asks of a latent term, and the terms of a model taken together.

A term's coefficients are b = s u, where u is normal with precision P. Both the scale s and P follow
from a few parameters. The likelihood is even in a scale, so that zero, where the term vanishes, is
an ordinary point of the search.
"""

import itertools
from abc import ABC, abstractmethod
from collections.abc import Sequence
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np
import pandas as pd
from scipy import linalg

from fishidx.base.arrays import Floats, Ints, sum_by
from fishidx.models.matrices.blocks import BlockMatrix

FIRST_SD = 0.5


class Parameter(NamedTuple):
    name: str
    start: float = FIRST_SD
    is_scale: bool = True
    lower: float = -np.inf
    upper: float = np.inf


class Lookup(NamedTuple):
    """A map in which each row takes a few coefficients: their numbers, and their weights."""

    which: Ints
    weight: Floats

    def times(self, b: Floats) -> Floats:
        return np.einsum("ij,ij...->i...", self.weight, b[self.which])

    def transpose_times(self, values: Floats, size: int) -> Floats:
        return sum_by(self.which.ravel(), (self.weight * values[:, None]).ravel(), size)


Map = Lookup | BlockMatrix


@dataclass(frozen=True)
class Precision:
    """The entries of P, on the term's `pattern`, with a column of slopes for each parameter."""

    values: Floats
    slopes: Floats
    log_determinant: float
    determinant_slopes: Floats


class LatentTerm(ABC):
    size: int
    parameters: list[Parameter]
    to_rows: Map  # those of the fit
    is_curve = False  # whether its coefficients are columns of the design too

    @abstractmethod
    def new_rows(self, cells: pd.DataFrame, design_rows: Floats) -> Lookup | Floats | None:
        """Its map to other cells. None if it stands at zero there."""

    @property
    def named_by(self) -> list[str]:
        """The columns whose other levels would each have a coefficient that no row bears on."""
        return []

    def carried(self, earlier: "LatentTerm", b: Floats) -> Floats:
        """Coefficients to set out from, given those of the same term on nearly the same rows."""
        return b if self.is_curve else np.zeros(self.size)

    def scale(self, theta: Floats) -> tuple[Floats, Floats]:
        """s, and its slope in each parameter."""
        return np.full(self.size, theta[0]), np.ones((self.size, 1))

    def precision(self, theta: Floats) -> Precision | None:
        """None is the identity."""
        return None

    @property
    def pattern(self) -> tuple[Ints, Ints]:
        return np.arange(self.size), np.arange(self.size)

    @property
    def steps(self) -> Ints | None:
        """For a chain in time, each coefficient's step; -1 for those of all times."""
        return None

    def idle(self, theta: Floats) -> list[bool]:
        """The parameters that have no effect, since a scale is zero."""
        return [
            own.is_scale and value == 0 for own, value in zip(self.parameters, theta, strict=True)
        ]


@dataclass(frozen=True)
class Prior:
    """All the terms, at one value of their parameters."""

    theta: Floats
    scale: Floats
    scale_slopes: Floats
    pattern: tuple[Ints, Ints]
    precision: Precision | None

    def times(self, u: Floats) -> Floats:
        """P u"""
        if self.precision is None:
            return u
        rows, columns = self.pattern
        return sum_by(rows, self.precision.values * u[columns], len(u))

    def shrinkage(self, inverse: Floats) -> Floats:
        """How much of each coefficient the data decide, from the inverse of F on the pattern."""
        if self.precision is None:
            return 1 - inverse
        return 1 - sum_by(self.pattern[0], inverse * self.precision.values, len(self.scale))

    def per_scale(self, values: Floats) -> Floats:
        """values / s, for values that vanish as s^2."""
        is_zero = np.abs(self.scale) <= 1e-7 * np.abs(self.scale_slopes).max(axis=1)
        return np.divide(values, self.scale, out=np.zeros_like(values), where=~is_zero)


class LatentTerms:
    def __init__(self, terms: Sequence[LatentTerm]) -> None:
        self.terms = list(terms)
        self.slices = _slices([term.size for term in terms])
        self.own_parameters = _slices([len(term.parameters) for term in terms])
        self.parameters = [own for term in terms for own in term.parameters]
        self.size = sum(term.size for term in terms)
        self.is_scale = np.array([own.is_scale for own in self.parameters], dtype=bool)
        patterns = [np.add(t.pattern, at.start) for t, at in zip(terms, self.slices, strict=True)]
        rows, columns = np.hstack([np.zeros((2, 0), np.intp), *patterns])
        self.pattern = rows, columns

    def at(self, theta: Floats) -> Prior:
        own = [(term, theta[at]) for term, at in zip(self.terms, self.own_parameters, strict=True)]
        scales, slopes = zip(*(term.scale(values) for term, values in own), strict=True)
        precisions = [term.precision(values) for term, values in own]
        precision = self._joined(precisions) if any(precisions) else None
        return Prior(
            theta, np.concatenate(scales), linalg.block_diag(*slopes), self.pattern, precision
        )

    def _joined(self, precisions: list[Precision | None]) -> Precision:
        every = []
        for term, own in zip(self.terms, precisions, strict=True):
            none = np.zeros((term.size, len(term.parameters)))
            every.append(own or Precision(np.ones(term.size), none, 0.0, none[0]))
        return Precision(
            np.concatenate([own.values for own in every]),
            linalg.block_diag(*(own.slopes for own in every)),
            sum(own.log_determinant for own in every),
            np.concatenate([own.determinant_slopes for own in every]),
        )

    def idle(self, theta: Floats) -> Floats:
        pieces = zip(self.terms, self.own_parameters, strict=True)
        return np.array([own for term, at in pieces for own in term.idle(theta[at])], dtype=bool)


def _slices(sizes: list[int]) -> list[slice]:
    return [slice(a, b) for a, b in itertools.pairwise(np.cumsum([0, *sizes]).tolist())]
