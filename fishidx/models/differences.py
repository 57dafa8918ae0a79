"""Derivatives by central differences, of functions of a family's parameters, row by row."""

import itertools
from collections.abc import Callable, Iterable, Sequence
from typing import Any

import numpy as np

from fishidx.base.arrays import Floats

# The parameters of a distribution, each on the scale of its link. The first is the linear
# predictor. Each is an array with a value for every row, or one number for all of them.
Eta = Sequence[Any]


def nudged(eta: Eta, which: Iterable[int], step: float) -> Eta:
    moved = list(eta)
    for k in which:
        moved[k] = eta[k] + step
    return moved


def take_rows(eta: Eta, rows: Any) -> Eta:
    return [values[rows] if np.ndim(values) else values for values in eta]


def derivative(function: Callable[[Eta], Any], eta: Eta, k: int, step: float = 1e-4) -> Floats:
    return (function(nudged(eta, [k], step)) - function(nudged(eta, [k], -step))) / (2 * step)


def two_derivatives(
    function: Callable[[Eta], Any], eta: Eta, which: Sequence[int], value: Any, step: float = 1e-3
) -> tuple[Floats, Floats]:
    """The gradient and the Hessian in these parameters. `value` is the function at `eta`."""

    def along(*positions: int) -> tuple[Floats, Floats]:
        up, down = (function(nudged(eta, [which[i] for i in positions], h)) for h in (step, -step))
        return (up - down) / (2 * step), (up + down - 2 * value) / step**2

    gradient = np.empty((len(which), *np.shape(value)))
    hessian = np.empty((len(which), *gradient.shape))
    for i in range(len(which)):
        gradient[i], hessian[i, i] = along(i)
    for i, j in itertools.combinations(range(len(which)), 2):
        hessian[i, j] = hessian[j, i] = (along(i, j)[1] - hessian[i, i] - hessian[j, j]) / 2
    return gradient, hessian
