"""The audit of an index's trips, with the columns in the roles that the spec gives them."""

import pandas as pd

from fishidx.audit import ledger, of_lookups
from fishidx.audit.coverage import survey_area
from fishidx.audit.findings import Dated
from fishidx.audit.impossible import advise_on_zeros
from fishidx.audit.missing import thinned_years
from fishidx.audit.of_index import IndexAudit, Roles
from fishidx.audit.records import zeros
from fishidx.base import syntax
from fishidx.base.labels import is_numeric
from fishidx.base.text import name_key
from fishidx.commands.running.batch import Keys
from fishidx.commands.standardize.grid import GridFile
from fishidx.commands.standardize.terms import Columns
from fishidx.index.inputs import IndexData, Model
from fishidx.prepare.trips import Trips
from fishidx.reporting.confidential import VESSEL_NAMES, vessel_columns


class Review:
    """`target` names the index in a list of targets; `kinds` says which columns are factors."""

    def __init__(
        self, columns: Columns, kinds: dict[str, bool], grid: GridFile | None, target: Keys
    ) -> None:
        self.columns, self.grid, self.target = columns, grid, target
        self.roles = _roles(columns, kinds)
        ledger.current().vessels |= vessel_columns(columns.recipe.spec)

    def group(
        self,
        keys: Keys,
        trips: Trips,
        gaps: pd.DataFrame,
        used: Trips,
        data: IndexData,
        model: Model,
    ) -> None:
        """`gaps` are the missing values of all its `trips`; `used` and `data` are the rest."""
        blanks = self._gaps(keys, trips, gaps)
        if len(data) and not blanks:  # or else the zeros are not few, but hidden
            advise_on_zeros(data, model.settings.family)
        if len(data) and used.origin:  # an operating model's own trips have none
            audit = IndexAudit(used, data, model, self.roles)
            ledger.record(audit.of_trips(), keys)
            ledger.record(audit.of_catch(), self.target | keys)
            if self.grid:
                self._of_grid(self.grid, keys, audit)

    def _gaps(self, group: Keys, trips: Trips, gaps: pd.DataFrame) -> bool:
        """Says whether blank catches may be zeros."""
        if not gaps.to_numpy().any():
            return False
        catch, rows = self.columns.catch, Dated.of(trips.table, self.columns.year)
        # In a catch table a blank is declared, or stands on the row of a species that was caught.
        own = catch in gaps and trips.catches is None
        name = (trips.target if name_key(catch) == "catch" else None) or catch
        blanks = list(zeros.blanks(rows, name, catch, trips.table.numbers(catch))) if own else []
        ledger.record(blanks, self.target | group)
        for finding in thinned_years(rows, gaps.drop(columns=catch) if blanks else gaps):
            ledger.record([finding], (self.target if finding.column == catch else {}) | group)
        return bool(blanks)

    def _of_grid(self, grid: GridFile, group: Keys, audit: IndexAudit) -> None:
        cells, table = audit.model.grid, grid.table
        assert cells is not None
        weight = table.resolve(grid.weight) if grid.weight else None
        found = survey_area.in_grid(audit.rows, audit.data.year, cells, table.name, weight)
        ledger.record(found, (self.target if set(self.target) & set(grid.groups) else {}) | group)
        for name in (name for name in self.roles.covariates if name in grid.given):
            of_trips = self.columns.table.numbers(name)
            ledger.record(of_lookups.in_grid(table, table.resolve(name), of_trips))
        ledger.record(of_lookups.in_grid(table, weight) if weight else [])


def _roles(columns: Columns, kinds: dict[str, bool]) -> Roles:
    strata = columns.settings.strata
    apart = {columns.year, columns.one("strata", "area") if strata else None}
    names = [name for name in kinds if name not in apart]
    factors = list(dict.fromkeys(columns.made.get(name, name) for name in names if kinds[name]))
    covariates = [name for name in names if not kinds[name] and name != columns.effort]
    private = vessel_columns(columns.recipe.spec)
    vessels = {
        name: name == columns.vessel or bool(VESSEL_NAMES.match(name_key(name)))
        for name in filter(None, [*factors, columns.vessel])
        if name_key(name) in private
    }
    used = [*factors, *covariates, columns.catch, *filter(None, [columns.effort])]
    return Roles(
        columns.catch, columns.effort, factors, covariates, vessels, _inputs(columns, used)
    )


def _inputs(columns: Columns, used: list[str]) -> list[str]:
    """A code hides in a product, or in a class. A choice by `if_else` has dealt with it."""
    needed = dict.fromkeys(map(name_key, used), "")
    for step in reversed(columns.recipe.spec.prepare):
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
    found = filter(None, (columns.table.find(name) for name in needed.values() if name))
    return [name for name in found if name != "catch" and is_numeric(columns.table.frame[name])]
