"""The share of ½ log |F| in the fixed effects' Hessian, exactly, for crossed random intercepts.

With a the slope of a row's predictor in the fixed effects as the mode follows them, w its weight,
v its variance, S = s F^-1 s and A = Z' diag(w' a) Z, the share is

    sum((w'' v / 2 - w' drift) a a') - trace(S A S A) / 2

Differences of the gradient give the same, and take five times as long.
"""

from functools import partial

import numpy as np
from scipy import linalg

from fishidx.base import parallel
from fishidx.base.arrays import Floats
from fishidx.models.solvers.laplace import Laplace
from fishidx.models.solvers.structures.crossed import CrossedFactor, Products

_MOST_NUMBERS = 30_000_000  # kept for the trace, in single precision, since it is a small share
_STEP = 1e-3


def exact_block(objective: Laplace) -> Floats | None:
    """The fixed effects' whole Hessian at the last mode. None if it is too large for this way."""
    factor, matrix = objective.factor, objective.matrix
    if not isinstance(factor, CrossedFactor) or not (groups := factor.crossed.groups):
        return None
    size = matrix.width * (groups.n_first + groups.n_rest) * groups.n_rest
    if factor.crossed.smooths or groups.pattern or size > _MOST_NUMBERS:
        return None
    block = objective.fixed_block(len(objective.x))
    assert objective.by_x is not None
    follow, (slope, bend) = objective.by_x[:, : matrix.width], _slopes_of_weights(objective)
    direct = 0.5 * bend * factor.variances() - slope * groups.times(-objective.shift)
    mixed = groups.cross_design(matrix, direct).T @ follow
    block += matrix.gram(direct) + mixed + mixed.T + _between(groups.products(direct), follow)
    trace = _Trace(factor)

    def row(j: int) -> Floats:
        along = matrix.keep(np.array([j])).times(np.ones(1)) + groups.times(follow[:, j])
        return trace.row(groups.products(slope * along))

    rows = np.array(parallel.side_by_side([partial(row, j) for j in range(len(block))], len(slope)))
    return block - 0.5 * (rows @ rows.T)


def _slopes_of_weights(objective: Laplace) -> tuple[Floats, Floats]:
    family, cells, mode = objective.split(objective.x)[2], objective.cells, objective.mode
    above, below = (
        family.derivatives(mode.eta + step, cells.response).curvature for step in (_STEP, -_STEP)
    )
    bend = (above + below - 2 * mode.unit.curvature) / _STEP**2
    return cells.weight * (above - below) / (2 * _STEP), cells.weight * bend


def _between(products: Products, b: Floats) -> Floats:
    """b' Z'WZ b"""
    first, rest = np.split(b, [len(products.first)])
    cross = first.T @ products.cross @ rest
    return first.T * products.first @ first + cross + cross.T + rest.T @ products.rest @ rest


class _Trace:
    """S is a diagonal for the largest grouping, plus U L L' U'. U is `lift` over the identity."""

    def __init__(self, factor: CrossedFactor) -> None:
        self.diagonal = factor.first_sd**2 / factor.diagonal
        if n := len(factor.rest_sd):
            inverse = linalg.solve_triangular(factor.factor, np.eye(n), lower=True)
            self.root = (factor.rest_sd[:, None] * inverse.T).astype(np.float32)
            self.lift = (-(factor.first_sd / factor.root)[:, None] * factor.half).astype(np.float32)

    def row(self, a: Products) -> Floats:
        """The product of two such rows is trace(S A S B)."""
        alone = self.diagonal * a.first
        if not len(a.rest):
            return alone
        half = (0.5 * a.first[:, None]).astype(np.float32) * self.lift
        cross = a.cross.astype(np.float32) + half
        inner = self.lift.T @ cross
        inner = self.root.T @ (inner + inner.T + a.rest.astype(np.float32)) @ self.root
        cross += half
        cross *= np.sqrt(2 * self.diagonal, dtype=np.float32)[:, None]
        return np.concatenate([alone, (cross @ self.root).ravel(), inner.ravel()], dtype=np.float32)
