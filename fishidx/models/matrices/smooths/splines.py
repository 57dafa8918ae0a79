"""The bases of smooths, each turned so that its penalties are diagonal.

A basis gives its columns at any points, and a row of `penalties` for each smoothing parameter. The
constant is left to the intercept. A column that no penalty touches is a straight line.
"""

from collections.abc import Callable
from dataclasses import dataclass
from typing import Any

import numpy as np
from scipy import linalg

from fishidx.base.arrays import Floats


@dataclass(frozen=True)
class Spline:
    at: Callable[[Floats], Floats]  # from points, a row each
    penalties: Floats


def thin_plate(knots: Floats, k: int) -> Spline:
    """Wood (2003): the k strongest modes of the full thin plate spline on these points."""
    centre = knots.mean(axis=0)
    unit = float(np.abs(knots - centre).max())
    knots = (knots - centre) / unit
    values, modes = _strongest_modes(_radial(knots, knots), k)
    lines = np.column_stack([np.ones(len(knots)), knots])
    allowed = np.linalg.qr(modes.T @ lines, mode="complete")[0][:, lines.shape[1] :]
    energy, turn = linalg.eigh(allowed.T * values @ allowed)
    energy = np.maximum(energy, 1e-14 * energy.max())
    weights = modes @ allowed @ (turn / np.sqrt(energy))
    penalties = np.r_[np.zeros(knots.shape[1]), np.ones(len(energy))]
    return Spline(_ThinPlate(centre, unit, knots, weights), penalties[None])


@dataclass(frozen=True)
class _ThinPlate:
    centre: Floats
    unit: float
    knots: Floats
    weights: Floats

    def __call__(self, points: Floats) -> Floats:
        points = (points - self.centre) / self.unit
        lots = np.array_split(points, len(points) * len(self.knots) // 200_000 + 1)
        radial = np.vstack([_radial(lot, self.knots) @ self.weights for lot in lots])
        return np.hstack([points, radial])


def _radial(points: Floats, knots: Floats) -> Floats:
    squares = np.square(points[:, :1] - knots[:, 0])
    if knots.shape[1] == 1:
        return squares * np.sqrt(squares)
    squares += np.square(points[:, 1:] - knots[:, 1])
    return squares * np.log(squares + 1e-300)


def _strongest_modes(matrix: Floats, k: int) -> tuple[Floats, Floats]:
    """By subspace iteration, with spare vectors. The eigenvalues fall off fast, so a few do."""
    span = np.eye(len(matrix))
    if (width := k + k // 2 + 15) < len(matrix) / 2:
        span = np.random.default_rng(0).normal(size=(len(matrix), width))
        for _ in range(3):
            span = linalg.lu(matrix @ span, permute_l=True, check_finite=False)[0]
        span = linalg.qr(matrix @ span, mode="economic", check_finite=False)[0]
    values, vectors = linalg.eigh(span.T @ matrix @ span)
    strongest = np.argsort(-np.abs(values))[:k]
    return values[strongest], span @ vectors[:, strongest]


@dataclass(frozen=True)
class _Cubic:
    spline: Any
    low: float
    span: float
    cyclic: bool

    def __call__(self, points: Floats) -> Floats:
        place = (points[:, 0] - self.low) / self.span
        if self.cyclic:
            return self.spline(place % 1)
        inside = np.clip(place, 0, 1)
        return self.spline(inside) + (place - inside)[:, None] * self.spline(inside, nu=1)


def cubic(knots: Floats, cyclic: bool) -> Spline:
    """A natural or wrapped cubic spline. Its first column is the constant."""
    from scipy.interpolate import CubicSpline

    low, span = float(knots[0]), float(knots[-1] - knots[0])
    at, n = (knots - low) / span, len(knots) - cyclic
    ends = "periodic" if cyclic else "natural"
    heights = np.eye(n)[np.arange(len(knots)) % n]
    # The second derivative is linear between knots, so its square has a closed integral.
    second, widths = CubicSpline(at, heights, bc_type=ends)(at, nu=2), np.diff(at)
    mass = np.diag(np.r_[widths, 0] + np.r_[0, widths]) / 3
    mass += (np.diag(widths, 1) + np.diag(widths, -1)) / 6
    free = np.column_stack([np.ones(n), at[:n]])[:, : 1 if cyclic else 2]
    basis = np.linalg.qr(free, mode="complete")[0]
    rest = basis[:, free.shape[1] :]
    energy, turn = linalg.eigh(rest.T @ second.T @ mass @ second @ rest)
    basis[:, free.shape[1] :] = rest @ turn
    penalties = np.r_[np.zeros(free.shape[1]), np.maximum(energy, 1e-14 * energy.max())]
    spline = CubicSpline(at, heights @ basis, bc_type=ends)
    return Spline(_Cubic(spline, low, span, cyclic), penalties[None])


@dataclass(frozen=True)
class _Product:
    """Of one cubic spline or two, without the constant."""

    directions: tuple[Spline, ...]

    def __call__(self, points: Floats) -> Floats:
        columns = np.ones((len(points), 1))
        for i, direction in enumerate(self.directions):
            products = columns[:, :, None] * direction.at(points[:, [i]])[:, None]
            columns = products.reshape(len(points), -1)
        return columns[:, 1:]


def product(directions: list[Spline]) -> Spline:
    """A penalty for each direction."""
    penalties = np.meshgrid(*(direction.penalties[0] for direction in directions), indexing="ij")
    return Spline(
        _Product(tuple(directions)), np.array([penalty.ravel()[1:] for penalty in penalties])
    )
