"""A quasi-Newton search within bounds, for objectives whose Hessian is roughly known."""

from collections.abc import Callable
from dataclasses import dataclass
from functools import partial
from typing import Protocol

import numpy as np
from scipy import linalg

from fishidx.base import parallel
from fishidx.base.arrays import Floats, Ints, Mask
from fishidx.base.errors import ModelError

Evaluate = Callable[[Floats], tuple[float, Floats]]
_MAX_ITERATIONS = 300
_PATIENCE = 15  # iterations with the cheap Hessian
DIFFERENCE = 1e-4


class Objective(Protocol):
    def evaluate(self, x: Floats) -> tuple[float, Floats]:
        """The value and the gradient."""

    def hessian(self, x: Floats, gradient: Floats, exact: bool) -> Floats:
        """At the point last evaluated. Unless `exact`, a cheaper approximation will do."""


@dataclass(frozen=True)
class Minimum:
    x: Floats
    value: float
    gradient: Floats
    hessian: Floats
    free: Mask  # not held at a bound
    iterations: int


def _unit_diagonal(matrix: Floats) -> tuple[Floats, Floats]:
    scale = np.sqrt(np.maximum(np.abs(np.diag(matrix)), 1e-300))
    return matrix / np.outer(scale, scale), scale


def is_positive_definite(matrix: Floats) -> bool:
    factor, failed = linalg.lapack.dpotrf(_unit_diagonal(matrix)[0])
    return not failed and bool((np.diag(factor) > 1e-7).all())


def _positive(matrix: Floats) -> Floats:
    """The matrix with each curvature made positive, so that its Newton step goes downhill."""
    if is_positive_definite(matrix):
        return matrix
    if not np.isfinite(matrix).all():
        raise ModelError("the fit did not converge: the likelihood overflowed")
    unit, scale = _unit_diagonal(matrix)
    values, vectors = linalg.eigh(unit)
    return (vectors * np.maximum(np.abs(values), 1e-12)) @ vectors.T * np.outer(scale, scale)


def solve_positive(matrix: Floats, vector: Floats) -> Floats:
    unit, scale = _unit_diagonal(matrix)
    _, solution, failed = linalg.lapack.dposv(unit, vector / scale)
    if failed:
        solution = np.linalg.solve(_positive(unit), vector / scale)
    return solution / scale


def invert_positive(matrix: Floats) -> Floats:
    if not is_positive_definite(matrix):
        raise ModelError("the Hessian is singular, so the estimates have no standard errors")
    unit, scale = _unit_diagonal(matrix)
    return linalg.cho_solve(linalg.cho_factor(unit), np.eye(len(unit))) / np.outer(scale, scale)


def difference_columns(
    evaluate: Evaluate, x: Floats, gradient: Floats, hessian: Floats, columns: Ints, rows: int = 0
) -> Floats:
    """The Hessian with these rows and columns taken from differences of the gradient.

    `rows` is the size of an evaluation that may run beside another.
    """
    hessian, steps = hessian.copy(), DIFFERENCE * np.eye(len(x))
    found = parallel.side_by_side([partial(evaluate, x + steps[j]) for j in columns], rows)
    for j, (_, slope) in zip(columns, found, strict=True):
        hessian[:, j] = (slope - gradient) / DIFFERENCE
    others = np.setdiff1d(np.arange(len(x)), columns)
    hessian[np.ix_(columns, others)] = hessian[np.ix_(others, columns)].T
    return (hessian + hessian.T) / 2


def minimize(
    objective: Objective,
    x: Floats,
    lower: Floats,
    upper: Floats,
    tolerance: float,
    trust: Callable[[Floats], bool] = lambda x: False,
) -> Minimum:
    """Stop where twice the gain still to be had is below the tolerance, and it is no saddle.

    That takes a fresh Hessian, except at points where the caller will `trust` the updated one.
    """
    value, gradient = objective.evaluate(x)
    hessian, age, exact = objective.hessian(x, gradient, False), 0, False
    loosest = min(1e4 * tolerance, 1e-2)
    for iteration in range(1, _MAX_ITERATIONS + 1):
        free = ~(
            ((x <= lower) & (gradient > 0)) | ((x >= upper) & (gradient < 0)) | (lower == upper)
        )
        inner, step = hessian[np.ix_(free, free)], np.zeros_like(x)
        if free.any():
            step[free] = -solve_positive(_positive(inner), gradient[free])
        if -gradient @ step < tolerance:
            if (age == 0 or trust(x)) and (not free.any() or is_positive_definite(inner)):
                return Minimum(x, value, gradient, hessian, free, iteration)
            if not age and (level := _level_to_bound(objective, x, value, hessian, lower, upper)):
                held, x, value, gradient = level
                lower, upper = np.where(held, x, lower), np.where(held, x, upper)
                hessian, age = objective.hessian(x, gradient, exact), 0
                continue
            if age > 0 or not exact:  # the approximation itself may be what shows a saddle
                exact = exact or age == 0
                hessian, age = objective.hessian(x, gradient, exact), 0
                continue
            step[free] = _off_the_saddle(inner, gradient[free])
        step *= min(1.0, 3.0 / np.abs(step).max())
        moved, new_value, slope, halvings = _descend(objective, x, value, step, lower, upper)
        if value - new_value < 0.1 * tolerance:  # rounding in the gradient may allow no better
            tolerance = min(3 * tolerance, loosest)
        if halvings > 1 or age >= 7:
            exact = exact or iteration > _PATIENCE
            hessian, age = objective.hessian(moved, slope, exact), 0
        else:
            hessian, age = _bfgs(_positive(hessian), moved - x, slope - gradient), age + 1
        x, value, gradient = moved, new_value, slope
    raise ModelError(f"the fit did not converge in {_MAX_ITERATIONS} iterations")


def _level_to_bound(
    objective: Objective, x: Floats, value: float, hessian: Floats, lower: Floats, upper: Floats
) -> tuple[Mask, Floats, float, Floats] | None:
    """Parameters to hold at a bound, where the way there is so flat that its curvature is rounding.

    The size of a negative binomial is one, on Poisson counts.
    """
    nearest = np.where(x - lower < upper - x, lower, upper)
    held = (np.diag(hessian) <= 0) & (np.abs(nearest - x) < 4) & (lower < upper)
    if not held.any():
        return None
    trial, slope = objective.evaluate(moved := np.where(held, nearest, x))
    if trial < value + 1e-3:
        return held, moved, trial, slope
    objective.evaluate(x)  # which it remembers
    return None


def _off_the_saddle(hessian: Floats, gradient: Floats) -> Floats:
    values, vectors = linalg.eigh(hessian)
    if values[0] > -1e-4:
        raise ModelError("the Hessian is singular: the data do not determine all the parameters")
    return 0.1 * vectors[:, 0] * (-1 if gradient @ vectors[:, 0] > 0 else 1)


def _descend(
    objective: Objective, x: Floats, value: float, step: Floats, lower: Floats, upper: Floats
) -> tuple[Floats, float, Floats, int]:
    for halvings in range(40):
        moved = np.clip(x + step / 2**halvings, lower, upper)
        try:
            trial, slope = objective.evaluate(moved)
        except (ModelError, linalg.LinAlgError):
            continue
        if trial <= value + 1e-9 + 1e-12 * abs(value) and np.isfinite(slope).all():
            return moved, trial, slope, halvings
    raise ModelError("the fit did not converge: no step improves the likelihood")


def _bfgs(hessian: Floats, step: Floats, change: Floats) -> Floats:
    expected = hessian @ step
    if step @ change <= 1e-3 * (step @ expected):
        return hessian
    gained = np.outer(change, change) / (step @ change)
    return hessian + gained - np.outer(expected, expected) / (step @ expected)
