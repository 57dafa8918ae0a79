"""The penalised columns of a smooth. A penalty is a normal prior on their coefficients."""

import numpy as np
import pandas as pd

from fishidx.base.arrays import Floats
from fishidx.models.latent.priors import LatentTerm, Parameter
from fishidx.models.matrices.blocks import BlockMatrix
from fishidx.models.matrices.design import SmoothAxis, TermLayout


class Curves(LatentTerm):
    """One curve, or one for each level of `by`. Each has a parameter for each of its penalties."""

    is_curve = True

    def __init__(self, layout: TermLayout, matrix: BlockMatrix) -> None:
        axis, *by = layout.axes
        assert isinstance(axis, SmoothAxis)
        basis, self.term = axis.coding.basis, layout.term
        self.levels = by[0].labels if by else [""]
        self.columns = layout.columns.reshape(-1, len(self.levels))[~basis.free].ravel()
        self.penalties = basis.penalties[:, ~basis.free]
        self.size, self.to_rows = len(self.columns), matrix.keep(self.columns)
        self.parameters = [
            Parameter(f"{layout.term.name} {level} {i}")
            for level in self.levels
            for i in range(len(self.penalties))
        ]

    def new_rows(self, cells: pd.DataFrame, design_rows: Floats) -> Floats:
        return design_rows[:, self.columns]

    def scale(self, theta: Floats) -> tuple[Floats, Floats]:
        """A coefficient's precision is the sum of each penalty over its parameter squared."""
        own = theta.reshape(len(self.levels), -1)
        own = np.where(np.abs(own) < 1e-50, 1e-50, own)
        parts = self.penalties.T[:, None] / own**2  # columns by levels by penalties
        scale = parts.sum(axis=2) ** -0.5
        slopes = scale[..., None] ** 3 * parts / own
        spread = slopes[:, :, None, :] * np.eye(len(self.levels))[:, :, None]
        return scale.ravel(), spread.reshape(self.size, len(theta))
