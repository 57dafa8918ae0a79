"""A smooth's columns on the rows that it is fitted to."""

from collections.abc import Mapping
from dataclasses import dataclass, replace
from typing import Any

import numpy as np

from fishidx.base import syntax
from fishidx.base.arrays import Floats, Ints, Mask, combine, representatives, sum_by
from fishidx.base.errors import DataError
from fishidx.models.matrices.bases import covariate_values
from fishidx.models.matrices.smooths.options import Smooth
from fishidx.models.matrices.smooths.splines import Spline, cubic, product, thin_plate
from fishidx.models.variables import Variable

Cycles = Mapping[str, tuple[float, float]]
_MOST_KNOTS = 2_000
# With many rows, those with nearly the same values share a point: at most this many along each
# covariate of a curve and of a surface. That is far finer than any basis bends.
_MANY_ROWS = 20_000
_CLASSES = {1: 500, 2: 100}


@dataclass(frozen=True)
class SmoothBasis:
    """Centred on the rows, and scaled so that a smoothing parameter is the curve's prior SD."""

    spline: Spline
    centre: Floats
    scale: Floats
    penalties: Floats

    def __call__(self, points: Floats) -> Floats:
        return (self.spline.at(points) - self.centre) / self.scale

    @property
    def free(self) -> Mask:
        return np.count_nonzero(self.penalties, axis=0) == 0


@dataclass(frozen=True)
class SmoothCoding:
    codes: Ints
    size: int
    points: Floats  # a row for each code
    columns: Floats
    basis: SmoothBasis


def points_of(variable: Variable, columns: Mapping[str, Any]) -> Floats:
    values = (
        np.atleast_1d(covariate_values(covariate, columns)) for covariate in variable.covariates
    )
    return np.column_stack(np.broadcast_arrays(*values))


def code_smooth(
    variable: Variable, frame: Mapping[str, Any], cycles: Cycles, basis: SmoothBasis | None
) -> SmoothCoding:
    """`basis` is that of an earlier fit to nearly the same rows, if it may serve again."""
    assert variable.smooth is not None
    values = points_of(variable, frame)
    merge = len(values) > _MANY_ROWS
    classes = [
        _classes(column, _CLASSES[values.shape[1]] if merge else len(column)) for column in values.T
    ]
    codes, size = combine(classes, len(values))
    counts = sum_by(codes, None, size)
    points = values[representatives(codes, size)]
    if merge:
        points = np.column_stack([sum_by(codes, column, size) / counts for column in values.T])
    if basis:
        return SmoothCoding(codes, size, points, basis(points), basis)
    distinct = [n for _, n in classes] if variable.smooth.is_tensor else [size]
    _require_values(variable, variable.smooth, distinct)
    spline = _spline(variable, variable.smooth, values, points, cycles)
    columns = spline.at(points)
    basis = _standardized(spline, columns, counts / counts.sum())
    return SmoothCoding(codes, size, points, (columns - basis.centre) / basis.scale, basis)


def _classes(values: Floats, most: int) -> tuple[Ints, int]:
    """The distinct values; or classes that are both narrow and, where rows crowd, small."""
    distinct, codes = np.unique(values, return_inverse=True)
    if len(distinct) <= most:
        return codes, len(distinct)
    rank = np.cumsum(np.bincount(codes)) / len(values)
    place = (distinct - distinct[0]) / (distinct[-1] - distinct[0])
    kept, merged = np.unique(
        np.minimum((rank + place) / 2 * most, most - 1).astype(np.intp), return_inverse=True
    )
    return merged[codes], len(kept)


def _require_values(variable: Variable, smooth: Smooth, distinct: list[int]) -> None:
    if all(k <= n for k, n in zip(smooth.sizes, distinct, strict=True)):
        return
    fewer = replace(smooth, sizes=tuple(map(min, smooth.sizes, distinct)))
    least = 4 if "cc" in smooth.kinds or (smooth.dimensions == 2 and not smooth.is_tensor) else 3
    remedy = f"Write {replace(variable, smooth=fewer).name}"
    if min(distinct) < least:
        remedy = "Use a straight line, or list the column under `factors`"
    raise DataError(
        f"`{variable.name}` has k = {' and '.join(map(str, smooth.sizes))}, but the trips have "
        f"only {' and '.join(map(str, distinct))} distinct values of it. {remedy}."
    )


def _spline(
    variable: Variable, smooth: Smooth, values: Floats, points: Floats, cycles: Cycles
) -> Spline:
    if smooth.kinds == ("tp",):
        fewer = max(_MOST_KNOTS // 2, 4 * smooth.sizes[0])
        most = _MOST_KNOTS if len(values) <= _MANY_ROWS else fewer
        # The points are in the order of their values, so this does not depend on that of the rows.
        chosen = np.random.default_rng(0).permutation(len(points))[:most]
        return thin_plate(points[np.sort(chosen)], smooth.sizes[0])
    directions = []
    for node, kind, k, column in zip(
        variable.covariates, smooth.kinds, smooth.sizes, values.T, strict=True
    ):
        cycle = cycles.get(syntax.show(node)) if kind == "cc" else None
        shares = np.linspace(0, 1, k)
        knots = np.linspace(*cycle, k) if cycle else np.quantile(np.unique(column), shares)
        directions.append(cubic(knots, kind == "cc"))
    return product(directions)


def _standardized(spline: Spline, columns: Floats, shares: Floats) -> SmoothBasis:
    centre = shares @ columns
    variance = shares @ (columns - centre) ** 2
    scale = np.sqrt(np.where(variance > 0, variance, 1.0))
    penalties = spline.penalties / scale**2
    for penalty in penalties:
        penalty *= np.sum(1 / penalty[penalty > 0])
    return SmoothBasis(spline, centre, scale, penalties)
