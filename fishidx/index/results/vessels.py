"""How many vessels lie behind each level or piece of a figure, so the report can withhold it."""

import numpy as np
import pandas as pd
import scipy  # loads `spatial` only when it is used

from fishidx.base.arrays import Floats, Ints, count_distinct
from fishidx.base.labels import codes_of, find_labels, is_numeric, used_codes
from fishidx.base.pieces import Piece, joined
from fishidx.index.classes import deciles
from fishidx.index.inputs import Grid, IndexData, IndexModel
from fishidx.models.terms.fields import X, Y

ALL_TRIPS = "(all)"
_OTHER_LEVEL = 1e6  # the distance between the levels of a factor, as if it were a coordinate


def vessel_table(data: IndexData, model: IndexModel) -> Piece:
    """Over all years: of each column's levels or classes, of fixed interactions, and of regions."""
    assert data.vessels is not None
    classes: dict[str, tuple[Ints, list]] = {ALL_TRIPS: (np.zeros(len(data), int), [ALL_TRIPS])}
    for name, column in data.frame.drop(columns=[data.year, X, Y], errors="ignore").items():
        ranges = deciles(column.to_numpy()) if is_numeric(column) else None
        classes[name] = (ranges.codes, ranges.labels) if ranges else used_codes(column)
    for term in (term for formula in model.formulas.values() for term in formula.fixed):
        names = [variable.name for variable in term.variables if variable.name in classes]
        names = [name for name in names if not is_numeric(data.frame[name])]
        if len(names) > 1:
            cell, levels = pd.MultiIndex.from_frame(data.frame[names]).factorize()
            classes[":".join(names)] = cell, [":".join(level) for level in levels]
    pieces: list[Piece] = [
        {
            "term": name,
            "level": list(map(str, labels)),
            "n_vessels": count_distinct(codes, data.vessels, len(labels)),
        }
        for name, (codes, labels) in classes.items()
    ]
    if model.grid and model.grid.regions is not None:
        pieces.append(_of_regions(data, model.grid))
    return joined(pieces)


def _of_regions(data: IndexData, grid: Grid) -> Piece:
    """A trip belongs to each region that has a cell nearest to it."""
    assert grid.regions is not None and data.vessels is not None
    names = [name for name in grid.cells if name in data.frame and name != data.year]
    factors = [name for name in names if not is_numeric(data.frame[name])]
    numbers = [X, Y] if X in names else [name for name in names if name not in factors]
    trips, cells = np.zeros((len(data), 1)), np.zeros((len(grid.cells), 1))
    for name in factors:
        (ours, levels), (theirs, labels) = codes_of(data.frame[name]), codes_of(grid.cells[name])
        if len(labels) > 1:
            trips = np.c_[trips, _OTHER_LEVEL * ours]
            cells = np.c_[cells, _OTHER_LEVEL * find_labels(labels, levels)[theirs]]
    sd = 1 if X in names else data.frame[numbers].std().replace(0, 1)
    trips = np.c_[trips, data.frame[numbers] / sd]
    cells = np.c_[cells, grid.cells[numbers] / sd]
    nearest = np.minimum(scipy.spatial.KDTree(cells).query(trips)[0], _OTHER_LEVEL / 2)
    counts = []
    for region in grid.regions.categories:
        within = scipy.spatial.KDTree(cells[grid.regions == region]).query(trips)[0] <= nearest
        counts.append(len(np.unique(data.vessels[within & (data.vessels >= 0)])))
    return {"term": "region", "level": list(grid.regions.categories), "n_vessels": counts}


def support(of_trips: Ints, vessels: Ints | None, sought: Ints) -> dict[str, Floats]:
    """The trips and, where a column names them, the vessels in each class that is sought."""
    codes, classes = pd.factorize(np.concatenate([sought, of_trips]))
    at, codes = np.split(codes, [len(sought)])
    known = np.nan if vessels is None else count_distinct(codes, vessels, len(classes))[at]
    n = np.bincount(codes, minlength=len(classes))[at]
    return {"n": n, "n_vessels": known * np.ones(len(at))}
