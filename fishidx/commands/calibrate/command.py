"""`fishidx calibrate`"""

from dataclasses import dataclass

import pandas as pd

from fishidx.audit import ledger
from fishidx.calibration.calibrating import analyse
from fishidx.calibration.experiment import Experiment
from fishidx.calibration.lengths.length_data import LengthData
from fishidx.commands.calibrate.assembler import Assembler
from fishidx.commands.calibrate.tow_tables import read_tows
from fishidx.commands.running.auditing import audit_prepared
from fishidx.commands.running.job import Job, Outcome
from fishidx.commands.running.source import TripSource, source_for
from fishidx.spec.settings.calibrate import Calibrate
from fishidx.tables.read import with_labels_of


@dataclass(frozen=True)
class Inputs:
    experiment: Experiment
    pools: dict[str, list[int]]
    lengths: list[LengthData]
    data_log: pd.DataFrame


def read_inputs(source: TripSource) -> Inputs:
    recipe = source.recipe
    settings: Calibrate = recipe.section("calibrate")
    trips = source.prepared(None, "row")
    audit_prepared(recipe.spec, {}, trips)
    with with_labels_of(source.wanted):
        assembler = Assembler(*read_tows(recipe, trips))
    with recipe.at("calibrate", "pools"):
        pools = assembler.pools()
    with recipe.at("calibrate", "length", "curves"):
        lengths = assembler.lengths(settings.length) if settings.length else []
    return Inputs(assembler.experiment(), pools, lengths, trips.data_log())


def vessel_ratio(settings: Calibrate) -> str:
    """Which vessel is over which, in the user's own labels."""
    if settings.vessel:
        return f"{'+'.join(settings.vessel.new)} / {'+'.join(settings.vessel.old)}"
    assert settings.count is not None
    return f"{settings.count.new} / {settings.count.old}"


def run(job: Job) -> Outcome:
    inputs, settings = read_inputs(source_for("calibrate", job)), job.recipe.section("calibrate")
    ledger.current().settle()
    tables = analyse(inputs.experiment, settings, inputs.pools, inputs.lengths)
    ratio = vessel_ratio(settings)
    tables = {name: table.assign(new_over_old=ratio) for name, table in tables.items()}
    facts = {"seed": settings.length.seed if settings.length else None, "new_over_old": ratio}
    return Outcome(tables | {"data_log": inputs.data_log}, facts=facts)
