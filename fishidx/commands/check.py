"""`fishidx check`: validate the spec and its data, and fit nothing."""

from fishidx.audit.log import describe
from fishidx.base import messages
from fishidx.base.errors import FishidxError, SpecError
from fishidx.commands.calibrate import command as calibrate
from fishidx.commands.running.batch import Batch, Keys
from fishidx.commands.running.job import Job, Outcome
from fishidx.commands.running.order import OF_DATA
from fishidx.commands.running.required_columns import required_by
from fishidx.commands.running.source import TripSource, audit_prepared, source_for
from fishidx.commands.select_species import select_trips
from fishidx.commands.simulate import command as simulate
from fishidx.commands.standardize.tasks import tasks_of
from fishidx.index.standardizing import check_estimable
from fishidx.prepare.trips import Trips
from fishidx.spec.load import LoadedSpec


def run(job: Job) -> Outcome:
    spec = job.loaded.spec
    has_data = spec.data is not None or job.frames[0] is not None
    if not (has_data or spec.simulate):
        raise SpecError(f"{job.loaded.name}: there is no `data`. Give the table to analyse.")
    if spec.simulate:
        simulate.check(job)
    source = source_for("check", job, required_by(spec, *OF_DATA))
    if spec.calibrate:
        calibrate.read_inputs(source)
    return _prepared_trips(source) if has_data else Outcome({})


def _prepared_trips(source: TripSource) -> Outcome:
    """The log of `prepare` and the trips that it leaves, with all their columns."""
    loaded, spec, batch = source.loaded, source.loaded.spec, Batch("data_log")
    for keys, prepared in source.each_target("target"):
        if isinstance(prepared, FishidxError):
            raise prepared
        species: Keys = keys and {"species": keys["target"]}
        audit_prepared(spec, species, prepared)
        if spec.select_species and spec.select_species.is_targeting:
            with messages.about(describe(keys)):  # the model needs the columns that it makes
                prepared = select_trips(loaded, prepared)[0]
        if spec.standardize:
            _check_indices(loaded, species, prepared)
        with loaded.at("select_species"):
            for name in required_by(spec, "select-species").names:
                prepared.table.resolve(name)
        frame = prepared.table.frame.rename(columns={name: f"trip_{name}" for name in keys})
        batch.add(keys, {"data_log": prepared.data_log(), "trips": frame.reset_index(drop=True)})
    return Outcome(batch.finish()[0], facts={"group_columns": batch.group_columns})


def _check_indices(loaded: LoadedSpec, keys: Keys, trips: Trips) -> None:
    """On the trips before a selection by association or regression, which is itself a fit."""
    for task in tasks_of(loaded, keys, trips):
        try:
            with messages.about(describe(task.keys)):
                check_estimable(task.data, task.model)
        except FishidxError as error:
            group = f"{describe(task.keys)}: " if task.keys else ""
            raise type(error)(f"{group}{error}") from error
