"""`fishidx calibrate`"""

from dataclasses import dataclass, replace

import pandas as pd

from fishidx.calibration.analysis import analyse
from fishidx.calibration.experiment import Experiment
from fishidx.calibration.length import LengthData
from fishidx.commands.experiment import Assembler
from fishidx.commands.job import Job, Outcome
from fishidx.commands.tows import Tows
from fishidx.prepare.pipeline import prepare, read_trips
from fishidx.spec.calibrate import Calibrate
from fishidx.spec.fields import columns_named
from fishidx.tables.sheet import Wanted


@dataclass(frozen=True)
class Inputs:
    experiment: Experiment
    pools: dict[str, list[int]]
    lengths: list[LengthData]
    data_log: pd.DataFrame


def read_inputs(job: Job) -> Inputs:
    recipe = job.recipe
    settings: Calibrate = recipe.section("calibrate")
    wanted = Wanted(columns_named(settings), [settings.species] if settings.species else [])
    trips = read_trips(recipe, job.frames, wanted, catch="")
    trips = prepare(recipe, replace(trips, table=replace(trips.table, noun="row")), None)
    for key, value in settings:
        with recipe.at("calibrate", key):
            for name in columns_named(value.column if key == "length" and value else value):
                trips.table.resolve(name)
    assembler = Assembler(Tows(trips.table, settings))
    with recipe.at("calibrate", "pools"):
        pools = assembler.pools()
    with recipe.at("calibrate", "length", "curves"):
        lengths = assembler.lengths(settings.length) if settings.length else []
    experiment = assembler.experiment()
    assembler.warn_of_fractions()
    return Inputs(experiment, pools, lengths, trips.data_log())


def vessel_ratio(settings: Calibrate) -> str:
    """Which vessel is over which, in the user's own labels."""
    if settings.vessel:
        return f"{'+'.join(settings.vessel.new)} / {'+'.join(settings.vessel.old)}"
    return f"{settings.count.new} / {settings.count.old}"


def run(job: Job) -> Outcome:
    inputs, settings = read_inputs(job), job.recipe.section("calibrate")
    tables = analyse(inputs.experiment, settings, inputs.pools, inputs.lengths)
    ratio = vessel_ratio(settings)
    tables = {name: table.assign(new_over_old=ratio) for name, table in tables.items()}
    facts = {"seed": settings.length.seed if settings.length else None, "new_over_old": ratio}
    return Outcome(tables | {"data_log": inputs.data_log}, facts=facts)
