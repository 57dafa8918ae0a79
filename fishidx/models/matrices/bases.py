"""The columns that a covariate contributes: itself, a polynomial or a natural spline."""

from collections.abc import Callable, Mapping
from dataclasses import dataclass
from typing import Any

import numpy as np

from fishidx.base.arrays import Floats
from fishidx.base.syntax import Apply, Name, Node
from fishidx.models.variables import TRANSFORMS

Basis = Callable[[Floats], Floats]
OPERATORS: dict[str, Any] = {
    "+": np.add,
    "-": np.subtract,
    "*": np.multiply,
    "/": np.divide,
    "^": np.float_power,
}


def covariate_values(node: Node, columns: Mapping[str, Any]) -> Floats:
    """A formula's arithmetic on numeric columns. What is undefined comes back not finite."""
    if not isinstance(node, Apply):
        return np.asarray(columns[node.value] if isinstance(node, Name) else node.value, float)
    arguments = [covariate_values(argument, columns) for argument in node.arguments]
    with np.errstate(all="ignore"):
        if node.head in TRANSFORMS:
            return getattr(np, node.head)(*arguments)
        return OPERATORS[node.head](*[0.0, *arguments][-2:])


def make_basis(kind: str | None, size: int, values: Floats) -> Basis:
    if kind == "poly":
        return Polynomial.fitted_to(values, size)
    return NaturalSpline.fitted_to(values, size) if kind == "ns" else _as_column


def _as_column(x: Floats) -> Floats:
    return x[:, None]


@dataclass(frozen=True)
class Polynomial:
    """Polynomials that are orthonormal over the rows, by the three-term recurrence."""

    centres: list[float]
    norms: list[float]

    @classmethod
    def fitted_to(cls, x: Floats, degree: int) -> "Polynomial":
        centres, norms = [], [float(np.sqrt(len(x)))]
        before, current = np.zeros(len(x)), np.full(len(x), 1 / norms[0])
        for _ in range(degree):
            centres.append(float(x @ current**2))
            following = (x - centres[-1]) * current - norms[-1] * before
            size = float(np.linalg.norm(following))
            # Too few distinct values for this degree: a column of zeros, found to be aliased.
            norms.append(size if size > 1e-9 * np.std(x) else 0.0)
            before, current = current, following / (norms[-1] or np.inf)
        return cls(centres, norms)

    def __call__(self, x: Floats) -> Floats:
        columns = [np.zeros(len(x)), np.full(len(x), 1 / self.norms[0])]
        for centre, norm, following in zip(self.centres, self.norms, self.norms[1:], strict=False):
            columns.append(
                ((x - centre) * columns[-1] - norm * columns[-2]) / (following or np.inf)
            )
        return np.column_stack(columns[2:])


@dataclass(frozen=True)
class NaturalSpline:
    """A cubic spline with knots at quantiles, straight beyond the range of the data."""

    spline: Any
    low: float
    high: float

    @classmethod
    def fitted_to(cls, x: Floats, df: int) -> "NaturalSpline":
        from scipy.interpolate import BSpline

        low, high = float(x.min()), float(x.max())
        high = high if high > low else low + 1
        inner = (np.quantile(x, np.arange(1, df) / df) - low) / (high - low)
        inner = np.unique(inner[(inner > 0) & (inner < 1)])  # tied values give fewer knots
        knots = np.concatenate([np.zeros(4), inner, np.ones(4)])
        pieces = np.eye(len(knots) - 4)[:, 1:]  # the first would repeat the intercept
        bending = BSpline(knots, pieces, 3)([0.0, 1.0], nu=2)
        straight_ends = np.linalg.qr(bending.T, mode="complete")[0][:, 2:]
        return cls(BSpline(knots, pieces @ straight_ends, 3), low, high)

    def __call__(self, x: Floats) -> Floats:
        place = (x - self.low) / (self.high - self.low)
        inside = np.clip(place, 0, 1)
        values = self.spline(inside)
        if (place != inside).any():
            values = values + (place - inside)[:, None] * self.spline(inside, nu=1)
        return values
