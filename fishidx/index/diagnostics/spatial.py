"""What the fields do to the index, how far it depends on the mesh, and residuals on the map."""

from dataclasses import replace

import numpy as np
import pandas as pd

from fishidx.base import limits, messages
from fishidx.base.arrays import Floats, sum_by
from fishidx.base.errors import FishidxError
from fishidx.index.diagnostics.residuals import quantile_residuals, with_drawn_fields
from fishidx.index.estimate import IndexFit, refit_index
from fishidx.index.inputs import IndexData, IndexModel, with_mesh
from fishidx.index.results.by_year import largest_difference, scaling_years, series_beside
from fishidx.index.results.maps import blocks_of
from fishidx.index.results.vessels import support
from fishidx.models.formula import Formula
from fishidx.models.terms.fields import X, Y
from fishidx.space.lattices import edge_for

_MESHES = {"coarser": 0.5, "finer": 2.0}  # times the vertices
_MOVED = 0.05


def spatial_tables(data: IndexData, model: IndexModel, fitted: IndexFit) -> dict[str, pd.DataFrame]:
    if model.domain is None:
        return {}
    tables = {
        "without_fields": _without_fields(data, model, fitted),
        "residual_map": _residual_map(data, model, fitted),
    }
    if model.settings.diagnostics.mesh:
        tables["mesh_check"] = _mesh_check(data, model, fitted)
    return tables


def _series(data: IndexData, model: IndexModel, index: Floats, fitted: IndexFit) -> pd.DataFrame:
    base = scaling_years(fitted.index, data.years, model.settings.index.base_years)
    return pd.DataFrame(series_beside(data, index, fitted.index, base))


def _without_fields(data: IndexData, model: IndexModel, fitted: IndexFit) -> pd.DataFrame:
    year = Formula((data.year_term,))
    formulas = {part: Formula.union([year, formula]) for part, formula in model.formulas.items()}
    sampled, index = replace(data, extra_years=()), np.full(len(data.years), np.nan)
    try:
        plain = replace(model, formulas=formulas, domain=None)
        index[np.isin(data.years, sampled.years)] = refit_index(sampled, plain)
    except FishidxError as error:
        messages.note(f"The model cannot be fitted without its fields, to compare. {error}")
    return _series(data, model, index, fitted)


def _residual_map(data: IndexData, model: IndexModel, fitted: IndexFit) -> pd.DataFrame:
    rng, tables = np.random.default_rng(model.settings.diagnostics.seed), []
    for name, part in fitted.parts.items():
        if part.predictor and (drawn := with_drawn_fields(part.predictor, rng)):
            points = data.frame[[X, Y]].to_numpy()[part.rows]
            blocks, side = blocks_of(data, points)
            distinct, first, codes = np.unique(blocks, return_index=True, return_inverse=True)
            vessels = None if data.vessels is None else data.vessels[part.rows]
            level = support(blocks, vessels, distinct)
            x, y = ((np.floor(points[first] / side) + 0.5) * side).T
            mean = sum_by(codes, quantile_residuals(drawn, rng), len(distinct)) / level["n"]
            tables.append(
                pd.DataFrame({"part": name, "x": x, "y": y, "side": side, **level, "mean": mean})
            )
    return pd.concat(tables, ignore_index=True)


def _mesh_check(data: IndexData, model: IndexModel, fitted: IndexFit) -> pd.DataFrame:
    assert model.domain is not None and model.grid is not None
    points = np.vstack([frame[[X, Y]].to_numpy() for frame in (data.frame, model.grid.cells)])
    size = len(model.domain.mesh.vertices)
    tables = [_series(data, model, fitted.index, fitted).assign(mesh="used", vertices=size)]
    for name, times in messages.track(_MESHES.items(), "Other meshes", len(_MESHES)):
        asked = min(max(int(size * times), 30), limits.MESH_VERTICES)
        other = with_mesh(model, data, edge_for(points, asked))
        assert other.domain is not None
        mesh = other.domain.mesh
        try:
            index = refit_index(data, other, fitted.parts)
        except FishidxError as error:
            messages.warn(f"The model cannot be fitted on a {name} mesh. {error}")
            index = np.full(len(data.years), np.nan)
        if name == "finer" and (moved := largest_difference(fitted.index, index)) > _MOVED:
            messages.warn(
                f"On a mesh of {len(mesh.vertices):,} vertices in place of {size:,}, the scaled "
                f"index moves by up to {moved:.0%}. Give `mesh` more `vertices`."
            )
        series = _series(data, model, index, fitted)
        tables.append(series.assign(mesh=name, vertices=len(mesh.vertices)))
    table = pd.concat(tables, ignore_index=True)
    table["change_pct"] = 100 * (table["scaled"] / np.tile(tables[0]["scaled"], len(tables)) - 1)
    return table[["mesh", "vertices", "year", "index", "scaled", "change_pct", "status"]]
