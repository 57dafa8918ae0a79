"""The cells at which the index is predicted: `index.grid` or `index.areas`, with `index.at`."""

import numpy as np
import pandas as pd

from fishidx.audit import log, of_grid
from fishidx.base.arrays import Floats, Ints, Mask, representatives
from fishidx.base.errors import DataError, SpecError
from fishidx.base.labels import codes_of, drop_unused, find_labels, is_numeric
from fishidx.base.messages import note, warn
from fishidx.base.text import name_key, plural, suggest, ticked
from fishidx.commands.running.batch import Keys
from fishidx.commands.running.required_columns import roles_before
from fishidx.commands.standardize.domain import position_names, rows_of_group
from fishidx.commands.standardize.terms import SECTION, ModelColumns, level_positions
from fishidx.index.inputs import Grid, IndexData, IndexModel
from fishidx.models.variables import columns_of
from fishidx.prepare.pipeline import run_steps, with_derived
from fishidx.prepare.trips import Trips
from fishidx.spec.columns import sources_of
from fishidx.spec.fields import columns_named
from fishidx.spec.settings.sources import Source
from fishidx.tables.columns import stack
from fishidx.tables.numbers import numbers_in
from fishidx.tables.read import read_table
from fishidx.tables.sheet import Lines, RequiredColumns
from fishidx.tables.table import Table

MARGIN = "margin"


class GridBuilder:
    """Gives the cells of a grid the model's columns. `kinds` says which of those are factors."""

    def __init__(self, columns: ModelColumns, model: IndexModel, kinds: dict[str, bool]) -> None:
        self.columns, self.kinds = columns, kinds
        self.times = list(filter(None, [columns.year, columns.within]))
        self.fixed = columns_of(model.fixed_terms)
        # Each column of the estimator's frame, such as `factor(month)`, with the table's.
        names = [*columns_of(model.terms), *self.times]
        self.sources = {name: columns.source(name) for name in names}
        self.at: dict[str, object] = {}
        self.at_margin: set[str] = set()
        for name, value in columns.settings.index.at.items() if model.formulas else ():
            with columns.loaded.at(SECTION, "index", "at", name):
                self._set(name, value)

    def _set(self, given: str, value: str) -> None:
        columns = self.columns
        name, column = columns.table.resolve(given), columns.table.column(given)
        if name in (*self.times, *columns.by):
            raise SpecError(f"the index has a value for each `{name}`, so it cannot be set.")
        if name_key(name) not in sources_of(columns.loaded.spec.prepare, self.sources.values()):
            columns.loaded.does_not_apply([SECTION, "index", "at", given], "it is not in the model")
            return
        is_factor = any(self.kinds[key] for key, source in self.sources.items() if source == name)
        levels = codes_of(column)[1] if is_factor or not is_numeric(column) else []
        if (level := find_labels([value], levels)[0]) >= 0:
            self.at[name] = levels[level]
        elif value == MARGIN:
            self.at_margin.add(name)
        elif levels:
            raise SpecError(f"`{name}` has no level `{value}`. {suggest(value, [*levels, MARGIN])}")
        elif np.isfinite(number := numbers_in([value])[0]):
            self.at[name] = float(number)
        else:
            raise SpecError(f"`{name}` is a number. Give a number, or `{MARGIN}`.")

    def completed(self, table: Table, more: list[str]) -> Table:
        """With the values of `at`, and whatever can be derived of the model's columns or `more`."""
        table = self._with_set_values(table)
        required = dict.fromkeys([*self.times, *self.sources.values(), *more])
        lacking = [name for name in required if not (table.find(name) or name in self.at_margin)]
        times = {name: self._values_of(name) for name in self.times}
        table = with_derived(table, lacking, self.columns.loaded.spec.prepare, times)
        if derived := [name for name in lacking if table.find(name) and name not in self.times]:
            note(f"{table.name} gets {ticked(derived)} as the trips do, by the steps of `prepare`.")
        for name in derived:
            unusable = self._unusable(table, name)
            if unusable.any() and not unusable.all():
                log.record([of_grid.left_out(table, name, unusable)])
                table = table.keep(~unusable)
        return table

    def _with_set_values(self, table: Table) -> Table:
        for name in [*self.at, *self.at_margin]:
            values = codes_of(table.column(name))[1] if table.find(name) else []
            if values and (name in self.at_margin or find_labels(values, [self.at[name]]).any()):
                with self.columns.loaded.at(SECTION, "index", "at", name):
                    raise SpecError(
                        f"{table.name} has values of its own for `{name}`. Take it out of `at`, or "
                        "out of the grid."
                    )
        for name, value in self.at.items():
            column = [value] * len(table)
            table = table.assign(name, pd.Categorical(column) if isinstance(value, str) else column)
        return table

    def _values_of(self, time: str) -> pd.Series:
        values, space = self.columns.table.column(time).dropna(), self.columns.settings.space
        if space and space.extra_years and time == self.columns.year:
            as_column = numbers_in if is_numeric(values) else pd.Categorical
            extra = pd.Series(as_column(space.extra_years))
            values = stack([values, extra.dropna()])
        return values.drop_duplicates()

    def _unusable(self, table: Table, source: str) -> Mask:
        """Where a derived value is missing, or is a level that no trip has."""
        column = table.column(source)
        if any(self.kinds[name] and self.sources[name] == source for name in self.fixed):
            known = codes_of(self.columns.table.factor(source))[1]
            return level_positions(table.factor(source), known) < 0
        return ~np.isfinite(column.to_numpy()) if is_numeric(column) else column.isna().to_numpy()

    def given(self, table: Table) -> dict[str, str]:
        return {name: source for name, source in self.sources.items() if table.find(source)}

    def frame(self, table: Table) -> pd.DataFrame:
        """The model's columns, as the estimator takes them."""
        cells = {name: self._column(table, name) for name in self.given(table)}
        return pd.DataFrame(cells, index=range(len(table)))

    def _column(self, grid: Table, name: str) -> object:
        """A factor in the trips' own spelling of its levels, or a covariate."""
        source = self.sources[name]
        if not self.kinds[name]:
            return grid.measurements(source)
        # A grid may well cover more years than the trips, and more levels of a random term.
        if name == self.columns.year or name not in self.fixed:
            return grid.factor(source).array
        codes, labels = codes_of(grid.factor(source))
        known = codes_of(self.columns.table.factor(source))[1]
        positions = find_labels(labels, known)
        unknown = ticked(label for label, at in zip(labels, positions, strict=True) if at < 0)
        remedy = ".\nLeave those cells out, or merge their level with a sampled one."
        grid.refuse(positions[codes] < 0, f"`{source}` is {unknown}, which no trip has,", remedy)
        return pd.Categorical.from_codes(positions[codes], known)

    def complete_grid(self, grid: Grid) -> Grid:
        """A grid that fishidx made, of areas or of the sampled area."""
        table = self.completed(_as_table(grid.cells.rename(columns=self.sources)), [])
        rows, added = table.frame.index.to_numpy(), self.frame(table)
        cells = grid.cells.iloc[rows].reset_index(drop=True)
        cells = cells.join(added.drop(columns=list(cells), errors="ignore"))
        return Grid(cells, grid.weights[rows], None if grid.regions is None else grid.regions[rows])

    def without_a_grid(self) -> pd.DataFrame | None:
        """One row with what `at` sets, and what follows from that alone."""
        if not self.at:
            return None
        table = self._with_set_values(_as_table(pd.DataFrame(index=[0])))
        required = [name for name in self.sources.values() if name not in self.at_margin]
        return self.frame(with_derived(table, required, self.columns.loaded.spec.prepare, {}))


def _as_table(frame: pd.DataFrame) -> Table:
    frame = frame.loc[:, ~frame.columns.duplicated()].reset_index(drop=True)
    lines = Lines("The grid", np.arange(1, len(frame) + 1), "cell")
    return Table(frame, (lines,), tuple(frame), Source(), "cell")


_KEYS = (SECTION, "index", "grid")


class GridFile:
    """The table of `index.grid`, read and checked. `groups` are a batch's columns."""

    def __init__(self, builder: GridBuilder, groups: list[str]) -> None:
        self.builder, self.columns = builder, builder.columns
        settings, loaded = self.columns.settings.index, self.columns.loaded
        self.weight = settings.weight
        with loaded.at(*_KEYS):
            coordinates = position_names(self.columns) if self.columns.settings.space else []
            others = list(filter(None, [self.weight, settings.regions]))
            table = self._with_year(self._prepared(coordinates, groups))
            more = [*coordinates[:2], *self.columns.by, *others]
            self.table = table = builder.completed(table, more)
            self.given = builder.given(table)
            named = set(self.given) - set(builder.times)
            if not (named or coordinates or loaded.within):  # an alternative may use none
                terms = ticked(name for name in builder.sources if name not in builder.times)
                if terms:
                    raise SpecError(f"{table.name} has none of the model's columns, {terms}.")
                raise SpecError(
                    "the cells cannot differ, since the year is the only term of the `formula`."
                )
            self.groups = [name for name in groups if table.find(name)]
            needed = [*self.given.values(), *self.groups, *others]
            table.require(needed, "so the cell cannot be used")
            weights = table.measurements(self.weight) if self.weight else np.ones(len(table))
        bad = ~np.isfinite(weights) | (weights < 0) | (not weights.any())
        table.refuse(bad, f"`{self.weight}` is not a usable weight", ". Give areas of 0 or more.")
        self.weights = weights

    def _prepared(self, coordinates: list[str], groups: list[str]) -> Table:
        """With all its columns, since the audit looks for those that the spec has missed."""
        settings, loaded = self.columns.settings.index, self.columns.loaded
        sources = self.builder.sources
        assert settings.grid is not None
        steps = [*settings.grid.prepare, *loaded.spec.prepare]
        numbers = [self.columns.year, *coordinates]
        numbers += [source for name, source in sources.items() if not self.builder.kinds[name]]
        labels = [source for source in sources.values() if source not in numbers]
        labels, numbers = roles_before(steps, [*labels, *groups, settings.regions or ""], numbers)
        names = [*numbers, self.weight or "", *columns_named(settings.grid.prepare)]
        labels = [name for name in labels if name not in numbers]
        read = read_table(settings.grid, RequiredColumns(names, labels, others=True), noun="cell")
        table = run_steps(loaded, Trips(read), settings.grid.prepare, (*_KEYS, "prepare")).table
        if len(table) < len(read):
            note(f"{read.name}: its `prepare` keeps {len(table):,} of {plural(len(read), 'cell')}.")
        return table

    def _with_year(self, table: Table) -> Table:
        """A grid that is repeated for each year may have another name for the year."""
        year = self.columns.year
        years = codes_of(self.columns.table.factor(year))[1]
        if table.find(year) or len(years) < 2 or not all(len(str(year)) >= 4 for year in years):
            return table
        for name, column in table.frame.items():
            counts = column.value_counts()
            if counts.nunique() > 1 or len(counts) > 1000 or name in self.builder.sources.values():
                continue
            if (find_labels(years, counts.index) >= 0).all():
                note(
                    f"{table.name} has as many cells for each `{name}`, which is read as `{year}`."
                )
                return table.assign(year, column)
        return table

    def rows_of(self, keys: Keys) -> Mask:
        """The cells of one group: all of them, unless the grid has the group's columns."""
        return (self.weights > 0) & rows_of_group(self.table, keys)

    def of(self, keys: Keys) -> Grid:
        rows, regions = self.rows_of(keys), self.columns.settings.index.regions
        table = self.table.keep(rows)
        of_cells = table.factor(regions).array if regions else None
        return Grid(self.builder.frame(table), self.weights[rows], of_cells)


def grid_of_areas(table: Table, data: IndexData, model: IndexModel, columns: ModelColumns) -> Grid:
    """A cell for each area that the trips name. `table` has the same trips as `data`."""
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
    if not areas.table:
        note(f"`areas` gives no sizes, so each `{name}` weighs the same.")
        return np.ones(len(labels))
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
