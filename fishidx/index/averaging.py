"""`average: response`: the weighted mean over a grid of the product of the parts."""

import numpy as np
import pandas as pd

from fishidx.arrays import Floats, ratio
from fishidx.index.data import Grid, IndexData, Model
from fishidx.index.parts import PartFit
from fishidx.index.predict import Prediction, predict
from fishidx.labels import codes_of, find_labels


def average_over_grid(
    parts: dict[str, PartFit], grid: Grid, data: IndexData, model: Model
) -> pd.DataFrame:
    """For each year: the index, and for a delta model its parts, each with its variance."""
    return pd.DataFrame(
        [_one_year(parts, _cells_of(grid, data, year), data, model) for year in data.years]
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
    parts: dict[str, PartFit], grid: Grid, data: IndexData, model: Model
) -> dict[str, object]:
    if not len(grid.cells):
        return {"index": np.nan, "variance": np.nan}
    found = {name: predict(part, grid.cells, data, model) for name, part in parts.items()}

    def variance(**gradients: Floats) -> float:
        fits = ((parts[name].fit, gradient) for name, gradient in gradients.items())
        return sum(float(fit.variances(gradient[None])[0]) for fit, gradient in fits if fit)

    if "catch" in found:
        catch = found["catch"]
        return {
            "index": grid.weights @ catch.mean,
            "variance": variance(catch=grid.weights @ catch.gradient),
        }
    p, c = found["presence"], _where_present(found["positive"], found["presence"])
    index, presence = grid.weights @ (p.mean * c.mean), grid.weights @ p.mean
    by_presence, by_positive = (
        (grid.weights * c.mean) @ p.gradient,
        (grid.weights * p.mean) @ c.gradient,
    )
    own = grid.weights @ p.gradient
    positive = float(ratio(index, presence))
    return {
        "index": index,
        "variance": variance(presence=by_presence, positive=by_positive),
        "presence": presence,
        "presence_variance": variance(presence=own),
        "positive": positive,
        "positive_variance": float(
            ratio(
                variance(presence=by_presence - positive * own, positive=by_positive), presence**2
            )
        ),
    }


def _where_present(positive: Prediction, presence: Prediction) -> Prediction:
    """A cell that never has a catch adds nothing, though its positive rate is unknown."""
    mean = np.where(presence.mean == 0, 0.0, positive.mean)
    return Prediction(mean, positive.variance, positive.gradient)
