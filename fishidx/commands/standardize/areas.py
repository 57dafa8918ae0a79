"""`areas`: a grid with a cell for each area that the trips name."""

import numpy as np

from fishidx.base.arrays import Floats, Ints, representatives
from fishidx.base.errors import DataError, SpecError
from fishidx.base.labels import codes_of, drop_unused, find_labels
from fishidx.base.messages import note, warn
from fishidx.base.text import ticked
from fishidx.commands.standardize.terms import SECTION, ModelColumns
from fishidx.index.inputs import Grid, IndexData, IndexModel
from fishidx.models.variables import columns_of
from fishidx.tables.table import Table


def grid_of_areas(table: Table, data: IndexData, model: IndexModel, columns: ModelColumns) -> Grid:
    """`table` has the same trips as `data`."""
    name, regions = columns.one("index", "areas", "column"), model.settings.index.regions
    codes, labels = codes_of(drop_unused(table.factor(name)))
    rows = representatives(codes, len(labels))  # a trip of each area
    sizes = _sizes(table, name, codes, rows, labels, columns)
    if not (used := rows[sizes > 0]).size:
        raise DataError(f"Every `{name}` that has trips has an area of 0. Give their sizes.")
    cells = data.frame[_of_area(data, model, columns, name, rows[codes])].iloc[used]
    of_cells = None
    if regions:
        with columns.loaded.at(SECTION, "index", "regions"):
            region = table.factor(regions)
        _require_one_value(table, table.resolve(regions), codes_of(region)[0], rows[codes], name)
        of_cells = region.array[used]
    return Grid(cells.reset_index(drop=True), sizes[sizes > 0], of_cells)


def _sizes(
    table: Table, name: str, codes: Ints, rows: Ints, labels: list[object], columns: ModelColumns
) -> Floats:
    areas = columns.settings.index.areas
    assert areas is not None
    if areas.area:
        sizes = table.measurements(column := columns.one("index", "areas", "area"))
        _require_one_value(table, column, sizes, rows[codes], name)
        table.refuse(np.isinf(sizes) | (sizes < 0), f"`{column}` is not an area", ". Correct it.")
        return sizes[rows]
    positions = find_labels(labels, areas.table)
    unknown = ticked(label for label, at in zip(labels, positions, strict=True) if at < 0)
    remedy = ".\nAdd its size there, or 0 to leave it out of the mean."
    table.refuse(positions[codes] < 0, f"`{name}` is {unknown}, which `areas.table` lacks,", remedy)
    unsampled = [area for i, area in enumerate(areas.table) if i not in positions]
    if unsampled := [area for area in unsampled if areas.table[area] > 0]:
        warn(f"`areas.table` lists {ticked(unsampled)}, with no trips. The index is over the rest.")
    return np.array(list(areas.table.values()))[positions]


def _require_one_value(table: Table, column: str, values: Floats, first: Ints, name: str) -> None:
    table.require([column], f"so its `{name}` cannot be weighted")
    remedy = f".\nGive every trip of one `{name}` the same value, for instance by a `join` step."
    table.refuse(values != values[first], f"`{column}` differs within one `{name}`", remedy)


def _of_area(
    data: IndexData, model: IndexModel, columns: ModelColumns, name: str, first: Ints
) -> list[str]:
    """The area's own columns, and the fixed terms' that have one value in each area."""
    of_area = [column for column in columns_of(model.terms) if columns.source(column) == name]
    coded = {
        column: codes_of(data.frame[column])[0]
        for column in columns_of(model.fixed_terms)
        if column not in (*of_area, data.year, columns.within)
    }
    more = [column for column, codes in coded.items() if (codes == codes[first]).all()]
    if more:
        note(f"Each `{name}` has one value of {ticked(more)}, at which its mean is taken.")
    if not (of_area or more or columns.loaded.within):
        with columns.loaded.at(SECTION, "index", "areas", "column"):
            raise SpecError(
                f"`{name}` is not a term, so its areas cannot differ. Add it to the formula."
            )
    return of_area + more
