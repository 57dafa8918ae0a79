"""The trips of a run: read once, and prepared and audited once for each target."""

from collections.abc import Iterator
from dataclasses import replace
from functools import cached_property

import numpy as np

from fishidx.audit import log, of_lookups
from fishidx.audit.of_catches import CatchAudit
from fishidx.audit.of_datras import DatrasAudit
from fishidx.base.arrays import Ints
from fishidx.base.errors import FishidxError
from fishidx.base.labels import codes_of, is_numeric
from fishidx.base.messages import note
from fishidx.base.text import name_key
from fishidx.commands.running.batch import Keys
from fishidx.commands.running.job import Job
from fishidx.commands.running.order import folders_of, is_result
from fishidx.commands.running.required_columns import required_by
from fishidx.prepare.pipeline import prepare, read_trips
from fishidx.prepare.trips import Trips
from fishidx.spec.columns import sources_of, vessel_columns, vessel_names
from fishidx.spec.fields import columns_named
from fishidx.spec.root import Spec
from fishidx.tables.read import with_labels_of
from fishidx.tables.sheet import RequiredColumns
from fishidx.tables.table import Table


class TripSource:
    """`required` are the columns of all its users. The log counts the rows with a `catch`."""

    def __init__(self, job: Job, catch: str, required: RequiredColumns) -> None:
        self.loaded, self.frames, self.catch = job.loaded, job.frames, catch
        self.required = required
        self._last: tuple[str | None, Trips] | None = None

    @cached_property
    def as_read(self) -> Trips:
        with with_labels_of(self.required):
            return read_trips(self.loaded, self.frames, self.required)

    def prepared(self, target: str | None, noun: str = "trip") -> Trips:
        """The last is kept. A list of targets would take too much memory."""
        if self._last is None or self._last[0] != target:
            trips = replace(self.as_read, catch_column=self.catch)
            trips = replace(trips, table=replace(trips.table, noun=noun))
            with with_labels_of(self.required):
                self._last = target, prepare(self.loaded, trips, target)
        return self._last[1]

    def each_target(self, column: str) -> Iterator[tuple[Keys, Trips | FishidxError]]:
        """In a list of targets, one that fails does not stop the others."""
        targets, _ = self.loaded.spec.target, self.as_read
        for target in targets or [None]:  # type: ignore[list-item]
            keys: Keys = {column: target} if len(targets) > 1 else {}
            try:
                prepared: Trips | FishidxError = self.prepared(target)
            except FishidxError as error:
                if not keys:
                    raise
                prepared = error
            yield keys, prepared


def source_for(command: str, job: Job, more: RequiredColumns | None = None) -> TripSource:
    spec = job.loaded.spec
    catch = spec.standardize.catch if spec.standardize else "catch"
    catch = {"calibrate": "", "select-species": "catch"}.get(command, catch)
    job = _before_own_factors(job) if command == "calibrate" else job
    required = required_by(job.loaded.spec, command)
    return TripSource(job, catch, required | more if more else required)


def _before_own_factors(job: Job) -> Job:
    """Without a `convert` step that reads this calibration, which would then find a rho of 1."""
    loaded, folders = job.loaded, folders_of(job)
    kept = []
    for number, step in enumerate(loaded.spec.prepare):
        paths = step.convert.factors.path if step.convert else []
        if not any(is_result(path, folder, ["calibrate"]) for path in paths for folder in folders):
            kept.append(number)
    if len(kept) == len(loaded.spec.prepare):
        return job
    note("`calibrate` leaves out the `convert` step that uses its own factors.")
    spec = loaded.spec.model_copy(update={"prepare": [loaded.spec.prepare[i] for i in kept]})
    document = loaded.document | {"prepare": [loaded.document["prepare"][i] for i in kept]}
    return replace(job, loaded=replace(loaded, spec=spec, document=document))


def audit_prepared(spec: Spec, keys: Keys, trips: Trips) -> None:
    """Before `select_species`, which drops the trips that have no catch rows unseen."""
    audit_log = log.current()
    audit_log.vessels |= vessel_columns(spec)
    for table, name in trips.factor_columns:
        log.record(of_lookups.in_factors(table, name))
    if trips.catches is None:
        return
    sections = (spec.select_species, spec.standardize)
    years = (section.year for section in sections if section and section.year)
    year = next(map(trips.table.find, years), None)
    audit = CatchAudit(trips, trips.catches, year)
    if "catches" not in audit_log.done:
        audit_log.done.add("catches")
        log.record(audit.of_table())
    if (same_trips := ("trips", hash(trips.positions.tobytes()))) not in audit_log.done:
        audit_log.done.add(same_trips)
        log.record(audit.of_trips([name for name in _factors(spec, trips) if name != year]))
    if trips.target is not None:
        log.record(audit.of_target(trips.target), keys)
    if survey := trips.catches.survey:
        survey_audit = DatrasAudit(survey, trips.catches, audit.dated, trips.positions)
        _audit_survey(spec, keys, trips, survey_audit)


def _audit_survey(spec: Spec, keys: Keys, trips: Trips, audit: DatrasAudit) -> None:
    if trips.target is not None and trips.table.find("catch"):
        log.record(audit.of_target(trips.target, np.isnan(trips.table.numbers("catch"))), keys)
    if settings := spec.standardize:
        amounts = filter(None, [settings.effort, settings.catch])
        made_from = sources_of(spec.prepare, amounts) - {name_key(settings.catch)}
        log.record(audit.of_effort(made_from))
    filters = columns_named([step.keep for step in spec.prepare])
    log.record(audit.of_validity(sources_of(spec.prepare, filters)))


def _factors(spec: Spec, trips: Trips) -> list[str]:
    """Vessels first, since a vessel's books go missing more often than an area's."""
    settings, table, vessels = spec.standardize, trips.table, vessel_columns(spec)
    classed = vessels | set(map(name_key, [*settings.factors, *settings.by] if settings else []))
    names = filter(None, map(table.find, columns_named(settings, spec.select_species)))
    distinct = dict.fromkeys(names)
    factors = [n for n in distinct if name_key(n) in classed or not is_numeric(table.frame[n])]
    return sorted(factors, key=lambda name: name_key(name) not in vessels)


def vessel_codes(table: Table, spec: Spec) -> Ints | None:
    """A number for each trip's vessel, or -1, so that the report gives no vessel away."""
    name = next(filter(table.find, vessel_names(spec)), None)
    return codes_of(table.column(name))[0] if name else None
