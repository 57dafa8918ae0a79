"""Linear mixed models, from cross-products that are formed once.

An evaluation then costs the same however many rows there are. That serves REML; and, with the
weights of a generalized model held as they are, it finds smoothing parameters quickly.
"""

from dataclasses import dataclass

import numpy as np
from scipy import linalg

from fishidx.base.arrays import Floats
from fishidx.base.errors import ModelError
from fishidx.models.matrices.blocks import BlockMatrix
from fishidx.models.sample import Cells
from fishidx.models.solvers.laplace import Latent
from fishidx.models.solvers.minimize import difference_columns
from fishidx.models.solvers.structures.structure import Factor


@dataclass(frozen=True)
class Profile:
    """Everything that follows from the latent terms' parameters in closed form."""

    beta: Floats
    unscaled_covariance: Floats
    u: Floats
    variance: float
    factor: Factor
    by_beta: Floats  # how u moves with the fixed effects
    loglik: float
    gradient: Floats


class _Linear:
    """`totals` are the weights times the responses."""

    def __init__(
        self, matrix: BlockMatrix, latent: Latent, weights: Floats, totals: Floats
    ) -> None:
        self.latent, structure = latent, latent.structure
        self.xx, self.xy = matrix.gram(weights), matrix.transpose_times(totals)
        self.zx, self.zy = (
            structure.cross_design(matrix, weights),
            structure.transpose_times(totals),
        )
        self.zz = structure.products(weights)

    def _solve(self, theta: Floats) -> tuple[Factor, Floats, Floats, Floats]:
        """F; F^-1 times Z'X and Z'y; and the fixed effects' Hessian."""
        prior = self.latent.terms.at(theta)
        factor = self.latent.structure.factorise(self.zz, prior)
        zx = prior.scale[:, None] * self.zx
        solved = factor.solve(zx)
        return factor, solved, factor.solve(prior.scale * self.zy), self.xx - zx.T @ solved

    def profile(self, theta: Floats) -> Profile:
        raise NotImplementedError

    def evaluate(self, x: Floats) -> tuple[float, Floats]:
        profile = self.profile(x)
        self._last = x.copy(), profile
        return -profile.loglik, profile.gradient

    def at_best(self, x: Floats) -> Profile:
        """A search has most often just evaluated the point where it ends."""
        return self._last[1] if np.array_equal(x, self._last[0]) else self.profile(x)

    def hessian(self, x: Floats, gradient: Floats, exact: bool) -> Floats:
        empty = np.zeros((len(x), len(x)))
        return difference_columns(self.evaluate, x, gradient, empty, np.arange(len(x)))


class Reml(_Linear):
    """The parameters are each term's scale over the residual standard deviation."""

    def __init__(self, matrix: BlockMatrix, latent: Latent, cells: Cells, response: Floats) -> None:
        self.df = len(response) - matrix.width
        self.mean = float(response.mean())  # taken out, and given back to the intercept
        self.yy = float(np.sum((response - self.mean) ** 2))
        super().__init__(matrix, latent, cells.weight, cells.weight * (cells.response - self.mean))

    def profile(self, theta: Floats) -> Profile:
        factor, solved, alone, hessian = self._solve(theta)
        prior, root = factor.prior, linalg.cho_factor(hessian)
        covariance = linalg.cho_solve(root, np.eye(len(self.xx)))
        zy = prior.scale * self.zy
        beta = covariance @ (self.xy - solved.T @ zy)
        u = alone - solved @ beta
        variance = (self.yy - beta @ self.xy - u @ zy) / self.df
        if not variance > 1e-12 * self.yy / self.df:
            raise ModelError("the random effects fit every row exactly")
        determinants = factor.log_determinant + 2 * np.log(np.diag(root[0])).sum()
        loglik = -0.5 * (determinants + self.df * (1 + np.log(2 * np.pi * variance)))
        spread = factor.inverse + np.einsum("ij,ij->i", solved @ covariance, solved)
        gradient = prior.per_scale(1 - spread - u * u / variance) @ prior.scale_slopes
        beta[0] += self.mean
        return Profile(
            beta, covariance, u, float(variance), factor, -solved, float(loglik), gradient
        )


class Working(_Linear):
    """The quadratic approximation to a generalized model at some linear predictors."""

    def profile(self, theta: Floats) -> Profile:
        factor, solved, alone, hessian = self._solve(theta)
        prior, covariance = (
            factor.prior,
            linalg.cho_solve(linalg.cho_factor(hessian), np.eye(len(hessian))),
        )
        zy = prior.scale * self.zy
        beta = covariance @ (self.xy - solved.T @ zy)
        u = alone - solved @ beta
        loglik = 0.5 * (beta @ self.xy + u @ zy - factor.log_determinant)
        gradient = prior.per_scale(1 - factor.inverse - u * u) @ prior.scale_slopes
        return Profile(beta, covariance, u, 1.0, factor, -solved, float(loglik), gradient)

    def joint_hessian(self, theta: Floats) -> Floats:
        """In the fixed effects and the parameters together, at the best fixed effects."""
        here = self.profile(theta)
        moves = np.zeros((len(here.beta), len(theta)))

        def nearby(moved: Floats) -> tuple[float, Floats]:
            there, j = self.profile(moved), int(np.argmax(moved - theta))
            moves[:, j] = (there.beta - here.beta) / (moved - theta)[j]
            return -there.loglik, there.gradient

        empty = np.zeros((len(theta), len(theta)))
        profiled = difference_columns(nearby, theta, here.gradient, empty, np.arange(len(theta)))
        fixed = np.linalg.inv(here.unscaled_covariance)
        cross = -fixed @ moves
        return np.block([[fixed, cross], [cross.T, profiled - cross.T @ moves]])
