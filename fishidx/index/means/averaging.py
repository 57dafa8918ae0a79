"""`average: response`: the weighted mean over a grid of the product of the parts."""

import numpy as np
import pandas as pd

from fishidx.base.arrays import Floats, ratio
from fishidx.base.labels import codes_of, find_labels
from fishidx.index.inputs import Grid, IndexData, Model
from fishidx.index.parts.fitting import PartFit
from fishidx.index.predict import Prediction, predict, reference_effort


def average_over_grid(
    parts: dict[str, PartFit], grid: Grid, data: IndexData, model: Model
) -> pd.DataFrame:
    """For each year: the index, and for a delta model its parts, each with its variance."""
    years = zip(data.years, reference_effort(data, model), strict=True)
    return pd.DataFrame(
        [_one_year(parts, _cells_of(grid, data, year), effort, model) for year, effort in years]
    )


def _cells_of(grid: Grid, data: IndexData, year: str) -> Grid:
    cells, weights = grid.cells, grid.weights
    if data.year in cells:
        codes, labels = codes_of(cells[data.year])
        own = (find_labels(labels, [year]) == 0)[codes]
        cells, weights = cells[own], weights[own]
    cells = cells.assign(**{data.year: pd.Categorical([year] * len(cells))})
    return Grid(cells, ratio(weights, weights.sum()))


def _one_year(
    parts: dict[str, PartFit], grid: Grid, effort: float, model: Model
) -> dict[str, object]:
    if not len(grid.cells):
        return {"index": np.nan, "variance": np.nan}
    efforts, share = np.full(len(grid.cells), effort), grid.weights
    found = {name: predict(part, grid.cells, efforts, model) for name, part in parts.items()}

    def variance(**weights: Floats) -> float:
        return sum(
            found[name].total_variance(parts[name].fit, own) for name, own in weights.items()
        )

    def errors(**weights: Floats) -> dict[str, object]:
        unsampled = (
            found[name].effects.unsampled_variance(own * found[name].slope)
            for name, own in weights.items()
        )
        return {"variance": variance(**weights), "unsampled_variance": sum(unsampled)}

    if "catch" in found:
        return {"index": share @ found["catch"].mean} | errors(catch=share)
    found = _without_empty_cells(found, parts["presence"], grid.cells)
    p, c = found["presence"].mean, found["positive"].mean
    index, presence = share @ (p * c), share @ p
    positive = float(ratio(index, presence))
    of_ratio = variance(presence=share * (c - positive), positive=share * p)
    return errors(presence=share * c, positive=share * p) | {
        "index": index,
        "presence": presence,
        "presence_variance": variance(presence=share),
        "positive": positive,
        "positive_variance": float(ratio(of_ratio, presence**2)),
    }


def _without_empty_cells(
    found: dict[str, Prediction], presence: PartFit, cells: pd.DataFrame
) -> dict[str, Prediction]:
    """A cell in a level that never has a catch adds nothing; its positive rate is unknown."""
    empty, unknown = found["presence"].mean == 0, np.isnan(found["positive"].mean)
    for limit in (limit for limit in presence.held if limit.response == 0):
        empty |= unknown & limit.rows(cells)
    return {name: own.without(empty) for name, own in found.items()}
