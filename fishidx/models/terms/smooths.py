"""Latent terms whose coefficients are columns of the design."""

from typing import Any

import numpy as np
import pandas as pd

from fishidx.base.arrays import Floats, Ints
from fishidx.models.matrices.design import SmoothAxis, TermLayout
from fishidx.models.matrices.latent import Lookup
from fishidx.models.terms.term import LatentTerm, Parameter, Theta


class Unpenalised(LatentTerm):
    """Fixed effects under a flat prior. Integrating them out gives REML (Harville 1974)."""

    variables = ()

    def __init__(self, columns: Ints) -> None:
        self.columns, self.size, self.parameters = columns, len(columns), []

    def design(self, rows: pd.DataFrame) -> list[Lookup]:
        return []

    def scale(self, theta: Theta) -> Floats:
        return np.ones(self.size)


class PenalisedSmooth(Unpenalised):
    """A penalty is a normal prior on the coefficients that it touches (Wood 2017, section 5.8).

    There is one curve, or one for each level of `by`. Each has an SD for each of its penalties.
    """

    def __init__(self, layout: TermLayout) -> None:
        axis, *by = layout.axes
        assert isinstance(axis, SmoothAxis)
        basis, self.term, self.levels = axis.coding.basis, layout.term, by[0].labels if by else [""]
        self.by_level = layout.columns.reshape(-1, len(self.levels))  # with the straight lines
        super().__init__(self.by_level[~basis.free].ravel())
        self.penalties = basis.penalties[:, ~basis.free]
        self.parameters = [
            Parameter(f"{layout.term.name} {level} {i}")
            for level in self.levels
            for i in range(len(self.penalties))
        ]

    def scale(self, theta: Theta) -> Floats:
        """A coefficient's precision is the sum of each penalty over its variance."""
        variances = np.square(list(theta.values())).reshape(len(self.levels), -1)
        return ((self.penalties.T @ (1 / np.maximum(variances.T, 1e-100))) ** -0.5).ravel()

    def carried(self, earlier: Any, b: Floats) -> Floats:
        return b  # a refit has the same basis
