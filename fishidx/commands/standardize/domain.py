"""`space`, resolved against the trips: positions in km, the mesh, the grid and extra years."""

from dataclasses import replace

import numpy as np
import pandas as pd

from fishidx.audit import positions
from fishidx.base import limits
from fishidx.base.arrays import Floats, Mask
from fishidx.base.errors import DataError, SpecError
from fishidx.base.labels import find_labels, natural_order
from fishidx.base.messages import note, warn
from fishidx.base.text import listing
from fishidx.base.year_parts import missing_parts, year_part
from fishidx.commands.running.batch import Keys
from fishidx.commands.standardize.terms import SECTION, ModelColumns, level_positions
from fishidx.index.inputs import Domain, Grid, IndexData, IndexModel
from fishidx.models.families import FAMILIES
from fishidx.models.terms.fields import X, Y
from fishidx.space import lattices
from fishidx.space.mesh import Mesh
from fishidx.space.projection import Projection
from fishidx.spec.settings.sources import Source
from fishidx.spec.settings.space import Space
from fishidx.tables.read import read_table
from fishidx.tables.sheet import RequiredColumns
from fishidx.tables.table import Table

_VERTICES = 800
_MOST_CELLS = 200_000


def _space(columns: ModelColumns) -> Space:
    assert columns.settings.space is not None
    return columns.settings.space


def _axes(columns: ModelColumns) -> tuple[str, str]:
    return ("x", "y") if _space(columns).x else ("longitude", "latitude")


def coordinates_of(columns: ModelColumns) -> list[str]:
    return [columns.one("space", key) for key in _axes(columns)]


def position_names(columns: ModelColumns) -> list[str]:
    """What a grid or a mesh may call its coordinates: as the trips do, or as the results do."""
    return [*coordinates_of(columns), *_axes(columns)]


def rows_of_group(table: Table, keys: Keys) -> Mask:
    rows = np.ones(len(table), dtype=bool)
    for name in filter(table.find, keys):
        rows &= level_positions(table.column(name), [keys[name]]) == 0
    return rows


def _positions(table: Table, columns: ModelColumns) -> Floats:
    pair = coordinates_of(columns)
    if not all(map(table.find, pair)) and all(map(table.find, _axes(columns))):
        pair = list(_axes(columns))
    table.require(pair, "so it has no position")
    points = np.column_stack([table.measurements(name) for name in pair])
    positions.check_units(table, pair, points, in_degrees=not _space(columns).x)
    return points


def in_space(
    data: IndexData,
    model: IndexModel,
    columns: ModelColumns,
    trips: Table,
    cells: Table | None,
    keys: Keys,
) -> tuple[IndexData, IndexModel]:
    """`cells` are the rows of the grid's file, if there is one."""
    given = _positions(trips, columns)
    projection = None if _space(columns).x else Projection.about(given)
    points = _in_km(given, projection)
    positions.check_spread(trips, points, projection is not None)
    if projection:
        positions.review_distortion(trips, points)
    if cells is not None and model.grid:
        with columns.loaded.at(SECTION, "index", "grid"):
            centres = _in_km(_positions(cells, columns), projection)
        positions.check_grid(cells, centres, points)
        grid = replace(model.grid, cells=_with_positions(model.grid.cells, centres))
    else:
        grid = _made_grid(points, data, columns, projection)
    domain = _domain(columns, keys, points, grid, data.catch / data.effort, projection)
    remedy = ".\nCheck the columns and their units, or leave `mesh` out to have one built."
    trips.refuse(~domain.mesh.holds(points), "the position is outside the mesh", remedy)
    inside = domain.mesh.holds(grid.cells[[X, Y]].to_numpy())
    if cells is not None:
        cells.refuse(~inside, "the cell is outside the mesh", remedy)
    grid = grid if inside.all() else Grid(grid.cells[inside], grid.weights[inside])
    data = replace(data, frame=_with_positions(data.frame, points))
    return data, replace(model, grid=grid, domain=domain)


def _with_positions(frame: pd.DataFrame, points: Floats) -> pd.DataFrame:
    return frame.assign(**{X: points[:, 0], Y: points[:, 1]})


def _in_km(points: Floats, projection: Projection | None) -> Floats:
    return projection.to_km(points) if projection else points


def _made_grid(
    points: Floats, data: IndexData, columns: ModelColumns, projection: Projection | None
) -> Grid:
    extent, names = lattices.extent_of(points), coordinates_of(columns)
    side = _space(columns).cell or float(f"{extent / 100:.1g}")
    if np.prod(np.ptp(np.quantile(points, [0.005, 0.995], axis=0), axis=0)) / side**2 > _MOST_CELLS:
        with columns.loaded.at(SECTION, "space", "cell"):
            raise SpecError(
                f"cells of {side:g} km would be over {_MOST_CELLS:,}. Make them larger."
            )
    centres = lattices.cells_over(points, side)
    given = projection.to_degrees(centres) if projection else centres
    if projection:  # on the same side of the date line as the trips
        middle = data.frame[names[0]].median()
        given[:, 0] = (given[:, 0] - middle + 180) % 360 + middle - 180
    cells = pd.DataFrame(np.hstack([centres, given]), columns=[X, Y, *names])
    note(
        f"There is no `grid`, so the index is over the sampled area: {len(cells):,} cells of "
        f"{side:g} by {side:g} km."
    )
    return Grid(cells, np.full(len(cells), side**2))


def _domain(
    columns: ModelColumns,
    keys: Keys,
    trips: Floats,
    grid: Grid,
    rates: Floats,
    projection: Projection | None,
) -> Domain:
    settings, points = _space(columns).mesh, np.vstack([trips, grid.cells[[X, Y]].to_numpy()])
    n_positions = len(np.unique(trips, axis=0))
    with columns.loaded.at(SECTION, "space", "mesh"):
        if isinstance(settings.vertices, Source) and settings.triangles:
            given = _read_mesh(settings.vertices, settings.triangles, columns, keys, projection)
            return Domain(given, projection)
        # With one likelihood, both parts' fields share each block, at eight times the work.
        usual = _VERTICES if FAMILIES[columns.settings.family].is_separable else _VERTICES // 2
        n_vertices = min(usual, 2 * n_positions + 30)
        if isinstance(settings.vertices, int):
            n_vertices = settings.vertices
        edge = settings.cutoff or lattices.edge_for(points, n_vertices)
        is_tiny = edge < lattices.extent_of(points) / 2000
        if is_tiny or lattices.count_vertices(points, edge) > 1.1 * limits.MESH_VERTICES:
            raise SpecError(
                f"this would make over {limits.MESH_VERTICES:,} vertices. `cutoff` is in km: "
                "raise it."
            )
    mesh = lattices.mesh_around(points, edge, trips, rates)
    note(f"The mesh has {len(mesh.vertices):,} vertices, about {edge:g} km apart among the trips.")
    return Domain(mesh, projection, edge)


def _read_mesh(
    vertices: Source,
    triangles: Source,
    columns: ModelColumns,
    keys: Keys,
    projection: Projection | None,
) -> Mesh:
    tables = [
        read_table(table, RequiredColumns(names, list(keys)))
        for table, names in ((vertices, position_names(columns)), (triangles, list("abc")))
    ]
    corners, faces = (table.keep(rows_of_group(table, keys)) for table in tables)
    if not 3 <= len(corners) <= 1.1 * limits.MESH_VERTICES:
        raise DataError(
            f"{corners.name}: the mesh has {len(corners):,} vertices. It needs from 3 to "
            f"{limits.MESH_VERTICES:,}."
        )
    points = _in_km(_positions(corners, columns), projection)
    faces.require(list("abc"), "so the triangle is not known")
    numbers = np.column_stack([faces.numbers(name) for name in "abc"])
    return Mesh.of(points, positions.checked_triangles(faces, numbers, points))


def with_extra_years(data: IndexData, model: IndexModel, columns: ModelColumns) -> IndexData:
    space, levels = model.settings.space, list(data.frame[data.year].cat.categories)
    assert space is not None
    at = find_labels(space.extra_years, levels)
    listed = [levels[i] if i >= 0 else year for year, i in zip(space.extra_years, at, strict=True)]
    extra = tuple(dict.fromkeys(year for year in listed if year not in data.years))
    fixed = [term for formula in model.formulas.values() for term in formula.fixed]
    if extra and any(term.contains(data.year_term) for term in fixed):
        with columns.loaded.at(SECTION, "space", "extra_years"):
            raise SpecError(
                f"a year with no trips has no coefficient. Take `{data.year}` out of the formula "
                "(write `formula: 1` if nothing is left), and set `spatiotemporal` to `ar1` or "
                "`random-walk`."
            )
    if extra:
        every = levels if data.time_steps else sorted({*levels, *extra}, key=natural_order)
        years = data.frame[data.year].cat.set_categories(every)
        data = replace(data, frame=data.frame.assign(**{data.year: years}), extra_years=extra)
    if chained := {space.fields_of(part)[1] for part in model.formulas} & {"ar1", "random-walk"}:
        _review_time_steps(data.years, min(chained))
    return data


def _review_time_steps(labels: list[str], kind: str) -> None:
    """The fields take one step from each year to the next, however far apart they are."""
    parts = [part for part in map(year_part, labels) if part]
    times = [part.rank for part in parts] or [int(year) for year in labels if year.isdecimal()]
    if len(times) < len(labels) or len(set(np.diff(times))) < 2:
        return
    gaps: list = sorted(set(range(min(times), max(times))) - set(times))
    if parts:
        sampled = {part.number for part in parts}
        gaps = [gap for gap in missing_parts(labels) if year_part(gap).number in sampled]  # type: ignore[union-attr]
    if gaps:
        warn(
            f"There are no trips in {listing(gaps, 20)}, and `{kind}` takes each gap for a single "
            "step. List those years as `extra_years`."
        )
    else:
        warn(
            f"The time steps {listing(labels, 4)} are not evenly spaced, and `{kind}` takes each "
            "for a single step. Use `spatiotemporal: iid`, or index each part of the year apart, "
            "with its column as `by`."
        )
