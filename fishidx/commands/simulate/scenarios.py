"""The scenarios of a calibration study: from a grid, a table or a `calibrate` run."""

import itertools
import math
from pathlib import Path

import numpy as np
import pandas as pd

from fishidx.base import limits
from fishidx.base.errors import DataError, SpecError
from fishidx.base.labels import label_of
from fishidx.base.messages import note
from fishidx.base.text import listing
from fishidx.calibration.experiment import species_and_group
from fishidx.simulation.paired_tows import PARAMETERS, Scenario
from fishidx.spec.settings.simulate import Grid, Simulate
from fishidx.spec.settings.sources import Source
from fishidx.tables.read import read_table
from fishidx.tables.runs.stored import open_run
from fishidx.tables.sheet import RequiredColumns

_SHARED = ("mean", "rho", "r", "stations")
_LARGEST_MEAN = 1e7  # of either vessel's catch
_SMALLEST_R = 1e-4


def read_scenarios(settings: Simulate) -> list[tuple[str, Scenario]]:
    scenarios = []
    for model in dict.fromkeys(settings.model):
        names = [*_SHARED, *PARAMETERS[model]]
        if settings.grid:
            table = _from_grid(settings.grid, names, model)
        elif settings.scenarios:
            table = _from_table(settings.scenarios, names)
        else:
            table = _from_results(Path(str(settings.results)), names)
        prefix = f"{model}: " if len(settings.model) > 1 else ""
        for row in table.to_dict("records"):
            values = {name: float(row[name]) for name in names} | {"stations": int(row["stations"])}
            scenarios.append((prefix + row["scenario"], Scenario(model, **values)))  # type: ignore[arg-type]
    n_stations = sum(scenario.stations for _, scenario in scenarios)
    check_size(len(scenarios), n_stations * settings.replicates)
    for name, scenario in scenarios:
        _check(name, scenario)
    return scenarios


def check_size(scenarios: int, rows: int) -> None:
    if scenarios > limits.SCENARIOS:
        raise SpecError(
            f"there are {scenarios:,} scenarios, and the limit is {limits.SCENARIOS:,}. Split the "
            "study."
        )
    if rows > limits.SIMULATED_ROWS:
        raise SpecError(
            f"the study would draw {rows:,} stations or trips, and the limit is "
            f"{limits.SIMULATED_ROWS:,}. Use fewer `replicates`, or split it."
        )


def _check(name: str, scenario: Scenario) -> None:
    if not 2 <= scenario.stations <= limits.STATIONS:
        raise SpecError(
            f"the scenario `{name}` has {scenario.stations:,} stations. The limits are 2 and "
            f"{limits.STATIONS:,}."
        )
    if scenario.mean * (1 + scenario.rho) > _LARGEST_MEAN or scenario.r < _SMALLEST_R:
        raise SpecError(
            f"the scenario `{name}` is past the limits: mean catches up to {_LARGEST_MEAN:,.0f}, "
            f"and r from {_SMALLEST_R}."
        )


def _named(table: pd.DataFrame) -> pd.DataFrame:
    """Each scenario called by the values that set it apart."""
    varying = [name for name in table if table[name].nunique() > 1] or list(table)
    rows = table[varying].to_dict("records")
    names = [", ".join(f"{k}={label_of(v)}" for k, v in row.items()) for row in rows]
    return table.assign(scenario=names)


def _from_grid(grid: Grid, names: list[str], model: str) -> pd.DataFrame:
    values = [list(dict.fromkeys(getattr(grid, name))) for name in names]
    if empty := [name for name, value in zip(names, values, strict=True) if not value]:
        raise SpecError(f"the model `{model}` needs `{empty[0]}` in the `grid`.")
    check_size(math.prod(map(len, values)), 0)
    return _named(pd.DataFrame(itertools.product(*values), columns=names))


def _from_table(source: Source, names: list[str]) -> pd.DataFrame:
    table = read_table(source, RequiredColumns(names, ["scenario"]))
    table.require(names, "so the scenario cannot be drawn")
    frame = pd.DataFrame({name: table.numbers(name) for name in names})
    for name, values in frame.items():
        bad = (values < 0) if name in PARAMETERS["overdispersed"] else (values <= 0)
        bad |= np.isinf(values) & (name in ("mean", "rho"))
        bad |= (values % 1 != 0) & (name == "stations")
        table.refuse(bad.to_numpy(), f"`{name}` is out of range", ". Correct it.")
    if table.find("scenario"):
        table.require(["scenario"], "so its results would have no name")
        frame["scenario"] = table.factor("scenario").astype(str).to_numpy()
    else:
        frame = _named(frame)
    repeated = frame["scenario"].duplicated().to_numpy()
    table.refuse(repeated, "a scenario is repeated", ". Remove or rename it.")
    return frame


def _from_results(folder: Path, names: list[str]) -> pd.DataFrame:
    """Each species in each of the finest groups, with its own estimates."""
    if "phi_mean" in names:
        raise SpecError("`overdispersed` needs `phi_mean`, so give a `grid` or `scenarios`.")
    tables = open_run(folder, "calibrate").tables
    fits = tables["estimates"][tables["estimates"]["estimator"] == "beta-binomial"]
    finest = fits[fits["model"] == fits["model"].max()]
    table = finest.merge(tables["stations"], on=["species", "group"])
    table["mean"] = table["old_mean_count"]
    table["stations"] = table[["both", "old_only", "new_only", "neither"]].sum(axis=1)
    table["scenario"] = species_and_group(table)
    usable = (table["status"] == "ok") & (table["r"] >= _SMALLEST_R)
    if not usable.any():
        raise DataError(f"{folder} has no beta-binomial estimates to draw from.")
    if not usable.all():
        note(f"There is no estimate to draw from for {listing(table.loc[~usable, 'scenario'])}.")
    return table[usable]
