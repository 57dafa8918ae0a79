"""The Laplace approximation to the likelihood, with its exact gradient.

The parameters are the fixed effects, the standard deviations and the family's shape. The
objective is even in each standard deviation, so these are searched without bounds and zero is an
ordinary point. Without random terms it is the likelihood itself.
"""

from dataclasses import dataclass

import numpy as np

from fishidx.arrays import Floats
from fishidx.errors import ModelError
from fishidx.models.blocks import BlockMatrix
from fishidx.models.families.base import Derivatives, Family
from fishidx.models.minimize import difference_columns
from fishidx.models.random_effects import Groups, Precision, over_sd
from fishidx.models.sample import Cells

_MODE_TOLERANCE = 1e-6  # what is left of the last step is allowed for to first order
_SHAPE_STEP = 1e-4


@dataclass(frozen=True)
class Mode:
    """The effects u, on the scale of their standard deviations, and the fit there."""

    u: Floats
    eta: Floats
    unit: Derivatives  # for one observation of each cell
    value: float  # the penalised log-likelihood, without its constant
    totals: Floats  # Z' score


class Laplace:
    """Minus the log-likelihood. It keeps the last mode, from which the next is a short step."""

    def __init__(
        self,
        matrix: BlockMatrix,
        groups: Groups | None,
        cells: Cells,
        family: Family,
        response: Floats,
    ) -> None:
        self.matrix, self.groups, self.cells, self.family = matrix, groups, cells, family
        self.n_sd = len(groups.sizes) if groups else 0
        # The constant needs the single responses, which the cells have averaged away.
        self.values, self.counts = np.unique(response, return_counts=True)
        self.u = np.zeros(groups.total if groups else 0)
        self.precision: Precision | None = None

    def split(self, x: Floats) -> tuple[Floats, Floats, Family]:
        beta, sd, shape = np.split(x, [self.matrix.width, self.matrix.width + self.n_sd])
        return beta, sd, self.family.with_shape(shape)

    def evaluate(self, x: Floats) -> tuple[float, Floats]:
        beta, sd, family = self.split(x)
        fixed = self.matrix.times(beta)
        fixed += self.cells.offset
        if self.groups is None:
            self.mode = self._at(fixed, self.u, sd, family)
            value, spread, drift = -self.mode.value, 0.0, 0.0
            residual, by_sd = -self.cells.weight * self.mode.unit.score, np.zeros(0)
        else:
            value, residual, by_sd, spread, drift = self._integrate(self.groups, fixed, sd, family)
        by_shape = [self._shape_slope(family, j, spread, drift) for j in range(len(family.shape))]
        gradient = np.concatenate([self.matrix.transpose_times(residual), by_sd, by_shape])
        return value - float(self.counts @ family.constant(self.values)), gradient

    def _integrate(
        self, groups: Groups, fixed: Floats, sd: Floats, family: Family
    ) -> tuple[float, Floats, Floats, Floats, Floats]:
        """The value, its slopes in each linear predictor and each sd, and what the shape needs."""
        weight, level_sd = self.cells.weight, groups.per_level(sd)
        precision, rest = self._find_mode(groups, fixed, sd, family)
        mode = self.mode
        spread = precision.variances()
        # The log-determinant's slope in eta; and, through the adjoint, in the mode that moves.
        pull = family.curvature_slope(mode.eta, self.cells.response, mode.unit.curvature)
        pull = pull * spread
        pull *= 0.5
        pulled = level_sd * groups.transpose_times(weight * pull)
        adjoint = precision.solve(pulled) - rest
        drift = groups.times(level_sd * adjoint)
        residual = pull - mode.unit.score
        residual -= mode.unit.curvature * drift
        residual *= weight
        through_eta = mode.u * groups.transpose_times(residual) + adjoint * mode.totals
        shrinkage = over_sd(groups.per_term(1 - precision.inverse_diagonal), sd)
        value = 0.5 * precision.log_determinant - mode.value + float(pulled @ rest)
        return value, residual, groups.per_term(through_eta) + shrinkage, spread, drift

    def _shape_slope(
        self, family: Family, j: int, spread: Floats | float, drift: Floats | float
    ) -> float:
        """By a central difference at fixed linear predictors, which needs no new mode."""

        def value(change: float) -> float:
            moved = family.with_shape(family.shape + change * np.eye(len(family.shape))[j])
            kernel, score, curvature = moved.derivatives(self.mode.eta, self.cells.response)
            each = 0.5 * spread * curvature + drift * score - kernel
            return float(self.cells.weight @ each - self.counts @ moved.constant(self.values))

        return (value(_SHAPE_STEP) - value(-_SHAPE_STEP)) / (2 * _SHAPE_STEP)

    def _at(self, fixed: Floats, u: Floats, sd: Floats, family: Family) -> Mode:
        eta, weight = fixed, self.cells.weight
        if self.groups:
            eta = self.groups.times(self.groups.per_level(sd) * u)
            eta += fixed
        unit = family.derivatives(eta, self.cells.response)
        totals = self.groups.transpose_times(weight * unit.score) if self.groups else u
        return Mode(u, eta, unit, float(weight @ unit.kernel - 0.5 * u @ u), totals)

    def _find_mode(
        self, groups: Groups, fixed: Floats, sd: Floats, family: Family
    ) -> tuple[Precision, Floats]:
        """Newton steps that reuse the last factorisation for as long as it serves."""
        level_sd = groups.per_level(sd)
        mode = self._at(fixed, self.u, sd, family)
        precision, fresh, last = self.precision, False, np.inf
        if precision is not None and np.abs(sd - precision.sd).max() > 0.02 * np.abs(sd).max():
            precision = None
        for _ in range(200):
            if precision is None:
                precision, fresh = self._factorise(groups, mode, sd)
            step = precision.solve(level_sd * mode.totals - mode.u)
            size = np.abs(step).max()
            if size < _MODE_TOLERANCE and fresh:
                self.mode, self.u, self.precision = mode, mode.u, precision
                return precision, step
            if not fresh and (size < _MODE_TOLERANCE or size > 0.2 * last) and last > 0:
                precision, last = None, 0.0
                continue
            mode, fresh, last = self._improve(mode, step, fixed, sd, family), False, size
        raise ModelError("the random effects did not converge")

    def _factorise(self, groups: Groups, mode: Mode, sd: Floats) -> tuple[Precision, bool]:
        """H, and whether it is exact: far from the mode, a likelihood need not be concave."""
        weights = self.cells.weight * mode.unit.curvature
        try:
            return Precision(groups, groups.products(weights), sd), True
        except (ModelError, np.linalg.LinAlgError):
            return Precision(groups, groups.products(np.abs(weights)), sd), False

    def _improve(self, mode: Mode, step: Floats, fixed: Floats, sd: Floats, family: Family) -> Mode:
        for _ in range(50):
            trial = self._at(fixed, mode.u + step, sd, family)
            if trial.value >= mode.value - 1e-12 * (1 + abs(mode.value)):
                return trial
            step = step / 2
        raise ModelError("the random effects did not converge")

    def hessian(self, x: Floats, gradient: Floats) -> Floats:
        """Exact, but for the log-determinant's small share in the fixed effects' block."""
        p = self.matrix.width
        weights = self.cells.weight * self.mode.unit.curvature
        hessian = np.zeros((len(x), len(x)))
        hessian[:p, :p] = self.matrix.gram(weights)
        if self.groups and self.precision:
            level_sd = self.groups.per_level(self.precision.sd)[:, None]
            cross = level_sd * self.groups.cross_design(self.matrix, weights)
            hessian[:p, :p] -= cross.T @ self.precision.solve(cross)
        return self.differences(x, gradient, hessian, np.arange(p, len(x)))

    def differences(self, x: Floats, gradient: Floats, hessian: Floats, columns: Floats) -> Floats:
        """Replace columns of the Hessian by differences, each taken from the present mode."""
        here = self.mode, self.u, self.precision

        def nearby(moved: Floats) -> tuple[float, Floats]:
            answer = self.evaluate(moved)
            self.mode, self.u, self.precision = here
            return answer

        return difference_columns(nearby, x, gradient, hessian, columns)
