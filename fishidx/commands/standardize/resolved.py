"""One model of the spec, resolved against a target's trips, and then against each group's."""

from dataclasses import dataclass, replace

import numpy as np
import pandas as pd

from fishidx.audit import unusable
from fishidx.base.arrays import Floats, Ints, Mask
from fishidx.base.errors import DataError
from fishidx.base.labels import group_codes, is_numeric
from fishidx.base.messages import note
from fishidx.base.text import listing, plural, ticked
from fishidx.commands.running.batch import Keys
from fishidx.commands.running.source import vessel_codes
from fishidx.commands.standardize.converted_catch import with_conversions
from fishidx.commands.standardize.domain import coordinates_of, in_space, with_extra_years
from fishidx.commands.standardize.grid import GridBuilder, GridFile, grid_of_areas
from fishidx.commands.standardize.terms import SECTION, ModelColumns, resolve_model
from fishidx.commands.standardize.within_year import TimeSteps
from fishidx.index.inputs import IndexData, IndexModel
from fishidx.models.variables import columns_of, variables_of
from fishidx.prepare.trips import Trips
from fishidx.tables.table import Table


@dataclass(frozen=True)
class Resolved:
    """A model with its columns and its grid, from which each group's rows and model follow."""

    columns: ModelColumns
    model: IndexModel
    kinds: dict[str, bool]  # the columns of the estimator's frame, and whether each is a factor
    builder: GridBuilder
    grid: GridFile | None
    steps: TimeSteps | None

    @classmethod
    def of(cls, columns: ModelColumns, groups: list[str]) -> "Resolved":
        """`groups` are a batch's columns."""
        model = resolve_model(columns)
        kinds = _frame_columns(columns, model)
        builder = GridBuilder(columns, model, kinds)
        grid = GridFile(builder, groups) if model.settings.index.grid else None
        if model.settings.index.average == "link":
            model = replace(model, at=builder.without_a_grid())
        return cls(columns, model, kinds, builder, grid, TimeSteps.of(columns))

    def index_data(self, trips: Trips) -> IndexData:
        """The rows to estimate from. The trips have no missing values in the model's columns."""
        table, columns = trips.table, self.columns
        values = {
            name: table.factor(columns.source(name)).array if factor else table.measurements(name)
            for name, factor in self.kinds.items()
        }
        frame = pd.DataFrame(values, index=table.frame.index, copy=False)
        catch = table.numbers(columns.catch)
        effort = table.numbers(columns.effort) if columns.effort else np.ones(len(table))
        data = IndexData(frame, columns.year, catch, effort, columns.effort is not None)
        vessels = vessel_codes(table, columns.loaded.spec)
        data = replace(data, vessels=vessels, weights=_weights(table, columns))
        data = replace(data, clusters=_clusters(table, columns))
        if columns.settings.strata:
            strata = columns.one("strata", "column"), columns.one("strata", "area")
            data = replace(data, strata=strata)
        unusable.check_amounts(table, data, columns.catch, columns.effort)
        data = with_conversions(data, trips, columns.catch, self.model)
        factors = {*columns.factors, *columns.made}
        unusable.check_values(table, data, columns.catch, factors, self.model)
        return data

    def with_grid(self, keys: Keys) -> IndexModel:
        return replace(self.model, grid=self.grid.of(keys)) if self.grid else self.model

    def ready(
        self, data: IndexData, model: IndexModel, table: Table, keys: Keys
    ) -> tuple[IndexData, IndexModel]:
        """With its areas, its positions and its time steps. `table` has the trips of `data`."""
        if model.settings.index.areas:
            model = replace(model, grid=grid_of_areas(table, data, model, self.columns))
        if model.settings.space:
            cells = self.grid.table.keep(self.grid.rows_of(keys)) if self.grid else None
            data, model = in_space(data, model, self.columns, table, cells, keys)
        if model.grid and not self.grid:
            model = replace(model, grid=self.builder.complete_grid(model.grid))
        if self.steps:
            data = self.steps.data(data, table, model)
            model = self.steps.model(model, data)
        return with_extra_years(data, model, self.columns) if model.domain else data, model


def _frame_columns(columns: ModelColumns, model: IndexModel) -> dict[str, bool]:
    """The columns of the estimator's frame, and whether each is a factor."""
    settings, table = columns.settings, columns.table
    fixed = [*model.fixed_terms, *(term for f in model.formulas.values() for term in f.predictors)]
    in_arithmetic = {name for v in variables_of(fixed) if not v.column for name in v.columns}
    kinds = {columns.year: True}
    for name in columns_of(model.terms):
        classed = name in columns.factors or name in columns.made or name not in columns_of(fixed)
        kinds[name] = classed or not (name in in_arithmetic or is_numeric(table.frame[name]))
    if settings.space:
        for name in coordinates_of(columns):
            kinds.setdefault(name, False)
    if columns.within:
        kinds.setdefault(columns.within, True)
    if settings.index.areas:
        kinds.setdefault(columns.one("index", "areas", "column"), True)
    if settings.strata:
        kinds |= {columns.one("strata", "column"): True, columns.one("strata", "area"): False}
    if columns.vessel and settings.index.resamples_vessels:
        kinds.setdefault(columns.vessel, True)
    return kinds


def drop_missing(
    trips: Trips, columns: ModelColumns, names: list[str]
) -> tuple[Trips, Mask, pd.DataFrame]:
    """The complete rows, which they are, and each column's gaps as true or false."""
    used = [*map(columns.source, names), columns.catch, columns.effort, columns.weight, *columns.by]
    frame = trips.table.frame
    absent = {name: pd.isna(frame[name].array) for name in filter(None, used)}
    gaps = pd.DataFrame({name: rows for name, rows in absent.items() if rows.any()}, frame.index)
    complete = ~np.any([*absent.values()], axis=0)
    if not complete.any():
        counts = listing(f"`{name}` in {int(gap.sum()):,}" for name, gap in gaps.items())
        raise DataError(
            f"{trips.table.name}: every trip has a missing value ({counts}). Drop the term, or "
            "give missing values a level with `missing_as` in `bin` or `recode`."
        )
    if not complete.all():
        note(
            f"{trips.table.name}: left out {trips.table.describe(~complete)} with missing values "
            f"in {ticked(gaps.columns)}."
        )
    return trips.keep(complete), complete, gaps


def missing_rule(gaps: pd.DataFrame) -> str:
    counts = [f"{name} in {plural(gap.sum(), 'trip')}" for name, gap in gaps.items() if gap.any()]
    return ", ".join(counts) or "none"


def _weights(table: Table, columns: ModelColumns) -> Floats | None:
    if not (columns.weight and columns.settings.weights):
        return None
    name, values = columns.weight, table.measurements(columns.weight)
    remedy = ".\nCorrect them, or leave them out with `keep` under `prepare`."
    table.refuse(~(np.isfinite(values) & (values > 0)), f"`{name}` is not above 0", remedy)
    return values


def _clusters(table: Table, columns: ModelColumns) -> Ints | None:
    if not (names := columns.settings.cluster_columns):
        return None
    with columns.loaded.at(SECTION, *["index"] * (not columns.settings.clusters), "clusters"):
        names = [table.resolve(name) for name in names]
    table.require(names, "so their cluster is not known")
    return group_codes([table.column(name) for name in names], len(table))[0]
