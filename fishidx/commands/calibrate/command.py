"""`fishidx calibrate`, and the tables that hold its tows, catches and lengths."""

from typing import NamedTuple

import numpy as np
import pandas as pd

from fishidx.audit import log, of_tows
from fishidx.base.errors import SpecError
from fishidx.base.labels import find_labels
from fishidx.base.text import name_key
from fishidx.calibration.calibrating import analyse
from fishidx.calibration.experiment import Experiment
from fishidx.calibration.lengths.curves import LengthData
from fishidx.commands.calibrate.resolve import Assembler
from fishidx.commands.running.job import Job, Outcome
from fishidx.commands.running.source import TripSource, audit_prepared, source_for
from fishidx.prepare.catches import CatchMatrix, join_catches
from fishidx.prepare.joined_tows import Joined, JoinedTows
from fishidx.prepare.tows import Tows
from fishidx.prepare.trips import Trips
from fishidx.spec.fields import columns_named
from fishidx.spec.load import LoadedSpec
from fishidx.spec.settings.calibrate import Calibrate, Length
from fishidx.spec.settings.sources import Catches, Lengths, Source
from fishidx.tables.read import with_labels_of

_OF_CATCHES = ("weight", "sampled", "length")


class Inputs(NamedTuple):
    experiment: Experiment
    pools: dict[str, list[int]]
    lengths: list[LengthData]
    data_log: pd.DataFrame


def read_inputs(source: TripSource) -> Inputs:
    loaded = source.loaded
    settings: Calibrate = loaded.section("calibrate")
    trips = source.prepared(None, "row")
    audit_prepared(loaded.spec, {}, trips)
    with with_labels_of(source.required):
        assembler = Assembler(*_read_tows(loaded, trips))
    with loaded.at("calibrate", "pools"):
        pools = assembler.pools()
    with loaded.at("calibrate", "length", "curves"):
        lengths = assembler.lengths(settings.length) if settings.length else []
    return Inputs(assembler.experiment(), pools, lengths, trips.data_log())


def _vessel_ratio(settings: Calibrate) -> str:
    """Which vessel is over which, in the user's own labels."""
    if settings.vessel:
        return f"{'+'.join(settings.vessel.new)} / {'+'.join(settings.vessel.old)}"
    assert settings.count is not None
    return f"{settings.count.new} / {settings.count.old}"


def run(job: Job) -> Outcome:
    inputs, settings = read_inputs(source_for("calibrate", job)), job.loaded.section("calibrate")
    log.current().settle()
    tables = analyse(inputs.experiment, settings, inputs.pools, inputs.lengths)
    ratio = _vessel_ratio(settings)
    tables = {name: table.assign(new_over_old=ratio) for name, table in tables.items()}
    facts = {"seed": settings.length.seed if settings.length else None, "new_over_old": ratio}
    return Outcome(tables | {"data_log": inputs.data_log}, facts=facts)


def _read_tows(loaded: LoadedSpec, trips: Trips) -> tuple[Tows, Tows]:
    """The catches, and the lengths. They are the same unless `length.table` is given."""
    settings: Calibrate = loaded.section("calibrate")
    for key, value in settings:
        if settings.count or key not in _OF_CATCHES:
            with loaded.at("calibrate", key):
                for name in columns_named(value.column if key == "length" and value else value):
                    trips.table.resolve(name)
    if settings.count:
        return (tows := Tows(trips.table, settings)), tows
    with loaded.at("calibrate"):
        if trips.catches is None:
            raise SpecError("`count` is needed; or a table of `catches`, joined to the tows.")
    species = trips.catches.species
    with loaded.at("target"):
        chosen = _chosen_species(trips.catches, loaded.spec.target, settings)
    with loaded.at("calibrate"):
        source = _of_catches(trips.catches, loaded.section("catches"), settings)
        tows = JoinedTows(trips, settings, source, species, chosen)
    if not (settings.length and settings.length.table):
        return tows, tows
    with loaded.at("calibrate", "length", "table"):
        source = _of_lengths(trips, loaded.section("catches"), settings.length)
        return tows, JoinedTows(trips, settings, source, species, chosen)


def _chosen_species(catches: CatchMatrix, targets: list[str], settings: Calibrate) -> np.ndarray:
    """The targets and the members of pools; or, without a target, every species."""
    chosen = np.full(len(catches.species), not targets)
    for target in targets:
        position, size = catches.locate(target)
        if size:
            raise SpecError(
                f"`calibrate` gives factors for whole species, and `{target}` is a size class. "
                "Name the species, and use `length` for a factor at each length."
            )
        chosen[position] = True
    members = [name for pool in settings.pools.values() for name in pool]
    pooled = find_labels(members, catches.species)
    chosen[pooled[pooled >= 0]] = True
    return chosen


def _of_catches(catches: CatchMatrix, caught: Catches, settings: Calibrate) -> Joined:
    weight, sampled = (pair.old if pair else None for pair in (settings.weight, settings.sampled))
    # Even without curves, a fraction that differs by length is best raised by length.
    length = caught.length.column if caught.length and sampled else None
    if settings.length and not settings.length.table:
        length = settings.length.column
        if caught.length and name_key(caught.length.column) != name_key(length):
            raise SpecError(
                f"the lengths are `{length}` here, and `{caught.length.column}` under `catches`. "
                "Name the same column, or give `length.table`."
            )
    _refuse_impossible_lengths(catches)
    return Joined(catches, weight, sampled, length)


def _of_lengths(trips: Trips, catches: Catches, length: Length) -> Joined:
    table = length.table
    assert table is not None and trips.origin is not None
    if not (catches.key and (species := table.species or catches.species)):
        raise SpecError(
            "the lengths need the `key` of `catches`, and a `species` column here or there."
        )
    source = {key: getattr(table, key) for key in Source.model_fields}
    fish = {"species": species, "amount": table.amount, "length": Lengths(column=length.column)}
    plain: dict[str, object] = {"columns": [], "blank": None, "carry": [], "repeats": "sum"}
    settings = catches.model_copy(update=source | fish | plain)
    matrix = join_catches(trips.origin.table, settings, (None, None), [])[1]
    assert matrix.rows is not None
    _refuse_impossible_lengths(matrix)
    log.record(of_tows.review_stray_lengths(matrix.rows, trips.table.name))
    return Joined(matrix, sampled=table.sampled, length=length.column)


def _refuse_impossible_lengths(catches: CatchMatrix) -> None:
    if catches.fish:
        catches.fish.refuse_impossible(np.arange(len(catches.species)))
