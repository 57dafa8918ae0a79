"""Least-squares means: the design's rows averaged over what is not given."""

import math
from collections.abc import Mapping

import numpy as np

from fishidx.base.arrays import Floats, combine, representatives, sum_by
from fishidx.models.matrices.bases import covariate_values
from fishidx.models.matrices.design import Axis, Design, FactorAxis, SmoothAxis, TermLayout
from fishidx.models.matrices.smooths.coding import points_of


def marginal_rows(design: Design, given: Mapping[str, Floats], margins: str = "equal") -> Floats:
    """A design row for each row of `given`: level numbers of factors, values of covariates.

    Other covariates stand at their raw mean. Other factors are averaged within each term, equally
    or by their joint frequencies, so the grid of all combinations is never formed.
    """
    n = len(next(iter(given.values()))) if given else 1
    nests = _nests(design, given)
    return np.hstack(
        [_term_rows(design, layout, given, margins, nests, n) for layout in design.layouts]
    )


def _term_rows(
    design: Design,
    layout: TermLayout,
    given: Mapping[str, Floats],
    margins: str,
    nests: list[list[FactorAxis]],
    n: int,
) -> Floats:
    averaged = [
        a for a in layout.axes if isinstance(a, FactorAxis) and a.variable.name not in given
    ]
    if len(layout.axes) == 1 and not averaged:
        return np.broadcast_to(_axis_rows(design, layout.axes[0], given), (n, layout.width))
    names = {id(axis) for axis in averaged}
    shape = [
        width if id(a) in names else 1 for a, width in zip(layout.axes, layout.shape, strict=True)
    ]
    average = _average(averaged, margins, nests, design.sample.weights)
    rows = np.broadcast_to(average.reshape(shape), (n, *shape))
    for position, axis in enumerate(layout.axes):
        if id(axis) not in names:
            values = _axis_rows(design, axis, given)
            place = [values.shape[1] if i == position else 1 for i in range(len(layout.axes))]
            rows = rows * values.reshape(len(values), *place)
    return rows.reshape(n, layout.width)


def _axis_rows(design: Design, axis: Axis, given: Mapping[str, Floats]) -> Floats:
    if isinstance(axis, FactorAxis):
        return axis.rows(given[axis.variable.name])
    column, variable, weight = design.sample.column, axis.variable, design.sample.weights
    raw = {
        c: given[c] if c in given else np.average(column(c).to_numpy(), weights=weight)
        for c in variable.columns
    }
    if isinstance(axis, SmoothAxis):
        points = points_of(variable, raw)
        if np.isfinite(points).all():
            return axis.coding.basis(points)
        return np.full((len(points), len(axis.labels)), np.nan)
    values = np.atleast_1d(covariate_values(variable.value, raw))
    return axis.standardized(axis.coding.basis(values))


def _nests(design: Design, given: Mapping[str, Floats]) -> list[list[FactorAxis]]:
    """Sets of nested factors, of which only the combinations that exist are averaged."""
    nests: list[dict[str, FactorAxis]] = []
    for layout in (layout for layout in design.layouts if design.is_nested(layout.term)):
        axes = {a.variable.name: a for a in layout.axes if isinstance(a, FactorAxis)}
        if axes.keys().isdisjoint(given):
            joined = [nest for nest in nests if nest.keys() & axes.keys()]
            nests = [nest for nest in nests if nest.keys().isdisjoint(axes)]
            nests.append({name: a for nest in (*joined, axes) for name, a in nest.items()})
    return [list(nest.values()) for nest in nests]


def _average(
    axes: list[FactorAxis], margins: str, nests: list[list[FactorAxis]], weights: Floats | None
) -> Floats:
    """The share of each combination of these factors' levels that has a column."""
    sizes = [axis.coding.size for axis in axes]
    shares = np.ones(sizes)
    if len(axes) == 1 and margins == "observed" and weights is None:
        shares = axes[0].coding.counts
    elif axes and margins == "observed":
        joint = np.ravel_multi_index([axis.coding.codes for axis in axes], sizes)
        shares = sum_by(joint, weights, shares.size).reshape(sizes)
    elif axes:
        for nest in nests:
            shares = shares * _existing(axes, nest)
    shares = shares / shares.sum()
    for position, axis in enumerate(axes):
        if axis.reference is not None:
            shares = np.delete(shares, axis.reference, position)
    return np.asarray(shares)


def _existing(axes: list[FactorAxis], nest: list[FactorAxis]) -> Floats:
    """How many of the nest's cells each combination of these factors has."""
    n, nested = len(nest[0].coding.codes), {axis.variable for axis in nest}
    cells = representatives(*combine([(a.coding.codes, a.coding.size) for a in nest], n))
    sizes = [axis.coding.size if axis.variable in nested else 1 for axis in axes]
    codes = [axis.coding.codes[cells] * (axis.variable in nested) for axis in axes]
    return sum_by(np.ravel_multi_index(codes, sizes), None, math.prod(sizes)).reshape(sizes)
