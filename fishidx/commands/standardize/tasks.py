"""Each index that a spec asks for, with its data and its model, ready to fit."""

from collections.abc import Iterator, Sequence
from dataclasses import dataclass, field, replace

import pandas as pd

from fishidx.audit.log import describe
from fishidx.audit.unusable import missing_table
from fishidx.base import messages
from fishidx.base.errors import DataError, FishidxError, SpecError
from fishidx.base.labels import codes_of
from fishidx.commands.running.batch import Keys, Tables, each_group
from fishidx.commands.running.job import Job
from fishidx.commands.running.source import audit_prepared, source_for
from fishidx.commands.select_species import select_trips
from fishidx.commands.standardize.converted_catch import factor_uses
from fishidx.commands.standardize.cross_validation import Alternatives
from fishidx.commands.standardize.reselect import Pools
from fishidx.commands.standardize.resolved import Resolved, drop_missing, missing_rule
from fishidx.commands.standardize.review import Review
from fishidx.commands.standardize.terms import ModelColumns, review_terms
from fishidx.index.diagnostics.sampling import map_table
from fishidx.index.inputs import IndexData, IndexModel
from fishidx.index.uncertainty.bootstrap import Pool
from fishidx.index.uncertainty.factor_error import FactorUse
from fishidx.index.validation.cross_validation import Comparison
from fishidx.prepare.fish import length_tables
from fishidx.prepare.trips import Trips
from fishidx.spec.load import LoadedSpec
from fishidx.tables.sheet import RequiredColumns
from fishidx.tables.table import Places


@dataclass(frozen=True)
class IndexTask:
    keys: Keys
    data: IndexData
    model: IndexModel
    tables: Tables = field(default_factory=dict)  # those that need no fit
    factors: Sequence[FactorUse] | None = None  # None where nothing was converted
    pool: Pool | None = None  # where the bootstrap selects the trips again
    validation: Comparison | None = None
    within_year: str | None = None  # its column
    places: Places | None = None


TaskOrError = IndexTask | tuple[Keys, FishidxError]


def index_tasks(job: Job) -> Iterator[TaskOrError]:
    """A task for each target and group, or the error that stands in its way."""
    for keys, trips, unselected in selected_trips(job):
        try:
            if isinstance(trips, FishidxError):
                raise trips
            yield from list(_Target(job.loaded, keys, trips, unselected).tasks())
        except FishidxError as error:
            if not keys or (isinstance(error, SpecError) and error is not trips):
                raise
            yield keys, error


def selected_trips(
    job: Job, more_columns: Sequence[str] = ()
) -> Iterator[tuple[Keys, Trips | FishidxError, Trips | None]]:
    """Each target's trips, after `select_species` and before it."""
    loaded = job.loaded
    loaded.section("standardize")
    source = source_for("standardize", job, RequiredColumns(more_columns))
    for keys, prepared in source.each_target("species"):
        before = None
        if isinstance(prepared, Trips):
            audit_prepared(loaded.spec, keys, prepared)
        if loaded.spec.select_species and isinstance(prepared, Trips):
            try:
                with messages.about(describe(keys)):
                    before, prepared = prepared, select_trips(loaded, prepared)[0]
            except FishidxError as error:
                prepared = error
        yield keys, prepared, before


def tasks_of(loaded: LoadedSpec, keys: Keys, trips: Trips) -> list[IndexTask]:
    """Where one group that cannot be set up stops them all."""
    tasks = []
    for task in _Target(loaded, keys, trips).tasks():
        if not isinstance(task, IndexTask):
            raise DataError(f"{describe(task[0])}: {task[1]}") from task[1]
        tasks.append(task)
    return tasks


class _Target:
    """What all the groups of one target share."""

    def __init__(
        self, loaded: LoadedSpec, keys: Keys, trips: Trips, unselected: Trips | None = None
    ) -> None:
        self.keys, self.trips = keys, trips
        self.columns = columns = ModelColumns(loaded, trips.table)
        settings, groups = columns.settings, [*keys, *columns.by]
        self.main = main = Resolved.of(columns, groups)
        given = set(main.grid.given if main.grid else ())
        given |= {name for name in main.builder.sources if columns.source(name) in main.builder.at}
        given |= {columns.one("index", "areas", "column")} if settings.index.areas else set()
        review_terms(columns, main.model, main.kinds, given)
        self.review = Review(main, keys)
        self.alternatives = Alternatives(columns, groups) if settings.cross_validation else None
        again = "trips" in settings.index.bootstrap.reselect
        self.pools = Pools(unselected, main) if unselected and again else None

    def tasks(self) -> Iterator[TaskOrError]:
        trips, columns = self.trips, self.columns
        complete, rows, gaps = drop_missing(trips, columns, list(self.main.kinds))
        data = self.main.index_data(complete)
        if unnamed := [c for c in columns.by if c in gaps]:
            rule, named = missing_rule(gaps[unnamed]), ~gaps[unnamed].any(axis=1).to_numpy()
            trips, rows, gaps = trips.keep(named).logged("missing", rule), rows[named], gaps[named]
        for keys, group in each_group(trips, columns.by):
            of_group = trips.keep(group).logged("by", describe(keys)) if keys else trips
            group_gaps = gaps[group] if keys else gaps
            used = of_group.keep(rows[group]).logged("missing", missing_rule(group_gaps))
            group_data = data.take(group[rows]) if keys else data
            try:
                with messages.about(describe(self.keys | keys)):
                    task: TaskOrError = self._task(keys, of_group, group_gaps, used, group_data)
            except DataError as error:
                if not keys:
                    raise
                task = self.keys | keys, error
            yield task

    def _task(
        self, group: Keys, trips: Trips, gaps: pd.DataFrame, used: Trips, data: IndexData
    ) -> IndexTask:
        """`gaps` are the missing values of all its `trips`; `used` and `data` are the rest."""
        keys, columns = self.keys | group, self.columns
        missing = missing_table(trips.table, gaps, columns.year)
        tables = {"data_log": used.data_log(), "missing": missing}
        model = self.main.with_grid(keys)
        self.review.group(group, trips, gaps, used, data, model)
        if not len(data):
            return IndexTask(keys, data, model, tables)
        tables |= _by_whole_years(used, data, columns)
        uses = factor_uses(used, data, columns.catch, model, keys)
        data, model = self.main.ready(data, model, used.table, keys)
        self.review.prediction(data, model)
        pool = self.pools.of(group) if self.pools else None
        validation = self.alternatives.validation(used, keys) if self.alternatives else None
        task = IndexTask(keys, data, model, tables, uses or None, pool, validation, columns.within)
        return replace(task, places=used.table.places())


def _by_whole_years(trips: Trips, data: IndexData, columns: ModelColumns) -> Tables:
    """The map of effort and catch, and the lengths."""
    table, tables = trips.table, {}
    if area := columns.settings.diagnostics.map:
        names = (columns.one("diagnostics", "map", key) for key in ("longitude", "latitude"))
        longitude, latitude = map(table.measurements, names)
        vessel = codes_of(table.column(columns.vessel))[0] if columns.vessel else None
        tables["map"] = map_table(data, longitude, latitude, vessel, area.cell)
    if trips.catches and (fish := trips.catches.fish) and trips.target:
        rows = fish.rows_of(*trips.catches.locate(trips.target))
        tables |= length_tables(fish, rows, pd.Series(data.year_column.array, trips.positions))
    return tables
