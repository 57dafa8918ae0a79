"""The trips of a run: read once, and prepared once for each target."""

import operator
from collections.abc import Iterator
from dataclasses import replace
from functools import cached_property, reduce

from fishidx.base.errors import FishidxError
from fishidx.base.messages import note
from fishidx.commands.running.batch import Keys
from fishidx.commands.running.job import Job
from fishidx.commands.running.order import folders_of, is_result
from fishidx.commands.running.wanted import wanted_by
from fishidx.prepare.pipeline import prepare, read_trips
from fishidx.prepare.trips import Trips
from fishidx.tables.read import with_labels_of
from fishidx.tables.sheet import Wanted


class TripSource:
    """`wanted` are the columns of all that will use it. The log counts the rows with a `catch`."""

    def __init__(self, job: Job, catch: str, *wanted: Wanted) -> None:
        self.recipe, self.frames, self.catch = job.recipe, job.frames, catch
        self.wanted = reduce(operator.or_, wanted, Wanted())
        self._last: tuple[str | None, Trips] | None = None

    @cached_property
    def as_read(self) -> Trips:
        with with_labels_of(self.wanted):
            return read_trips(self.recipe, self.frames, self.wanted)

    def prepared(self, target: str | None, noun: str = "trip") -> Trips:
        """The last is kept. A list of targets would take too much memory."""
        if self._last is None or self._last[0] != target:
            trips = replace(self.as_read, catch_column=self.catch)
            trips = replace(trips, table=replace(trips.table, noun=noun))
            with with_labels_of(self.wanted):
                self._last = target, prepare(self.recipe, trips, target)
        return self._last[1]

    def each_target(self, column: str) -> Iterator[tuple[Keys, Trips | FishidxError]]:
        """In a list of targets, one that fails does not stop the others."""
        targets, _ = self.recipe.spec.target, self.as_read
        for target in targets or [None]:  # type: ignore[list-item]
            keys: Keys = {column: target} if len(targets) > 1 else {}
            try:
                prepared: Trips | FishidxError = self.prepared(target)
            except FishidxError as error:
                if not keys:
                    raise
                prepared = error
            yield keys, prepared


def source_for(command: str, job: Job, *more: Wanted) -> TripSource:
    spec = job.recipe.spec
    catch = spec.standardize.catch if spec.standardize else "catch"
    catch = {"calibrate": "", "select-species": "catch"}.get(command, catch)
    job = _before_own_factors(job) if command == "calibrate" else job
    return TripSource(job, catch, wanted_by(command, job.recipe.spec), *more)


def _before_own_factors(job: Job) -> Job:
    """Without a `convert` step that reads this calibration, which would then find a rho of 1."""
    recipe, folders = job.recipe, folders_of(job)
    kept = [
        number
        for number, step in enumerate(recipe.spec.prepare)
        if not any(
            is_result(path, folder, ["calibrate"])
            for path in (step.convert.factors.path if step.convert else [])
            for folder in folders
        )
    ]
    if len(kept) == len(recipe.spec.prepare):
        return job
    note("`calibrate` leaves out the `convert` step that uses its own factors.")
    spec = recipe.spec.model_copy(update={"prepare": [recipe.spec.prepare[i] for i in kept]})
    document = recipe.document | {"prepare": [recipe.document["prepare"][i] for i in kept]}
    return replace(job, recipe=replace(recipe, spec=spec, document=document))
