"""How much of the index is from cells whose covariates lie beyond those of the trips."""

import numpy as np
import pandas as pd
import scipy  # loads `spatial` only when it is used

from fishidx.base.arrays import Mask, ratio
from fishidx.index.inputs import Grid
from fishidx.index.parts.part import Parts
from fishidx.models.matrices.smooths.coding import points_of
from fishidx.models.sample import Sample
from fishidx.models.variables import Variable, variables_of

_PAST_THE_END = 0.02  # of a covariate's range
_FROM_ANY_TRIP = 0.1  # of the ranges of a surface's two covariates


def extrapolation_table(
    parts: Parts, grid: Grid, by_cell: pd.DataFrame, years: list
) -> pd.DataFrame:
    marks: dict[str, Mask] = {}
    for predictor in filter(None, (part.predictor for part in parts.values())):
        for variable in variables_of(predictor.formula.fixed):
            given = all(name in grid.cells for name in variable.columns)
            if given and not predictor.sample.is_factor(variable):
                name = ", ".join(variable.columns)
                beyond = _beyond(variable, predictor.sample, grid.cells)
                marks[name] = marks.get(name, False) | beyond
    rows = []
    for year, cells in by_cell.groupby("year") if any(map(np.any, marks.values())) else ():
        weights = cells["weight"].to_numpy()
        mass = weights * np.nan_to_num(cells["density"].to_numpy(), posinf=1e300)
        for name in (name for name in reversed(marks) if marks[name].any()):
            beyond = marks[name][cells["row"]]
            row = {"term": name, "year": years[year], "n_cells": int(beyond.sum())}
            row["weight_share"] = weights[beyond].sum() / weights.sum()
            rows.append(row | {"index_share": float(ratio(mass[beyond].sum(), mass.sum()))})
    return pd.DataFrame(rows)


def _beyond(variable: Variable, sample: Sample, cells: pd.DataFrame) -> Mask:
    seen = sample.smooth(variable).points if variable.smooth else points_of(variable, sample.frame)
    points, low, high = points_of(variable, cells), seen.min(axis=0), seen.max(axis=0)
    cyclic = np.array(variable.smooth.kinds) == "cc" if variable.smooth else False
    span = np.where(cyclic | (high == low), np.inf, high - low)
    if len(span) == 1:
        return (np.maximum(low - points, points - high) / span)[:, 0] > _PAST_THE_END
    return scipy.spatial.KDTree(seen / span).query(np.nan_to_num(points / span))[0] > _FROM_ANY_TRIP
