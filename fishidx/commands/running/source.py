"""The trips of a run: read once, and prepared once for each target."""

from collections.abc import Iterator
from dataclasses import replace
from functools import cached_property

from fishidx.base.errors import FishidxError
from fishidx.commands.running.batch import Keys
from fishidx.commands.running.job import Job
from fishidx.prepare.pipeline import prepare, read_trips
from fishidx.prepare.trips import Trips
from fishidx.spec.fields import columns_named
from fishidx.spec.root import Spec
from fishidx.tables.sheet import Wanted


def wanted_by(command: str, spec: Spec) -> Wanted:
    """The columns that a subcommand reads."""
    if command == "calibrate" and (tows := spec.calibrate):
        return Wanted(columns_named(tows), [tows.species] if tows.species else [])
    if command == "standardize" and (own := spec.standardize):
        return Wanted([*columns_named(own, spec.select_species), *own.reference], own.by)
    if command == "select-species" and (selection := spec.select_species):
        # All columns, for the table of kept trips, but no wide table of species.
        apart = spec.catches.columns if spec.catches and not spec.catches.path else []
        year = selection.year or (spec.standardize.year if spec.standardize else "")
        return Wanted([*columns_named(selection), year], others=True, apart=apart)
    return Wanted(others=command == "check")


class TripSource:
    """`wanted` are the columns of all that will use it. The log counts the rows with a `catch`."""

    def __init__(self, job: Job, catch: str, *wanted: Wanted) -> None:
        self.recipe, self.frames, self.catch = job.recipe, job.frames, catch
        self.wanted = Wanted(
            [name for own in wanted for name in own.names],
            [name for own in wanted for name in own.labels],
            any(own.others for own in wanted),
            [pattern for own in wanted for pattern in own.apart],
        )
        self._last: tuple[str | None, Trips] | None = None

    @cached_property
    def as_read(self) -> Trips:
        return read_trips(self.recipe, self.frames, self.wanted)

    def prepared(self, target: str | None, noun: str = "trip") -> Trips:
        """The last is kept. A list of targets would take too much memory."""
        if self._last is None or self._last[0] != target:
            trips = replace(self.as_read, catch_column=self.catch)
            trips = replace(trips, table=replace(trips.table, noun=noun))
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
    return TripSource(job, catch, wanted_by(command, spec), *more)
