"""`fishidx check`: validate the spec and its data, and fit nothing."""

from fishidx.audit.ledger import describe
from fishidx.base import messages
from fishidx.base.errors import FishidxError, SpecError
from fishidx.commands.calibrate import command as calibrate
from fishidx.commands.running.auditing import audit_prepared
from fishidx.commands.running.batch import Batch, Keys
from fishidx.commands.running.job import Job, Outcome
from fishidx.commands.running.source import TripSource, source_for
from fishidx.commands.running.wanted import wanted_by
from fishidx.commands.select_species import select_trips
from fishidx.commands.simulate import command as simulate
from fishidx.commands.standardize.tasks import tasks_of
from fishidx.index.standardizing import check_estimable
from fishidx.prepare.trips import Trips
from fishidx.spec.load import Recipe


def run(job: Job) -> Outcome:
    spec = job.recipe.spec
    has_data = spec.data is not None or job.frames[0] is not None
    if not (has_data or spec.simulate):
        raise SpecError(f"{job.recipe.name}: there is no `data`. Give the table to analyse.")
    if spec.simulate:
        simulate.check(job)
    commands = ("calibrate", "select-species", "standardize")
    source = source_for("check", job, *(wanted_by(command, spec) for command in commands))
    if spec.calibrate:
        calibrate.read_inputs(source)
    return _prepared_trips(source) if has_data else Outcome({})


def _prepared_trips(source: TripSource) -> Outcome:
    """The log of `prepare` and the trips that it leaves, with all their columns."""
    recipe, spec, batch = source.recipe, source.recipe.spec, Batch("data_log")
    for keys, prepared in source.each_target("target"):
        if isinstance(prepared, FishidxError):
            raise prepared
        species: Keys = keys and {"species": keys["target"]}
        audit_prepared(spec, species, prepared)
        if spec.select_species and spec.select_species.is_targeting:
            with messages.about(describe(keys)):  # the model needs the columns that it makes
                prepared = select_trips(recipe, prepared)[0]
        if spec.standardize:
            _check_indices(recipe, species, prepared)
        with recipe.at("select_species"):
            for name in wanted_by("select-species", spec).names:
                prepared.table.resolve(name)
        frame = prepared.table.frame.rename(columns={name: f"trip_{name}" for name in keys})
        batch.add(keys, {"data_log": prepared.data_log(), "trips": frame.reset_index(drop=True)})
    return Outcome(batch.finish()[0], facts={"group_columns": batch.group_columns})


def _check_indices(recipe: Recipe, keys: Keys, trips: Trips) -> None:
    """On the trips before a selection by association or regression, which is itself a fit."""
    for task in tasks_of(recipe, keys, trips):
        try:
            with messages.about(describe(task.keys)):
                check_estimable(task.data, task.model)
        except FishidxError as error:
            raise type(error)(
                f"{describe(task.keys)}: {error}" if task.keys else str(error)
            ) from error
