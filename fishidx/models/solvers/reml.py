"""The restricted likelihood of a linear mixed model.

The parameters are each term's standard deviation over the residual one. The cross-products are
formed once, so an evaluation costs the same however many rows there are.
"""

from dataclasses import dataclass

import numpy as np
from scipy import linalg

from fishidx.base.arrays import Floats
from fishidx.base.errors import ModelError
from fishidx.models.latent.random_effects import Groups, Precision, over_sd
from fishidx.models.matrices.blocks import BlockMatrix
from fishidx.models.sample import Cells
from fishidx.models.solvers.minimize import difference_columns


@dataclass(frozen=True)
class Profile:
    """Everything that follows from the ratios in closed form."""

    beta: Floats
    unscaled_covariance: Floats
    u: Floats
    variance: float
    precision: Precision
    loglik: float
    gradient: Floats


class Reml:
    def __init__(self, matrix: BlockMatrix, groups: Groups, cells: Cells, response: Floats) -> None:
        self.groups = groups
        self.df = len(response) - matrix.width
        self.mean = float(response.mean())  # taken out, and given back to the intercept
        totals = cells.weight * (cells.response - self.mean)
        self.xx, self.xy = matrix.gram(cells.weight), matrix.transpose_times(totals)
        self.zx, self.zy = groups.cross_design(matrix, cells.weight), groups.transpose_times(totals)
        self.zz = groups.products(cells.weight)
        self.yy = float(np.sum((response - self.mean) ** 2))

    def profile(self, ratios: Floats) -> Profile:
        precision = Precision(self.groups, self.zz, ratios)
        level = self.groups.per_level(ratios)
        zx, zy = level[:, None] * self.zx, level * self.zy
        solved = precision.solve(zx)
        factor = linalg.cho_factor(self.xx - zx.T @ solved)
        covariance = linalg.cho_solve(factor, np.eye(len(self.xx)))
        beta = covariance @ (self.xy - solved.T @ zy)
        u = precision.solve(zy) - solved @ beta
        variance = (self.yy - beta @ self.xy - u @ zy) / self.df
        if not variance > 1e-12 * self.yy / self.df:
            raise ModelError("the random effects fit every row exactly")
        determinants = precision.log_determinant + 2 * np.log(np.diag(factor[0])).sum()
        loglik = -0.5 * (determinants + self.df * (1 + np.log(2 * np.pi * variance)))
        spread = precision.inverse_diagonal + np.einsum("ij,ij->i", solved @ covariance, solved)
        gradient = over_sd(self.groups.per_term(1 - spread - u * u / variance), ratios)
        beta[0] += self.mean
        return Profile(beta, covariance, u, float(variance), precision, float(loglik), gradient)

    def evaluate(self, x: Floats) -> tuple[float, Floats]:
        profile = self.profile(x)
        return -profile.loglik, profile.gradient

    def hessian(self, x: Floats, gradient: Floats, exact: bool) -> Floats:
        empty = np.zeros((len(x), len(x)))
        return difference_columns(self.evaluate, x, gradient, empty, np.arange(len(x)))
