"""The Laplace approximation to the likelihood, with its exact gradient.

The parameters are the fixed effects, the standard deviations and the family's shape. The
objective is even in each standard deviation, so these are searched without bounds and zero is an
ordinary point. Without random terms it is the likelihood itself.
"""

from dataclasses import dataclass

import numpy as np

from fishidx.base.arrays import Floats, ratio
from fishidx.base.errors import ModelError
from fishidx.models.families.family import Derivatives, Family
from fishidx.models.latent.random_effects import Groups, Precision, over_sd
from fishidx.models.matrices.blocks import BlockMatrix
from fishidx.models.sample import Cells
from fishidx.models.solvers.minimize import difference_columns, solve_positive

_SHAPE_STEP = 1e-4
_PIECE = 16_384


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
        self.tolerance = 1e-8  # of the mode; the step that is left is allowed for to first order
        self.matrix, self.groups, self.cells, self.family = matrix, groups, cells, family
        self.n_sd = len(groups.sizes) if groups else 0
        # The constant needs the single responses, which the cells have averaged away.
        self.values, self.counts = np.unique(response, return_counts=True)
        self.u = np.zeros(groups.total if groups else 0)
        self.precision: Precision | None = None
        self.beta = np.zeros(matrix.width)  # where the last mode was found
        self.effects_by_beta: Floats | None = None  # how the effects move with it

    def split(self, x: Floats) -> tuple[Floats, Floats, Family]:
        p, end = self.matrix.width, self.matrix.width + self.n_sd
        return x[:p], x[p:end], self.family.with_shape(x[end:]) if len(x) > end else self.family

    def evaluate(self, x: Floats) -> tuple[float, Floats]:
        beta, sd, family = self.split(x)
        fixed = self.matrix.times(beta)
        fixed += self.cells.offset
        spread: Floats | float
        drift: Floats | float
        if self.groups is None:
            self.mode = self._at(fixed, self.u, sd, family)
            value, spread, drift = -self.mode.value, 0.0, 0.0
            residual, by_sd = -self.cells.weight * self.mode.unit.score, np.zeros(0)
        else:
            found = self._find_mode(
                self.groups, fixed, self._guess(self.groups, beta, sd), sd, family
            )
            self.beta = beta
            value, residual, by_sd, spread, drift = self._integrate(self.groups, *found, family)
        by_shape = [self._shape_slope(family, j, spread, drift) for j in range(len(family.shape))]
        gradient = np.concatenate([self.matrix.transpose_times(residual), by_sd, by_shape])
        return value - float(self.counts @ family.constant(self.values)), gradient

    def _integrate(
        self, groups: Groups, precision: Precision, rest: Floats, family: Family
    ) -> tuple[float, Floats, Floats, Floats, Floats]:
        """The value, its slopes in each linear predictor and each sd, and what the shape needs."""
        weight, mode, sd = self.cells.weight, self.mode, precision.sd
        level_sd = groups.per_level(sd)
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
        unit = _in_pieces(family, eta, self.cells.response)
        totals = self.groups.transpose_times(weight * unit.score) if self.groups else u
        return Mode(u, eta, unit, float(weight @ unit.kernel - 0.5 * u @ u), totals)

    def _guess(self, groups: Groups, beta: Floats, sd: Floats) -> Floats:
        """The last effects, moved with the fixed effects. They change little when their sd does."""
        if self.precision is None:
            return self.u
        before, now = groups.per_level(self.precision.sd), groups.per_level(sd)
        effects = before * self.u
        if self.effects_by_beta is not None:
            effects += self.effects_by_beta @ (beta - self.beta)
        return np.where(np.abs(now - before) < 0.7 * np.abs(now), ratio(effects, now), self.u)

    def _find_mode(
        self, groups: Groups, fixed: Floats, guess: Floats, sd: Floats, family: Family
    ) -> tuple[Precision, Floats]:
        """H at the mode, and the step that is left. A factorisation is reused while it serves."""
        level_sd, precision = groups.per_level(sd), self.precision
        if precision and np.abs(sd - precision.sd).max() > 0.02 * np.abs(sd).max():
            precision = None
        mode, fresh, last = self._at(fixed, guess, sd, family), False, np.inf
        for _ in range(200):
            if precision is None:
                precision, fresh = self._factorise(groups, mode, sd)
            step = precision.solve(level_sd * mode.totals - mode.u)
            size = np.abs(step * np.maximum(np.abs(level_sd), 1)).max()
            if size < self.tolerance and fresh:
                self.mode, self.u, self.precision = mode, mode.u, precision
                return precision, step
            if not fresh and (size < self.tolerance or size > 0.1 * last) and last > 0:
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

    def warm_up(self, x: Floats) -> Floats:
        """A start near the optimum, by Schall's (1991) fixed point for each variance.

        Newton's method is poor on a standard deviation that is far off; this is quick there.
        """
        if self.groups is None:
            return x
        p, tolerance, self.tolerance = self.matrix.width, self.tolerance, 0.02
        best, lowest = x, np.inf
        for _ in range(4):
            value, gradient = self.evaluate(x)
            if not value < lowest or self.precision is None:
                break
            best, lowest, x = x, value, x.copy()
            step = solve_positive(self._fixed_block(), gradient[:p])
            x[:p] -= step / max(np.abs(step).max(), 1)
            used = self.groups.per_term(1 - self.precision.inverse_diagonal)
            growth = np.clip(
                np.sqrt(np.nan_to_num(ratio(self.groups.per_term(self.u**2), np.abs(used)))),
                0.6,
                1.8,
            )
            x[p : p + self.n_sd] *= growth
            if np.abs(growth - 1).max() < 0.1:
                best = x
                break
        self.tolerance = tolerance
        return best

    def _fixed_block(self) -> Floats:
        """The fixed effects' Hessian, but for the log-determinant's small share in it."""
        weights = self.cells.weight * self.mode.unit.curvature
        block = self.matrix.gram(weights)
        if self.groups and self.precision:
            level_sd = self.groups.per_level(self.precision.sd)[:, None]
            cross = level_sd * self.groups.cross_design(self.matrix, weights)
            solved = self.precision.solve(cross)
            self.effects_by_beta = -level_sd * solved
            block -= cross.T @ solved
        return block

    def hessian(self, x: Floats, gradient: Floats, exact: bool) -> Floats:
        p = self.matrix.width
        hessian = np.zeros((len(x), len(x)))
        hessian[:p, :p] = self._fixed_block()
        return self.differences(
            x, gradient, hessian, np.arange(0 if exact and self.groups else p, len(x))
        )

    def differences(self, x: Floats, gradient: Floats, hessian: Floats, columns: Floats) -> Floats:
        """Replace columns of the Hessian by differences, each taken from the present mode."""
        here = self.mode, self.u, self.precision, self.beta, self.tolerance

        def nearby(moved: Floats) -> tuple[float, Floats]:
            self.tolerance = min(10 * self.tolerance, 1e-5)  # well below the difference itself
            answer = self.evaluate(moved)
            self.mode, self.u, self.precision, self.beta, self.tolerance = here
            return answer

        return difference_columns(nearby, x, gradient, hessian, columns)


def _in_pieces(family: Family, eta: Floats, y: Floats) -> Derivatives:
    """The family's derivatives, in pieces that stay in the processor's cache."""
    if len(eta) <= 16 * _PIECE:
        return family.derivatives(eta, y)
    whole = [np.empty(len(eta)) for _ in Derivatives._fields]
    for start in range(0, len(eta), _PIECE):
        at = slice(start, start + _PIECE)
        for own, piece in zip(whole, family.derivatives(eta[at], y[at]), strict=True):
            own[at] = piece
    return Derivatives(*whole)
