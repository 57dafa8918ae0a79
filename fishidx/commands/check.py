"""`fishidx check`: validate the spec and its data, and fit nothing."""

from fishidx import messages
from fishidx.commands import calibrate, select_species, simulate
from fishidx.commands.batch import Batch, describe, each_target
from fishidx.commands.index_groups import IndexTask, index_tasks
from fishidx.commands.job import Job, Outcome
from fishidx.errors import FishidxError, SpecError
from fishidx.index.analysis import check_estimable
from fishidx.prepare.pipeline import read_trips
from fishidx.tables.sheet import Wanted


def run(job: Job) -> Outcome:
    spec = job.recipe.spec
    has_data = spec.data is not None or job.frames[0] is not None
    if not (has_data or spec.simulate):
        raise SpecError(f"{job.recipe.name}: there is no `data`. Give the table to analyse.")
    if spec.simulate:
        simulate.check(job)
    if spec.calibrate:
        calibrate.read_inputs(job)
    if spec.standardize and has_data:
        _check_indices(job)
    return _prepared_trips(job) if has_data else Outcome({})


def _check_indices(job: Job) -> None:
    """On the trips before `select_species`, since that is itself a fit."""
    for task in index_tasks(job, select=False):
        if not isinstance(task, IndexTask):
            raise task[1]
        try:
            with messages.about(describe(task.keys)):
                check_estimable(task.data, task.model)
        except FishidxError as error:
            raise type(error)(
                f"{describe(task.keys)}: {error}" if task.keys else str(error)
            ) from error


def _prepared_trips(job: Job) -> Outcome:
    """The log of `prepare` and the trips that it leaves, with all their columns."""
    recipe, spec = job.recipe, job.recipe.spec
    wanted = select_species.wanted_columns(recipe) if spec.select_species else Wanted(others=True)
    trips = read_trips(
        recipe, job.frames, wanted, spec.standardize.catch if spec.standardize else "catch"
    )
    batch = Batch("data_log")
    for keys, prepared in each_target(recipe, trips, "target"):
        if isinstance(prepared, FishidxError):
            raise prepared
        with recipe.at("select_species"):
            for name in wanted.names:
                prepared.table.resolve(name)
        frame = prepared.table.frame.rename(columns={name: f"trip_{name}" for name in keys})
        batch.add(keys, {"data_log": prepared.data_log(), "trips": frame.reset_index(drop=True)})
    return Outcome(batch.finish()[0], facts={"group_columns": batch.group_columns})
