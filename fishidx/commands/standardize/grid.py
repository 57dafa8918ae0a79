"""The `grid` of `average: response`, resolved against the model and the groups of a batch."""

import numpy as np
import pandas as pd

from fishidx.base.arrays import Mask
from fishidx.base.errors import SpecError
from fishidx.base.labels import codes_of, find_labels
from fishidx.base.text import ticked
from fishidx.commands.running.batch import Keys
from fishidx.commands.standardize.places import position_names, rows_of_group
from fishidx.commands.standardize.terms import SECTION, Columns
from fishidx.index.inputs import Grid, Model
from fishidx.models.formula import columns_of
from fishidx.tables.read import read_table
from fishidx.tables.sheet import Wanted
from fishidx.tables.table import Table


class GridFile:
    """`kinds` says which of the model's columns are factors; `groups` are a batch's columns."""

    def __init__(
        self, columns: Columns, model: Model, kinds: dict[str, bool], groups: list[str]
    ) -> None:
        settings, names = columns.settings.index, columns_of(model.terms)
        if columns.within:  # its cells may differ by year, or by the part of it
            names = list(dict.fromkeys([*names, columns.year, columns.within]))
        assert settings.grid is not None
        self.columns, self.kinds, self.weight = columns, kinds, settings.weight
        fixed = [term for formula in model.formulas.values() for term in formula.fixed]
        self.fixed = columns_of([*fixed, *(t for own in model.candidates.values() for t in own)])
        sources = {name: columns.made.get(name, name) for name in names}
        with columns.recipe.at(SECTION, "index", "grid"):
            places = position_names(columns) if columns.settings.space else []
            numbers = {columns.year, *places, *(own for n, own in sources.items() if not kinds[n])}
            labels = [own for own in sources.values() if own not in numbers]
            labels += [*groups, *filter(None, [settings.regions])]
            wanted = Wanted([*sources.values(), self.weight or "", *places], labels)
            self.table = table = read_table(settings.grid, wanted)
            self.given = {name: source for name, source in sources.items() if table.find(source)}
            named = set(self.given) - {columns.year, columns.within}
            if not (named or places or columns.recipe.within):  # an alternative may use none
                raise SpecError(f"{table.name} has none of the model's columns, {ticked(names)}.")
            self.groups = [name for name in groups if table.find(name)]
            needed = [
                *self.given.values(),
                *self.groups,
                *filter(None, [self.weight, settings.regions]),
            ]
            table.require(needed, "so the cell cannot be used")
            weights = table.measurements(self.weight) if self.weight else np.ones(len(table))
        bad = ~np.isfinite(weights) | (weights < 0) | (not weights.any())
        table.refuse(bad, f"`{self.weight}` is not a usable weight", ". Give areas of 0 or more.")
        self.weights = weights

    def rows_of(self, keys: Keys) -> Mask:
        """The cells of one group: all of them, unless the grid has the group's columns."""
        return (self.weights > 0) & rows_of_group(self.table, keys)

    def of(self, keys: Keys) -> Grid:
        rows, regions = self.rows_of(keys), self.columns.settings.index.regions
        table = self.table.keep(rows)
        cells = {name: self._column(table, name, source) for name, source in self.given.items()}
        frame = pd.DataFrame(cells, index=range(len(table)))
        return Grid(frame, self.weights[rows], table.factor(regions).array if regions else None)

    def _column(self, grid: Table, name: str, source: str) -> object:
        """A factor in the trips' own spelling of its levels, or a covariate."""
        if not self.kinds[name]:
            return grid.measurements(source)
        # A grid may well cover more years than the trips, and more levels of a random term.
        if name == self.columns.year or name not in self.fixed:
            return grid.factor(source).array
        codes, labels = codes_of(grid.factor(source))
        known = codes_of(self.columns.table.factor(source))[1]
        found = find_labels(labels, known)
        unknown = ticked(label for label, at in zip(labels, found, strict=True) if at < 0)
        remedy = ".\nLeave those cells out, or merge their level with a sampled one."
        grid.refuse(found[codes] < 0, f"`{source}` is {unknown}, which no trip has,", remedy)
        return pd.Categorical.from_codes(found[codes], known)
