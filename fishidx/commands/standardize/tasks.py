"""Each index that a spec asks for, with its data and its model, ready to fit."""

from collections.abc import Iterator, Sequence
from dataclasses import dataclass, field, replace

import pandas as pd

from fishidx.audit.missing import missing_table
from fishidx.base import messages
from fishidx.base.errors import DataError, FishidxError, SpecError
from fishidx.base.labels import codes_of
from fishidx.commands.running.auditing import audit_prepared
from fishidx.commands.running.batch import Keys, Tables, describe, each_group
from fishidx.commands.running.job import Job
from fishidx.commands.running.source import source_for
from fishidx.commands.select_species import select_trips
from fishidx.commands.standardize.converted_catch import factor_uses
from fishidx.commands.standardize.grid import GridFile
from fishidx.commands.standardize.places import in_space
from fishidx.commands.standardize.review import Review
from fishidx.commands.standardize.rows import drop_missing, frame_columns, index_data, missing_rule
from fishidx.commands.standardize.terms import Columns, resolve_model, review_terms
from fishidx.index.diagnostics.sampling import map_table
from fishidx.index.inputs import IndexData, Model
from fishidx.index.uncertainty.factor_error import FactorUse
from fishidx.prepare.fish import length_tables
from fishidx.prepare.trips import Trips
from fishidx.spec.load import Recipe
from fishidx.tables.sheet import Wanted


@dataclass(frozen=True)
class IndexTask:
    keys: Keys
    data: IndexData
    model: Model
    tables: Tables = field(default_factory=dict)  # those that need no fit
    factors: Sequence[FactorUse] | None = None  # None where nothing was converted


TaskOrError = IndexTask | tuple[Keys, FishidxError]


def index_tasks(job: Job) -> Iterator[TaskOrError]:
    """A task for each target and group, or the error that stands in its way."""
    for keys, trips in selected_trips(job):
        try:
            if isinstance(trips, FishidxError):
                raise trips
            yield from _tasks_or_errors(job.recipe, keys, trips)
        except FishidxError as error:
            if not keys or (isinstance(error, SpecError) and error is not trips):
                raise
            yield keys, error


def selected_trips(
    job: Job, more_columns: Sequence[str] = ()
) -> Iterator[tuple[Keys, Trips | FishidxError]]:
    recipe = job.recipe
    recipe.section("standardize")
    source = source_for("standardize", job, Wanted(more_columns))
    for keys, prepared in source.each_target("species"):
        if isinstance(prepared, Trips):
            audit_prepared(recipe.spec, keys, prepared)
        if recipe.spec.select_species and isinstance(prepared, Trips):
            try:
                with messages.about(describe(keys)):
                    prepared = select_trips(recipe, prepared)[0]
            except FishidxError as error:
                prepared = error
        yield keys, prepared


def tasks_of(recipe: Recipe, keys: Keys, trips: Trips) -> list[IndexTask]:
    """Where one group that cannot be set up stops them all."""
    tasks = []
    for own in _tasks_or_errors(recipe, keys, trips):
        if not isinstance(own, IndexTask):
            raise DataError(f"{describe(own[0])}: {own[1]}") from own[1]
        tasks.append(own)
    return tasks


def _tasks_or_errors(recipe: Recipe, keys: Keys, trips: Trips) -> list[TaskOrError]:
    columns = Columns(recipe, trips.table)
    model = resolve_model(columns)
    kinds = frame_columns(columns, model)
    grid = (
        GridFile(columns, model, kinds, [*keys, *columns.by]) if model.settings.index.grid else None
    )
    review_terms(columns, model, kinds, set(grid.given if grid else ()))
    complete, rows, gaps = drop_missing(trips, columns, list(kinds))
    data = index_data(complete, columns, model, kinds)
    named = ~trips.table.frame[columns.by].isna().any(axis=1).to_numpy()
    if not named.all():
        trips = trips.keep(named).logged(
            "missing", missing_rule(gaps[[c for c in columns.by if c in gaps]])
        )
        rows, gaps = rows[named], gaps[named]
    tasks, review = list[TaskOrError](), Review(columns, kinds, grid, keys)
    for own_keys, group in each_group(trips, columns.by):
        own = trips.keep(group).logged("by", describe(own_keys)) if own_keys else trips
        used = own.keep(rows[group]).logged("missing", missing_rule(gaps[group]))
        own_data = data.take(group[rows]) if own_keys else data
        with messages.about(describe(keys | own_keys)):
            tables = {
                "data_log": used.data_log(),
                "missing": missing_table(own.table, gaps[group], columns.year),
            }
            own_model = replace(model, grid=grid.of(keys | own_keys)) if grid else model
            review.group(own_keys, own, gaps[group], used, own_data, own_model)
            if model.settings.space and len(own_data):
                cells = grid.table.keep(grid.rows_of(keys | own_keys)) if grid else None
                try:
                    own_data, own_model = in_space(
                        own_data, own_model, columns, used.table, cells, keys | own_keys
                    )
                except DataError as error:
                    if not own_keys:
                        raise
                    tasks.append((keys | own_keys, error))
                    continue
            task = IndexTask(keys | own_keys, own_data, own_model, tables)
            tasks.append(_completed(task, used, columns) if len(own_data) else task)
    return tasks


def _completed(task: IndexTask, trips: Trips, columns: Columns) -> IndexTask:
    data, table, tables = task.data, trips.table, dict(task.tables)
    if area := columns.settings.diagnostics.map:
        place = [
            table.measurements(columns.one("diagnostics", "map", key))
            for key in ("longitude", "latitude")
        ]
        vessel = codes_of(table.column(columns.vessel))[0] if columns.vessel else None
        tables["map"] = map_table(data, place[0], place[1], vessel, area.cell)
    if trips.catches and (fish := trips.catches.fish) and trips.target:
        rows = fish.rows_of(*trips.catches.locate(trips.target))
        tables |= length_tables(fish, rows, pd.Series(data.year_column.array, trips.positions))
    uses = factor_uses(trips, data, columns.catch, task.model, task.keys)
    return replace(task, tables=tables, factors=uses or None)
