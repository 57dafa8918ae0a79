"""The file that `index.grid` names: read, prepared, and parted among the groups of a batch."""

import numpy as np

from fishidx.base.arrays import Mask
from fishidx.base.errors import SpecError
from fishidx.base.labels import codes_of, find_labels
from fishidx.base.messages import note
from fishidx.base.text import plural, ticked
from fishidx.commands.running.batch import Keys
from fishidx.commands.running.wanted import roles_before
from fishidx.commands.standardize.cells import Cells
from fishidx.commands.standardize.places import position_names, rows_of_group
from fishidx.commands.standardize.terms import SECTION
from fishidx.index.inputs import Grid
from fishidx.prepare.pipeline import run_steps
from fishidx.prepare.trips import Trips
from fishidx.spec.fields import columns_named
from fishidx.tables.read import read_table
from fishidx.tables.sheet import Wanted
from fishidx.tables.table import Table

_KEYS = (SECTION, "index", "grid")


class GridFile:
    """`groups` are a batch's columns."""

    def __init__(self, cells: Cells, groups: list[str]) -> None:
        self.cells, self.columns = cells, cells.columns
        settings, recipe = self.columns.settings.index, self.columns.recipe
        self.weight = settings.weight
        with recipe.at(*_KEYS):
            places = position_names(self.columns) if self.columns.settings.space else []
            others = list(filter(None, [self.weight, settings.regions]))
            table = self._with_year(self._prepared(places, groups))
            self.table = table = cells.completed(table, [*places[:2], *self.columns.by, *others])
            self.given = cells.given(table)
            named = set(self.given) - set(cells.times)
            if not (named or places or recipe.within):  # an alternative may use none
                terms = ticked(name for name in cells.sources if name not in cells.times)
                problem = f"{table.name} has none of the model's columns, {terms}."
                raise SpecError(
                    problem
                    if terms
                    else "the cells cannot differ, since the year is the only term."
                )
            self.groups = [name for name in groups if table.find(name)]
            needed = [*self.given.values(), *self.groups, *others]
            table.require(needed, "so the cell cannot be used")
            weights = table.measurements(self.weight) if self.weight else np.ones(len(table))
        bad = ~np.isfinite(weights) | (weights < 0) | (not weights.any())
        table.refuse(bad, f"`{self.weight}` is not a usable weight", ". Give areas of 0 or more.")
        self.weights = weights

    def _prepared(self, places: list[str], groups: list[str]) -> Table:
        """With all its columns, since the audit looks for those that the spec has missed."""
        settings, recipe, sources = (
            self.columns.settings.index,
            self.columns.recipe,
            self.cells.sources,
        )
        assert settings.grid is not None
        steps = [*settings.grid.prepare, *recipe.spec.prepare]
        numbers = [self.columns.year, *places]
        numbers += [source for name, source in sources.items() if not self.cells.kinds[name]]
        labels = [source for source in sources.values() if source not in numbers]
        labels, numbers = roles_before(steps, [*labels, *groups, settings.regions or ""], numbers)
        names = [*numbers, self.weight or "", *columns_named(settings.grid.prepare)]
        wanted = Wanted(names, [name for name in labels if name not in numbers], others=True)
        read = read_table(settings.grid, wanted, noun="cell")
        table = run_steps(recipe, Trips(read), settings.grid.prepare, (*_KEYS, "prepare")).table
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
            if counts.nunique() > 1 or len(counts) > 1000 or name in self.cells.sources.values():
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
        return Grid(self.cells.frame(table), self.weights[rows], of_cells)
