"""`fishidx select-species`. `standardize` makes its selection by the same function."""

from collections.abc import Callable

import numpy as np
from scipy import sparse

from fishidx.audit.log import describe
from fishidx.base import messages
from fishidx.base.arrays import Ints, Mask
from fishidx.base.errors import DataError, FishidxError
from fishidx.base.text import plural
from fishidx.commands.running.batch import Batch, Tables, each_group, stack_groups
from fishidx.commands.running.job import Job, Outcome
from fishidx.commands.running.source import audit_prepared, source_for, vessel_codes
from fishidx.commands.running.targeting import SECTION, Targeting
from fishidx.prepare.trips import Trips
from fishidx.spec.load import LoadedSpec
from fishidx.spec.settings.species import SelectSpecies
from fishidx.species.occurrences import Occurrences, TripSelection, by_association, kept_by_year
from fishidx.species.stephens_maccall import by_stephens_maccall


def run(job: Job) -> Outcome:
    loaded = job.loaded
    settings: SelectSpecies = loaded.section(SECTION)
    batch = Batch("species")
    # `species` is a column of the main table, so here a list of targets goes by `target`.
    for keys, prepared in source_for("select-species", job).each_target("target"):
        if isinstance(prepared, Trips):
            audit_prepared(loaded.spec, keys, prepared)
        try:
            if isinstance(prepared, FishidxError):
                raise prepared
            with messages.about(describe(keys)):
                kept, make_tables = select_trips(loaded, prepared)
                tables = make_tables()
            frame = kept.table.frame.reset_index(drop=True)
            frame = frame.rename(columns={name: f"trip_{name}" for name in keys})
            batch.add(keys, tables | {"trips": frame, "data_log": kept.data_log()})
        except FishidxError as error:
            batch.add(keys, error)
    tables, failed = batch.finish()
    columns = list(tables["classification"])
    by = columns[: columns.index("n")]
    seed = settings.seed if settings.method == "clusters" else None
    return Outcome(tables, failed, {"group_columns": by, "seed": seed})


def select_trips(loaded: LoadedSpec, trips: Trips) -> tuple[Trips, Callable[[], Tables]]:
    """The trips that are kept, and a function that makes the tables of the selection."""
    settings: SelectSpecies = loaded.section(SECTION)
    with loaded.at(SECTION):
        year = trips.table.resolve(settings.year or loaded.section("standardize").year)
        trips = judgeable(trips, settings.by)
        catches, target = trips.needs_catches(SECTION)
    if settings.is_targeting:
        _refuse_no_catch(trips.target_catch() > 0, f"`{target}`")
        targeting = Targeting(loaded, trips, year)
        return targeting.kept_trips(), targeting.tables
    present = sparse.csr_array(1.0 * (catches.amounts > 0))[trips.positions]
    position, catch = catches.locate(target)[0], trips.target_catch()
    vessels = vessel_codes(trips.table, loaded.spec)
    kept, probability, groups = np.zeros(len(catch), dtype=bool), np.full(len(catch), np.nan), []
    for keys, rows in each_group(trips, settings.by):
        occurrences = Occurrences(present[rows].tocsc(), catches.species, catch[rows] > 0, position)
        subject = f"`{target}` in {describe(keys)}" if keys else f"`{target}`"
        with messages.about(describe(keys)):
            chosen = select_from(occurrences, settings, subject)
        kept[rows] = chosen.kept
        probability[rows] = np.nan if chosen.probability is None else chosen.probability
        by_year = kept_by_year(trips.keep(rows).table.factor(year), chosen.kept, occurrences.hit)
        counts = chosen.tables["classification"].assign(n_vessels=_count(vessels, rows))
        groups.append((keys, chosen.tables | {"classification": counts, "trips_by_year": by_year}))
    if settings.method == "stephens-maccall" and not trips.table.find("probability"):
        trips = trips.assign("probability", probability)
    if not kept.any():
        raise DataError("The selection keeps no trips. Lower `cutoff`.")
    tables = stack_groups(groups)
    return trips.keep(kept).logged(SECTION, settings.method), lambda: tables


def _count(vessels: Ints | None, rows: Mask) -> float:
    return np.nan if vessels is None else len(set(np.unique(vessels[rows])) - {-1})


def judgeable(trips: Trips, by: list[str]) -> Trips:
    """Without the trips whose region, or whose catch of the target, is not known."""
    unknown = np.isnan(trips.target_catch())
    for name in by:
        unknown |= trips.table.column(name).isna().to_numpy()
    if not unknown.any():
        return trips
    messages.warn(
        f"{trips.table.describe(unknown)} lack the target's catch or a region, and are left out."
    )
    rule = f"the target's catch or a region in {plural(unknown.sum(), 'trip')}"
    return trips.keep(~unknown).logged("missing", rule)


def _refuse_no_catch(hit: Mask, subject: str) -> None:
    if not hit.any():
        raise DataError(
            f"No trip caught {subject}, so there is nothing to select by. Leave those trips out "
            "with `keep`."
        )


def select_from(occurrences: Occurrences, settings: SelectSpecies, subject: str) -> TripSelection:
    _refuse_no_catch(occurrences.hit, subject)
    if settings.method == "association":
        return by_association(occurrences, settings.threshold, settings.min_trips)
    return by_stephens_maccall(occurrences, settings)
