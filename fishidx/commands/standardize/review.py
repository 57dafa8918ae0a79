"""The audit of an index's trips, with the columns in the roles that the spec gives them."""

import pandas as pd

from fishidx.audit import log, of_grid, of_lookups
from fishidx.audit.coverage import survey_area
from fishidx.audit.findings import Dated
from fishidx.audit.of_index import IndexAudit, Roles
from fishidx.audit.records import zeros
from fishidx.audit.unusable import advise_on_zeros, thinned_years
from fishidx.base import syntax
from fishidx.base.labels import is_numeric
from fishidx.base.text import name_key
from fishidx.commands.running.batch import Keys
from fishidx.commands.standardize.domain import coordinates_of
from fishidx.commands.standardize.grid import GridFile
from fishidx.commands.standardize.resolved import Resolved
from fishidx.commands.standardize.terms import ModelColumns
from fishidx.index.inputs import IndexData, IndexModel
from fishidx.models.variables import variables_of
from fishidx.prepare.trips import Trips
from fishidx.spec.columns import VESSEL_NAMES, vessel_columns


class Review:
    """`target` names the index in a list of targets."""

    def __init__(self, main: Resolved, target: Keys) -> None:
        self.columns, self.builder, self.grid = main.columns, main.builder, main.grid
        self.target, self.roles = target, _roles(main.columns, main.kinds, main.model)
        log.current().vessels |= vessel_columns(self.columns.loaded.spec)

    def group(
        self,
        keys: Keys,
        trips: Trips,
        gaps: pd.DataFrame,
        used: Trips,
        data: IndexData,
        model: IndexModel,
    ) -> None:
        """`gaps` are the missing values of all its `trips`; `used` and `data` are the rest."""
        blanks = self._gaps(keys, trips, gaps)
        if len(data) and not blanks:  # or else the zeros are not few, but hidden
            advise_on_zeros(data, model.settings.family)
        if len(data) and used.origin:  # an operating model's own trips have none
            audit = IndexAudit(used, data, model, self.roles)
            log.record(audit.of_trips(), keys)
            log.record(audit.of_catch(), self.target | keys)
            if self.grid:
                self._of_grid(self.grid, keys, audit)

    def _gaps(self, group: Keys, trips: Trips, gaps: pd.DataFrame) -> bool:
        """Says whether blank catches may be zeros."""
        if not gaps.to_numpy().any():
            return False
        catch, rows = self.columns.catch, Dated.of(trips.table, self.columns.year)
        # In a catch table a blank is declared, or stands on the row of a species that was caught.
        has_catch_gaps = catch in gaps and trips.catches is None
        name = (trips.target if name_key(catch) == "catch" else None) or catch
        blanks = []
        if has_catch_gaps:
            blanks = list(zeros.blanks(rows, name, catch, trips.table.numbers(catch)))
        log.record(blanks, self.target | group)
        for finding in thinned_years(rows, gaps.drop(columns=catch) if blanks else gaps):
            log.record([finding], (self.target if finding.column == catch else {}) | group)
        return bool(blanks)

    def _of_grid(self, grid: GridFile, group: Keys, audit: IndexAudit) -> None:
        cells, table = audit.model.grid, grid.table
        assert cells is not None
        weight = table.resolve(grid.weight) if grid.weight else None
        of_area = survey_area.in_grid(audit.rows, audit.data.year, cells, table.name, weight)
        keys = (self.target if set(self.target) & set(grid.groups) else {}) | group
        log.record(of_area, keys)
        given = [name for name in grid.given.values() if name not in self.builder.at]
        for name in (name for name in self.roles.covariates if name in grid.given):
            of_trips = self.columns.table.numbers(name)
            if findings := list(of_lookups.in_grid(table, table.resolve(name), of_trips)):
                log.record(findings)
                given = [entry for entry in given if entry != name]  # one fault is one finding
        log.record(of_lookups.in_grid(table, weight) if weight else [])
        rows = table.keep(grid.rows_of(self.target | group))
        times, settings = self.builder.times, audit.model.settings
        grid_audit = of_grid.GridAudit(rows, audit.table, given, times, weight, settings)
        log.record(grid_audit.findings() if len(rows) else [], keys)

    def prediction(self, data: IndexData, model: IndexModel) -> None:
        """The variables of the model that neither the grid nor `index.at` gives a value."""
        name = self.grid.table.name if self.grid else ""
        if model.grid is None:
            values = {} if model.at is None else model.at.iloc[0].to_dict()
            log.record(of_grid.set_beyond(values, data), self.target)
            return
        weight, in_grid = model.settings.index.weight, self.grid.table.frame if self.grid else []
        unused = [name for name in in_grid if not self.columns.table.find(name) and name != weight]
        columns, builder = self.columns, self.builder
        known = (*model.grid.cells, *builder.times, columns.effort, *builder.at_margin)
        for column in builder.fixed:
            source = builder.sources[column]
            if column not in known and source not in known:
                log.record(of_grid.lacking(name, source, data.frame[column], unused, model))


def _roles(columns: ModelColumns, kinds: dict[str, bool], model: IndexModel) -> Roles:
    strata = columns.settings.strata
    apart = {columns.year, columns.one("strata", "area") if strata else None}
    names = [name for name in kinds if name not in apart]
    factors = list(dict.fromkeys(columns.source(name) for name in names if kinds[name]))
    covariates = [name for name in names if not kinds[name] and name != columns.effort]
    private = vessel_columns(columns.loaded.spec)
    vessels = {
        name: name == columns.vessel or bool(VESSEL_NAMES.match(name_key(name)))
        for name in filter(None, [*factors, columns.vessel])
        if name_key(name) in private
    }
    used = [*factors, *covariates, columns.catch, *filter(None, [columns.effort])]
    surfaces = [v.columns for v in variables_of(model.terms) if v.smooth and len(v.columns) > 1]
    position = coordinates_of(columns) if columns.settings.space else next(iter(surfaces), [])
    inputs = _inputs(columns, used)
    return Roles(columns.catch, columns.effort, factors, covariates, vessels, inputs, position)


def _inputs(columns: ModelColumns, used: list[str]) -> list[str]:
    """A code hides in a product, or in a class. A choice by `if_else` has dealt with it."""
    needed = dict.fromkeys(map(name_key, used), "")
    for step in reversed(columns.loaded.spec.prepare):
        made = {
            name: syntax.names(syntax.parse(text))
            for name, text in (step.derive or {}).items()
            if "if_else" not in text
        }
        if step.bin:
            made[step.bin.into or step.bin.column] = [step.bin.column]
        for name, sources in reversed(made.items()):
            if name_key(name) in needed:
                needed = {name_key(source): source for source in sources} | needed
    inputs = filter(None, (columns.table.find(name) for name in needed.values() if name))
    return [name for name in inputs if name != "catch" and is_numeric(columns.table.frame[name])]
