"""The Laplace approximation to the likelihood, with its exact gradient.

The parameters are the fixed effects, those of the latent terms, and the family's shape. Without
latent terms it is the likelihood itself.
"""

import copy
from dataclasses import dataclass

import numpy as np

from fishidx.base.arrays import Floats, Ints, ratio
from fishidx.base.errors import ModelError
from fishidx.models.families.family import Derivatives, Family
from fishidx.models.latent.priors import LatentTerms, Prior
from fishidx.models.matrices.blocks import BlockMatrix
from fishidx.models.sample import Cells
from fishidx.models.solvers.minimize import DIFFERENCE, difference_columns, solve_positive
from fishidx.models.solvers.structures.structure import Factor, Structure
from fishidx.models.weights import Constant, Weights

_SHAPE_STEP = 1e-4
_PIECE = 16_384
_RIDGE = 1e-3  # on a range or a correlation, which has no effect once its field has vanished


@dataclass(frozen=True)
class Mode:
    """The latent coefficients u, on the scale of their prior, and the fit there."""

    u: Floats
    eta: Floats
    unit: Derivatives  # for one observation of each cell
    value: float  # the penalised log-likelihood, without its constant
    totals: Floats  # Z' score
    pulled_back: Floats  # P u


@dataclass(frozen=True)
class Latent:
    terms: LatentTerms
    structure: Structure


class Laplace:
    """Minus the log-likelihood. It keeps the last mode, from which the next is a short step."""

    def __init__(
        self,
        matrix: BlockMatrix,
        latent: Latent | None,
        cells: Cells,
        family: Family,
        response: Floats,
        weights: Weights | None = None,
    ) -> None:
        self.tolerance = 1e-8  # of the mode; the step that is left is allowed for to first order
        self.matrix, self.latent, self.cells, self.family = matrix, latent, cells, family
        self.parameters = latent.terms.parameters if latent else []
        # The constant needs the single responses, which the cells have averaged away.
        self.response, self.weights = response, weights
        self.constant = Constant(response, weights)
        self.u = np.zeros(latent.terms.size if latent else 0)
        self.factor: Factor | None = None
        self.x = np.zeros(0)  # where the last mode was found
        self.by_x: Floats | None = None  # how the coefficients b move with it
        self.shift = self.u  # from the mode of b to its mean
        self.likely: Floats | None = None  # the first Hessian, but for the fixed effects

    def split(self, x: Floats) -> tuple[Floats, Floats, Family]:
        p, end = self.matrix.width, self.matrix.width + len(self.parameters)
        return x[:p], x[p:end], self.family.with_shape(x[end:]) if len(x) > end else self.family

    def bounds(self) -> tuple[Floats, Floats]:
        free = [(-np.inf, np.inf)] * self.matrix.width
        lower, upper = np.array(
            [*free, *(own[-2:] for own in self.parameters), *self.family.bounds]
        ).T
        return lower, upper

    @property
    def b(self) -> Floats:
        return self.factor.prior.scale * self.u if self.factor else self.u

    def evaluate(self, x: Floats) -> tuple[float, Floats]:
        beta, theta, family = self.split(x)
        fixed = self.matrix.times(beta)
        fixed += self.cells.offset
        spread: Floats | float
        drift: Floats | float
        if self.latent is None:
            unit = _in_pieces(family, fixed, self.cells.response)
            self.mode = Mode(
                self.u, fixed, unit, float(self.cells.weight @ unit.kernel), self.u, self.u
            )
            value, spread, drift = -self.mode.value, 0.0, 0.0
            residual, by_theta = -self.cells.weight * unit.score, np.zeros(0)
        else:
            prior = self.latent.terms.at(theta)
            found = self._find_mode(
                self.latent.structure, fixed, self._guess(x, prior), prior, family
            )
            self.x = x
            value, residual, by_theta, spread, drift = self._integrate(
                self.latent.structure, *found, family
            )
        by_shape = [self._shape_slope(family, j, spread, drift) for j in range(len(family.shape))]
        gradient = np.concatenate([self.matrix.transpose_times(residual), by_theta, by_shape])
        return value - self.constant.of(family), gradient

    def _integrate(
        self, structure: Structure, factor: Factor, rest: Floats, family: Family
    ) -> tuple[float, Floats, Floats, Floats, Floats]:
        """The value, its slopes in each linear predictor and in theta, and what the shape needs."""
        weight, mode, prior = self.cells.weight, self.mode, factor.prior
        spread = factor.variances()
        # The log-determinant's slope in eta; and, through the adjoint, in the mode that moves.
        pull = family.pull(mode.eta, self.cells.response, mode.unit.curvature, spread)
        pulled = prior.scale * structure.transpose_times(weight * pull)
        adjoint = factor.solve(pulled) - rest
        self.shift = -prior.scale * adjoint
        drift = structure.times(-self.shift)
        residual = pull - mode.unit.score
        residual -= mode.unit.curvature * drift
        residual *= weight
        by_scale = mode.u * structure.transpose_times(residual) + adjoint * mode.totals
        by_theta = (
            by_scale + prior.per_scale(prior.shrinkage(factor.inverse))
        ) @ prior.scale_slopes
        value = 0.5 * factor.log_determinant - mode.value + float(pulled @ rest)
        if (precision := prior.precision) is not None:
            rows, columns = prior.pattern
            by_entry = 0.5 * factor.inverse + (0.5 * mode.u - adjoint)[rows] * mode.u[columns]
            by_theta += by_entry @ precision.slopes - 0.5 * precision.determinant_slopes
            value -= 0.5 * precision.log_determinant
        return value, residual, by_theta, spread, drift

    def _shape_slope(
        self, family: Family, j: int, spread: Floats | float, drift: Floats | float
    ) -> float:
        """By a central difference at fixed linear predictors, which needs no new mode."""

        def value(change: float) -> float:
            moved = family.with_shape(family.shape + change * np.eye(len(family.shape))[j])
            kernel, score, curvature = moved.derivatives(self.mode.eta, self.cells.response)
            each = 0.5 * spread * curvature + drift * score - kernel
            return float(self.cells.weight @ each) - self.constant.of(moved)

        return (value(_SHAPE_STEP) - value(-_SHAPE_STEP)) / (2 * _SHAPE_STEP)

    def at(self, fixed: Floats, u: Floats, prior: Prior, family: Family) -> Mode:
        assert self.latent is not None
        eta, weight, pulled_back = (
            self.latent.structure.times(prior.scale * u),
            self.cells.weight,
            prior.times(u),
        )
        eta += fixed
        unit = _in_pieces(family, eta, self.cells.response)
        totals = self.latent.structure.transpose_times(weight * unit.score)
        return Mode(
            u, eta, unit, float(weight @ unit.kernel - 0.5 * u @ pulled_back), totals, pulled_back
        )

    def _guess(self, x: Floats, prior: Prior) -> Floats:
        """The last coefficients, moved with the parameters. A scale hardly moves them."""
        if self.factor is None:
            return self.u
        before, now, b = self.factor.prior.scale, prior.scale, self.b
        if self.by_x is not None:
            change = x - self.x
            if np.abs(change[self.matrix.width :]).max() > 0.3:  # too far for a straight line
                change[self.matrix.width :] = 0
            b = b + self.by_x @ change
        return np.where(np.abs(now - before) < 0.7 * np.abs(now), ratio(b, now), self.u)

    def _find_mode(
        self, structure: Structure, fixed: Floats, guess: Floats, prior: Prior, family: Family
    ) -> tuple[Factor, Floats]:
        """F at the mode, and the step that is left. A factorisation is reused while it serves."""
        factor, theta = self.factor, prior.theta
        if factor and np.abs(theta - factor.prior.theta).max() > 0.02 * np.abs(theta).max():
            factor = None
        mode, fresh, last = self.at(fixed, guess, prior, family), False, np.inf
        for _ in range(200):
            if factor is None:
                factor, fresh = self._factorise(structure, mode, prior)
            step = factor.solve(prior.scale * mode.totals - mode.pulled_back)
            size = np.abs(step * np.maximum(np.abs(prior.scale), 1)).max()
            if size < self.tolerance and fresh:
                self.mode, self.u, self.factor = mode, mode.u, factor
                return factor, step
            if not fresh and (size < self.tolerance or size > 0.1 * last) and last > 0:
                factor, last = None, 0.0
                continue
            mode, fresh, last = self._improve(mode, step, fixed, prior, family), False, size
        raise ModelError("the random effects did not converge")

    def _factorise(self, structure: Structure, mode: Mode, prior: Prior) -> tuple[Factor, bool]:
        """F, and whether it is exact: far from the mode, a likelihood need not be concave."""
        weight, curvature = self.cells.weight, mode.unit.curvature
        try:
            return structure.factorise(structure.products(weight * curvature), prior), True
        except (ModelError, np.linalg.LinAlgError):
            return structure.factorise(structure.products(weight * np.abs(curvature)), prior), False

    def _improve(
        self, mode: Mode, step: Floats, fixed: Floats, prior: Prior, family: Family
    ) -> Mode:
        for _ in range(50):
            trial = self.at(fixed, mode.u + step, prior, family)
            if trial.value >= mode.value - 1e-12 * (1 + abs(mode.value)):
                return trial
            step = step / 2
        raise ModelError("the random effects did not converge")

    def warm_up(self, x: Floats) -> Floats:
        """A start near the optimum, by Schall's (1991) fixed point for each variance.

        Newton's method is poor on a standard deviation that is far off; this is quick there.
        """
        if self.latent is None:
            return x
        p, tolerance, self.tolerance = self.matrix.width, self.tolerance, 0.02
        best, lowest = x, np.inf
        for _ in range(4):
            value, gradient = self.evaluate(x)
            if not value < lowest or self.factor is None:
                break
            best, lowest, x = x, value, x.copy()
            step = solve_positive(self.fixed_block(len(x)), gradient[:p])
            x[:p] -= step / max(np.abs(step).max(), 1)
            prior = self.factor.prior
            shown, used = (
                prior.per_scale(own) @ prior.scale_slopes
                for own in (self.u * self.mode.pulled_back, prior.shrinkage(self.factor.inverse))
            )
            growth = np.clip(np.sqrt(np.abs(np.nan_to_num(ratio(shown, used)))), 0.6, 1.8)
            growth = np.where(self.latent.terms.is_scale, growth, 1.0)
            x[p : p + len(growth)] *= growth
            if np.abs(growth - 1).max() < 0.1:
                best = x
                break
        self.tolerance = tolerance
        return best

    def fixed_block(self, size: int) -> Floats:
        """The fixed effects' Hessian, but for the log-determinant's small share in it."""
        weights = self.cells.weight * self.mode.unit.curvature
        block = self.matrix.gram(weights)
        if self.latent and self.factor:
            scale = self.factor.prior.scale[:, None]
            cross = scale * self.latent.structure.cross_design(self.matrix, weights)
            solved = self.factor.solve(cross)
            self.by_x = np.zeros((len(solved), size)) if self.by_x is None else self.by_x
            self.by_x[:, : self.matrix.width] = -scale * solved
            block -= cross.T @ solved
        return block

    def determinant_block(self) -> Floats:
        """The log-determinant's share in the fixed effects' Hessian, with no new factorisation.

        Each row's variance follows its own weight, but not its neighbours'.
        """
        assert self.latent and self.factor and self.by_x is not None
        structure, mode, p = self.latent.structure, self.mode, self.matrix.width
        family, y, weight = self.split(self.x)[2], self.cells.response, self.cells.weight
        spread, drift = self.factor.variances(), structure.times(-self.shift)

        def residual(eta: Floats) -> Floats:
            curvature = family.derivatives(eta, y).curvature
            own = spread - spread**2 * weight * (curvature - mode.unit.curvature)
            return weight * (family.pull(eta, y, curvature, own) - curvature * drift)

        here, block = residual(mode.eta), np.empty((p, p))
        for j, unit in enumerate(np.eye(p)):
            along = self.matrix.times(unit) + structure.times(self.by_x[:, j])
            change = (residual(mode.eta + DIFFERENCE * along) - here) / DIFFERENCE
            block[j] = self.matrix.transpose_times(change)
            block[j] += structure.transpose_times(change) @ self.by_x[:, :p]
        return (block + block.T) / 2

    def hessian(self, x: Floats, gradient: Floats, exact: bool) -> Floats:
        p = self.matrix.width
        hessian = np.zeros((len(x), len(x)))
        hessian[:p, :p] = self.fixed_block(len(x))
        if self.likely is not None:
            hessian[p:, p:], self.likely = self.likely, None
            return hessian
        hessian = self.differences(
            x, gradient, hessian, np.arange(0 if exact and self.latent else p, len(x))
        )
        for j in (p + j for j, own in enumerate(self.parameters) if not own.is_scale):
            hessian[j, j] += _RIDGE
        return hessian

    def differences(self, x: Floats, gradient: Floats, hessian: Floats, columns: Ints) -> Floats:
        """Replace columns of the Hessian by differences, each taken from the present mode."""
        b = self.b

        def nearby(moved: Floats) -> tuple[float, Floats]:
            own = copy.copy(self)
            own.tolerance = min(10 * self.tolerance, 1e-5)  # well below the difference itself
            answer, j = own.evaluate(moved), int(np.argmax(moved - x))
            if self.by_x is not None and j >= self.matrix.width and self.tolerance <= 1e-6:
                self.by_x[:, j] = (own.b - b) / DIFFERENCE
            return answer

        is_light = self.factor is not None and self.factor.prior.precision is None  # no fields
        return difference_columns(
            nearby, x, gradient, hessian, columns, len(self.mode.eta) * is_light
        )


def _in_pieces(family: Family, eta: Floats, y: Floats) -> Derivatives:
    """The family's derivatives, in pieces that stay in the processor's cache."""
    if len(eta) <= 16 * _PIECE or not family.is_by_row:
        return family.derivatives(eta, y)
    whole = [np.empty(len(eta)) for _ in Derivatives._fields]
    for start in range(0, len(eta), _PIECE):
        at = slice(start, start + _PIECE)
        for own, piece in zip(whole, family.derivatives(eta[at], y[at]), strict=True):
            own[at] = piece
    return Derivatives(*whole)
