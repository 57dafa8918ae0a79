"""`average: response`: the weighted mean or total over a grid of the product of the parts."""

from collections.abc import Iterator
from dataclasses import dataclass, field

import numpy as np
import pandas as pd

from fishidx.base.arrays import Floats, ratio
from fishidx.base.labels import codes_of, find_labels
from fishidx.index.inputs import Grid, IndexData, Model
from fishidx.index.means.extrapolation import Extrapolation
from fishidx.index.means.surface import Surface, spreads_by_year
from fishidx.index.parts.fitting import PartFit
from fishidx.index.predict import reference_effort
from fishidx.models.posterior import Slopes, Unsampled, covariance_of

ONE_CELL = Grid(pd.DataFrame(index=[0]), np.ones(1))  # in which everything stands at its margin
_OF_SLOPES = ("variance", "presence_variance", "positive_variance", "unsampled_variance")


@dataclass
class Averages:
    by_year: pd.DataFrame
    covariance: Floats  # of the log index
    regions: dict[str, pd.DataFrame] = field(default_factory=dict)
    maps: list[pd.DataFrame] = field(default_factory=list)  # with fields: each year's cells
    extrapolation: pd.DataFrame | None = None


def average_over_grid(
    parts: dict[str, PartFit], data: IndexData, model: Model, in_full: bool
) -> Averages:
    """For each year: the index, and for a delta model its parts, each with its variance."""
    grid = model.grid or (ONE_CELL if model.at is None else Grid(model.at, np.ones(1)))
    beyond = Extrapolation(parts, grid) if in_full else None
    grid = beyond.marked if beyond else grid
    names = list(grid.regions.categories) if grid.regions is not None and in_full else []
    whole, regions, maps = [], {name: list[dict]() for name in names}, []
    for number, own, surface in _surfaces(parts, grid, data, model):
        whole.append(_one_year(surface, own.weights, model))
        for name in names:
            regions[name].append(_one_year(surface, own.weights * (own.regions == name), model))
        if beyond and surface:
            beyond.add(data.year_values[number], own, surface.density)
        if in_full and model.place and surface:
            maps.append(surface.table().assign(year=number, weight=own.weights))
    by_region = {str(name): _by_year(own[::-1], model)[0] for name, own in regions.items()}
    return Averages(
        *_by_year(whole[::-1], model), by_region, maps[::-1], beyond.table() if beyond else None
    )


def _surfaces(
    parts: dict[str, PartFit], grid: Grid, data: IndexData, model: Model
) -> Iterator[tuple[int, Grid, Surface | None]]:
    """From the last year back, as the errors of yearly fields come."""
    efforts, spreads = reference_effort(data, model), spreads_by_year(parts, model, len(data.years))
    for number in reversed(range(len(data.years))):
        own, spread = cells_of(grid, data, data.years[number]), next(spreads)
        surface = (
            Surface.of(parts, own.cells, efforts[number], model, spread) if len(own.cells) else None
        )
        yield number, own, surface


def cells_of(grid: Grid, data: IndexData, year: str) -> Grid:
    cells, weights, regions = grid.cells, grid.weights, grid.regions
    if data.year in cells:
        codes, labels = codes_of(cells[data.year])
        own = (find_labels(labels, [year]) == 0)[codes]
        cells, weights, regions = (
            cells[own],
            weights[own],
            None if regions is None else regions[own],
        )
    own = data.year_cells.iloc[np.full(len(cells), data.years.index(year))]
    return Grid(
        cells.assign(**{name: column.array for name, column in own.items()}), weights, regions
    )


def _one_year(surface: Surface | None, weights: Floats, model: Model) -> dict:
    """The values, with slopes in place of their variances."""
    if surface is None or not weights.any():
        return {"extent": np.nan, "index": np.nan} | dict.fromkeys(_OF_SLOPES, Slopes())
    share = weights / weights.sum()
    used = weights if model.settings.index.total else share
    surface = surface.within(weights > 0)
    index, slopes = float(used @ surface.density), surface.slopes(used)
    row: dict = {
        "extent": used.sum(),
        "index": index,
        "variance": slopes,
        "unsampled_variance": slopes.of(Unsampled),
    }
    if model.place:
        row |= {"index_uncorrected": index, "index": index + used @ surface.correction}
    if (presence := surface.presence) is None:
        return row
    p, by_p = float(share @ presence.mean), presence.slopes(share)
    # The positive part stays a rate where the index is a total.
    per = float(ratio(1, p * used.sum()))
    by_positive = (slopes + by_p * (-index / p)) * per if p > 0 else Slopes()
    row |= {"presence": p, "presence_variance": by_p, "positive_variance": by_positive}
    return row | {"positive": row["index"] * per}


def _by_year(rows: list[dict], model: Model) -> tuple[pd.DataFrame, Floats]:
    years = pd.DataFrame([{k: v for k, v in row.items() if k not in _OF_SLOPES} for row in rows])
    names = [name for name in _OF_SLOPES if "presence" in years or not name.startswith("p")]
    matrices = {name: covariance_of([row.get(name, Slopes()) for row in rows]) for name in names}
    years = years.assign(**{name: np.diag(own) for name, own in matrices.items()})
    plain = years.get("index_uncorrected", years["index"]).to_numpy()
    covariance = ratio(matrices["variance"], np.outer(plain, plain))
    if model.place:  # the error is that of the log, and the limits stand round the corrected index
        years["variance"] = years["index"] ** 2 * np.expm1(np.minimum(np.diag(covariance), 700))
        if "presence" in years:
            years["positive_variance"] *= ratio(years["index"], plain) ** 2
    return years, covariance
