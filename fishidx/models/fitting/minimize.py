"""A quasi-Newton search with a trust region and bounds, given a rough Hessian."""

from contextlib import closing
from functools import partial
from typing import Protocol, Self, TypeVar

import numpy as np

from fishidx.base import messages, parallel
from fishidx.base.arrays import Floats, Ints, Mask
from fishidx.base.errors import ModelError
from fishidx.models.solvers.positive import made_positive, solve_positive

_MAX_ITERATIONS = 300
_LONGEST_STEP = 2.0  # of any parameter
_SHORT_STEP = 0.3  # after which the Hessian is updated, and not computed afresh
_ROUNDING = 1e-2  # a gain that is this small may be lost in the error of the objective
_RIDGE = 1e-4  # ten steps that gain less in all are crawling along a ridge of equally good fits
DIFFERENCE = 1e-3


class Point(Protocol):
    """An objective at one value of its parameters."""

    x: Floats
    value: float

    @property
    def gradient(self) -> Floats: ...

    def moved(self, x: Floats) -> Self: ...

    def hessian(self) -> Floats:
        """A cheap approximation will do."""

    def unidentified(self) -> Mask:
        """The parameters that have no effect here."""


P = TypeVar("P", bound=Point)


def free_parameters(point: Point, bounds: Floats) -> Mask:
    (lower, upper), x, gradient = bounds, point.x, point.gradient
    held = ((x <= lower) & (gradient >= 0)) | ((x >= upper) & (gradient <= 0))
    return ~(held | point.unidentified())


def minimize(
    point: P, bounds: Floats, tolerance: float, hessian: Floats | None = None
) -> tuple[P, int]:
    """The minimum, and the number of iterations. `hessian` is that of a like problem."""
    hessian, radius = point.hessian() if hessian is None else hessian, _LONGEST_STEP
    values = [point.value]
    with closing(messages.track_if_slow(range(1, _MAX_ITERATIONS + 1), "Fitting")) as iterations:
        for iteration in iterations:
            step = _newton_step(point, hessian, bounds, radius)
            is_on_ridge = len(values) > 10 and values[-11] - values[-1] < _RIDGE
            if -point.gradient @ step < tolerance or is_on_ridge:
                if radius < _SHORT_STEP:
                    _require_level(point, bounds)
                return point, iteration
            trial, size = _tried(point, step, bounds), np.abs(step).max()
            if trial is None:
                radius = size / 3
                continue
            is_far = size > _SHORT_STEP or not len(values) % 15
            change, point = trial.gradient - point.gradient, trial
            hessian = point.hessian() if is_far else _bfgs(made_positive(hessian), step, change)
            radius = min(max(2 * size, radius), _LONGEST_STEP)
            values.append(point.value)
    raise ModelError(f"the fit did not converge in {_MAX_ITERATIONS} iterations")


def _require_level(point: Point, bounds: Floats) -> None:
    """Where only short steps could be taken, that alone may be why there is little to gain."""
    if -point.gradient @ _newton_step(point, point.hessian(), bounds, _SHORT_STEP) > _ROUNDING:
        raise ModelError("the fit did not converge: no step improves the likelihood")


def _newton_step(point: Point, hessian: Floats, bounds: Floats, radius: float) -> Floats:
    """Each parameter that meets a bound or the trust radius stays there, and the rest go on."""
    low, high = np.clip(bounds - point.x, -radius, radius)
    free, step = free_parameters(point, bounds), np.zeros(len(point.x))
    positive = np.zeros_like(hessian)
    positive[np.ix_(free, free)] = made_positive(hessian[np.ix_(free, free)])
    while free.any():
        onward = np.zeros(len(step))
        gradient = point.gradient + positive @ step
        onward[free] = -solve_positive(positive[np.ix_(free, free)], gradient[free])
        room = np.where(onward > 0, high, low) - step
        shares = np.divide(room, onward, out=np.full(len(step), np.inf), where=onward != 0)
        first = int(np.argmin(shares))
        step += min(shares[first], 1) * onward
        if shares[first] >= 1:
            break
        free[first] = False
    return step


def _tried(point: P, step: Floats, bounds: Floats) -> P | None:
    """The point after the step, if it is a better one."""
    x, (lower, upper) = point.x + step, bounds
    try:
        trial = point.moved(np.select([x < lower + 1e-12, x > upper - 1e-12], [lower, upper], x))
    except (ModelError, np.linalg.LinAlgError):
        return None
    # Near the minimum the gradient shows progress that the value is too coarse for.
    is_level = trial.value < point.value + 1e-7 + 1e-11 * abs(point.value)
    if not (is_level and np.isfinite(trial.gradient).all()):
        return None
    is_closer = abs(trial.gradient @ step) < 0.9 * abs(point.gradient @ step)
    return trial if trial.value < point.value or is_closer else None


def _bfgs(hessian: Floats, step: Floats, change: Floats) -> Floats:
    """With Powell's (1978) damping, which keeps it positive definite."""
    expected = hessian @ step
    along, seen = step @ expected, step @ change
    if seen < 0.2 * along:
        change = expected + 0.8 * along / (along - seen) * (change - expected)
    observed = np.outer(change, change) / (step @ change)
    return hessian + observed - np.outer(expected, expected) / along


def by_differences(
    point: Point,
    hessian: Floats,
    columns: Ints,
    rows: int = 0,
    up: float = DIFFERENCE,
    down: Floats | float = 0,
) -> Floats:
    """The Hessian with these rows and columns taken from differences of the gradient.

    Each is between a step `up` and a step `down`.
    `rows` is the size of an evaluation that may run beside another.
    """
    below = np.broadcast_to(down, len(point.x))
    calls = [partial(_gradient_change, point, int(j), up, -below[j]) for j in columns]
    hessian, others = hessian.copy(), np.setdiff1d(np.arange(len(point.x)), columns)
    for j, change in zip(columns, parallel.side_by_side(calls, rows), strict=True):
        hessian[:, j] = change
    hessian[np.ix_(columns, others)] = hessian[np.ix_(others, columns)].T
    return (hessian + hessian.T) / 2


def _gradient_change(point: Point, j: int, up: float, down: float) -> Floats:
    along = np.arange(len(point.x)) == j
    high, low = (point.moved(point.x + h * along) if h else point for h in (up, down))
    return (high.gradient - low.gradient) / (up - down)
