"""The tables of an index with fields: their parameters, the maps, the mesh and the grid."""

import math

import numpy as np
import pandas as pd

from fishidx.base.arrays import Floats, Ints, ratio
from fishidx.base.messages import warn
from fishidx.base.text import listing
from fishidx.index.estimate import IndexFit
from fishidx.index.inputs import Domain, Grid, IndexData, IndexModel
from fishidx.index.results.vessels import support
from fishidx.models.fit import FittedTerm
from fishidx.models.terms.fields import SpatialField, X, Y, anisotropy_matrix
from fishidx.space.lattices import extent_of

Tables = dict[str, pd.DataFrame]
_IN_PEAKS = 0.05
_BLOCKS = 20  # across the sampled area, in which trips and vessels are counted


def map_tables(data: IndexData, model: IndexModel, fitted: IndexFit) -> Tables:
    if not (fitted.average and model.domain and model.grid):
        return {}
    cells = fitted.average.by_cell
    cells = cells[fitted.index[cells["year"]] > 0].reset_index(drop=True)
    if model.settings.index.errors == "robust":  # a cell's error grows as its year's does
        own, robust = (fitted.covariances[kind].diagonal() for kind in ("model", "robust"))
        of_log = np.log1p(cells["cv"] ** 2) * ratio(robust, own)[cells["year"]]
        cells["cv"] = np.sqrt(np.expm1(np.minimum(of_log, 700)))
    cells["year"] = np.array(data.year_values, dtype=object)[cells["year"]].tolist()
    _review_peaks(cells, data)
    fits = {
        name: fields
        for name, part in fitted.parts.items()
        if part.predictor
        and (fields := [f for f in part.predictor.terms if isinstance(f.term, SpatialField)])
    }
    located = {
        "distribution": _distribution(cells),
        "density": cells[["year", "x", "y", "density", "cv"]],
        "grid": _grid(model.grid, data),
        "mesh_vertices": _vertices(model.domain, fits, data),
    }
    tables = {name: _with_degrees(column, model.domain) for name, column in located.items()}
    tables["mesh_triangles"] = pd.DataFrame(model.domain.mesh.triangles, columns=list("abc"))
    tables["fields"] = pd.DataFrame([{"part": name} | _fields(fit) for name, fit in fits.items()])
    return tables


def _review_peaks(cells: pd.DataFrame, data: IndexData) -> None:
    """Between a large and a small catch close by, a triangle's plane can rise far above both."""
    mass, most = cells["weight"] * cells["density"], (data.catch / data.effort).max()
    sums = pd.DataFrame({"all": mass, "peaks": mass * (cells["density"] > most)})
    sums = sums.groupby(cells["year"], sort=False).sum()
    shares = sums["peaks"] / sums["all"]
    if len(shares := shares[shares > _IN_PEAKS]):
        warn(
            f"In {listing(shares.index, 20)}, up to {shares.max():.0%} of the index is from cells "
            "that are denser than any trip found, so it may depend on the mesh. See the map of "
            "density, and check it with `diagnostics: {mesh: true}` and with another family."
        )


def _fields(fields: list[FittedTerm]) -> dict[str, object]:
    values = {name: value for fitted in fields for name, value in fitted.theta.items()}
    sds = {key: values.get(key, np.nan) for key in ("sd_spatial", "sd_spatiotemporal")}
    some = any(sd > 0 for sd in sds.values())
    row: dict[str, object] = {"range": math.exp(values["range"]) if some else np.nan, **sds}
    row["rho"] = math.tanh(values.get("rho", np.nan)) if sds["sd_spatiotemporal"] else np.nan
    if "h1" in values:
        sizes, axes = np.linalg.eigh(anisotropy_matrix(values["h1"], values["h2"]))
        short, long = np.sqrt(sizes) * math.exp(values["range"]) if some else (np.nan, np.nan)
        bearing = math.degrees(math.atan2(*axes[:, 1])) % 180
        row |= {"range_long": long, "range_short": short, "bearing": bearing}
    if any(fitted.at_bounds for fitted in fields):
        return row | {"status": "at_limit"}
    return row | {"status": "zero_variance" if 0 in sds.values() else "ok"}


def _distribution(cells: pd.DataFrame) -> pd.DataFrame:
    """The centre of gravity, and the effective area occupied: the total over the density that
    the average fish is at (Thorson et al. 2016)."""
    mass = cells["weight"] * cells["density"]
    moments = cells[["x", "y", "density"]].mul(mass, axis=0).assign(total=mass)
    sums = moments.groupby(cells["year"], sort=False).sum()
    centre = {key: ratio(sums[key], sums["total"]) for key in "xy"}
    area = ratio(sums["total"] ** 2, sums["density"])
    return pd.DataFrame({"year": sums.index, **centre, "effective_area": area})


def blocks_of(data: IndexData, points: Floats) -> tuple[Ints, float]:
    """A number for the square that each point lies in, and the squares' side."""
    side = float(f"{extent_of(data.frame[[X, Y]].to_numpy()) / _BLOCKS:.2g}")
    return np.floor(points / side).astype(np.int64) @ [2**31, 1], side


def _support(data: IndexData, points: Floats) -> dict[str, Floats]:
    of_trips = blocks_of(data, data.frame[[X, Y]].to_numpy())[0]
    counts = support(of_trips, data.vessels, blocks_of(data, points)[0])
    return {"n_near": counts["n"], "n_vessels": counts["n_vessels"]}


def _grid(grid: Grid, data: IndexData) -> pd.DataFrame:
    """In a form that `grid` can read again."""
    cells = grid.cells.reset_index(drop=True)
    cells_table = pd.DataFrame({"x": cells.pop(X), "y": cells.pop(Y), "weight": grid.weights})
    cells_table = cells_table.join(cells[[name for name in cells if name not in cells_table]])
    cells_table = cells_table if grid.regions is None else cells_table.assign(region=grid.regions)
    return cells_table.assign(**_support(data, cells_table[["x", "y"]].to_numpy()))


def _vertices(domain: Domain, fits: dict[str, list[FittedTerm]], data: IndexData) -> pd.DataFrame:
    table = pd.DataFrame(domain.mesh.vertices, columns=["x", "y"])
    for name, fields in fits.items():
        for field in (field for field in fields if "sd_spatial" in field.theta):
            table[f"{name}_field"] = field.b + 0.0
    return table.assign(**_support(data, domain.mesh.vertices))


def _with_degrees(table: pd.DataFrame, domain: Domain) -> pd.DataFrame:
    if domain.projection is None:
        return table
    degrees = domain.projection.to_degrees(table[["x", "y"]].to_numpy())
    return table.assign(longitude=degrees[:, 0], latitude=degrees[:, 1])
