"""Where a run's spec meets the audit of its catches and factors, whatever the subcommand."""

import numpy as np

from fishidx.audit import ledger, of_lookups
from fishidx.audit.of_catches import CatchAudit
from fishidx.audit.of_datras import DatrasAudit
from fishidx.base.arrays import Ints
from fishidx.base.labels import codes_of, is_numeric
from fishidx.base.text import name_key
from fishidx.commands.running.batch import Keys
from fishidx.prepare.trips import Trips
from fishidx.spec.fields import columns_named
from fishidx.spec.lineage import sources_of
from fishidx.spec.root import Spec
from fishidx.spec.vessels import vessel_columns, vessel_names
from fishidx.tables.table import Table


def audit_prepared(spec: Spec, keys: Keys, trips: Trips) -> None:
    """Before `select_species`, which drops the trips that have no catch rows unseen."""
    book = ledger.current()
    book.vessels |= vessel_columns(spec)
    for table, name in trips.factor_columns:
        ledger.record(of_lookups.in_factors(table, name))
    if trips.catches is None:
        return
    sections = (spec.select_species, spec.standardize)
    year = next(
        (trips.table.find(section.year) for section in sections if section and section.year), None
    )
    audit = CatchAudit(trips, trips.catches, year)
    if "catches" not in book.done:
        book.done.add("catches")
        ledger.record(audit.of_table())
    if (same_trips := ("trips", hash(trips.positions.tobytes()))) not in book.done:
        book.done.add(same_trips)
        ledger.record(audit.of_trips([name for name in _factors(spec, trips) if name != year]))
    if trips.target is not None:
        ledger.record(audit.of_target(trips.target), keys)
    if trips.catches.survey:
        _audit_survey(
            spec,
            keys,
            trips,
            DatrasAudit(trips.catches.survey, trips.catches, audit.dated, trips.positions),
        )


def _audit_survey(spec: Spec, keys: Keys, trips: Trips, audit: DatrasAudit) -> None:
    if trips.target is not None and trips.table.find("catch"):
        ledger.record(audit.of_target(trips.target, np.isnan(trips.table.numbers("catch"))), keys)
    if settings := spec.standardize:
        amounts = filter(None, [settings.effort, settings.catch])
        made_from = sources_of(spec.prepare, amounts) - {name_key(settings.catch)}
        ledger.record(audit.of_effort(made_from))
    filters = columns_named([step.keep for step in spec.prepare])
    ledger.record(audit.of_validity(sources_of(spec.prepare, filters)))


def _factors(spec: Spec, trips: Trips) -> list[str]:
    """Vessels first, since a vessel's books go missing more often than an area's."""
    settings, table, vessels = spec.standardize, trips.table, vessel_columns(spec)
    classed = vessels | set(map(name_key, [*settings.factors, *settings.by] if settings else []))
    names = filter(None, map(table.find, columns_named(settings, spec.select_species)))
    factors = [
        name
        for name in dict.fromkeys(names)
        if name_key(name) in classed or not is_numeric(table.frame[name])
    ]
    return sorted(factors, key=lambda name: name_key(name) not in vessels)


def vessel_codes(table: Table, spec: Spec) -> Ints | None:
    """A number for each trip's vessel, or -1, so that the report gives no vessel away."""
    name = next(filter(table.find, vessel_names(spec)), None)
    return codes_of(table.column(name))[0] if name else None
