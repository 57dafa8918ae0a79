"""How much of the index is from cells whose covariates lie beyond those of the trips."""

from dataclasses import replace

import numpy as np
import pandas as pd
import scipy  # loads `spatial` only when it is used

from fishidx.base.arrays import Floats, Mask, ratio
from fishidx.index.inputs import Grid
from fishidx.index.parts.fitting import PartFit
from fishidx.models.formula import Variable, variables_of
from fishidx.models.matrices.smooths.coding import points_of
from fishidx.models.sample import Sample

_PAST_THE_END = 0.02  # of a covariate's range
_FROM_ANY_TRIP = 0.1  # of the ranges of a surface's two covariates
_MARK = "(beyond) "


class Extrapolation:
    """Gathers the table `extrapolation`, a year at a time."""

    def __init__(self, parts: dict[str, PartFit], grid: Grid) -> None:
        marks: dict[str, Mask] = {}
        for fit in filter(None, (part.fit for part in parts.values())):
            for variable in variables_of(fit.formula.fixed):
                given = all(name in grid.cells for name in variable.columns)
                if given and not fit.sample.is_factor(variable):
                    name = _MARK + ", ".join(variable.columns)
                    marks[name] = marks.get(name, False) | _beyond(variable, fit.sample, grid.cells)
        self.names = [name for name, cells in marks.items() if cells.any()]
        self.marked = replace(grid, cells=grid.cells.assign(**marks))
        self.rows: list[dict[str, object]] = []

    def add(self, year: object, grid: Grid, density: Floats) -> None:
        """`grid` has this year's cells of the marked one."""
        mass = grid.weights * np.nan_to_num(density, posinf=1e300)
        for name in self.names:
            cells = grid.cells[name].to_numpy()
            row = {"term": name.removeprefix(_MARK), "year": year, "n_cells": int(cells.sum())}
            row["weight_share"] = grid.weights[cells].sum() / grid.weights.sum()
            self.rows.append(row | {"index_share": float(ratio(mass[cells].sum(), mass.sum()))})

    def table(self) -> pd.DataFrame | None:
        return pd.DataFrame(self.rows[::-1]) if self.rows else None


def _beyond(variable: Variable, sample: Sample, cells: pd.DataFrame) -> Mask:
    seen = sample.smooth(variable).points if variable.smooth else points_of(variable, sample.frame)
    points, low, high = points_of(variable, cells), seen.min(axis=0), seen.max(axis=0)
    cyclic = np.array(variable.smooth.kinds) == "cc" if variable.smooth else False
    span = np.where(cyclic | (high == low), np.inf, high - low)
    if len(span) == 1:
        return (np.maximum(low - points, points - high) / span)[:, 0] > _PAST_THE_END
    return scipy.spatial.KDTree(seen / span).query(np.nan_to_num(points / span))[0] > _FROM_ANY_TRIP
