"""Take the trips through the steps of `prepare`, and give a grid's cells the same columns."""

from collections.abc import Iterable, Mapping
from dataclasses import replace
from typing import Any

import numpy as np
import pandas as pd
import yaml
from pydantic import BaseModel

from fishidx.base import messages
from fishidx.base.errors import DataError, FishidxError, SpecError
from fishidx.base.messages import note
from fishidx.base.text import name_key, shorten
from fishidx.prepare.catches import join_catches
from fishidx.prepare.origin import Origin
from fishidx.prepare.steps import STEPS
from fishidx.prepare.trips import Trips
from fishidx.spec.columns import Derivation, derivations
from fishidx.spec.fields import InputPath, columns_named, leaves
from fishidx.spec.load import LoadedSpec
from fishidx.spec.settings.sources import Source
from fishidx.spec.settings.steps import Step
from fishidx.tables.read import read_table
from fishidx.tables.sheet import RequiredColumns
from fishidx.tables.table import Table

Frames = tuple[pd.DataFrame | None, pd.DataFrame | None]  # in place of `data` and `catches`


def read_trips(loaded: LoadedSpec, frames: Frames, required: RequiredColumns) -> Trips:
    """The trips with their catches. `required` are the columns that the subcommand uses."""
    spec, catches = loaded.spec, loaded.spec.catches
    source = spec.data or (Source() if frames[0] is not None else loaded.section("data"))
    key = catches.key if catches else []
    names = [*required.names, *columns_named(spec.prepare), *key, *([] if catches else spec.target)]
    required = replace(required, names=names, labels=[*required.labels, *key])
    with loaded.at("data"):
        table = read_table(source, required, frames[0], "trip")
    # A tidy column of a DATRAS file gives way to one that a step makes under its name.
    new = [step.column for step in derivations(spec.prepare) if step.column not in step.sources]
    made = set(map(name_key, new)) - set(map(name_key, table.header))
    offered = [name for name in table.frame if name_key(name) in made and name not in key]
    table = replace(table, frame=table.frame.drop(columns=offered)) if offered else table
    wide = tuple(catches.columns) if catches and not catches.path else ()
    trips = Trips(table, key=tuple(key), origin=Origin(table, frames[0], wide))
    if catches:
        singled = [c for step in spec.prepare if step.keep_single for c in step.keep_single.columns]
        with loaded.at("catches"):
            table, matrix = join_catches(table, catches, frames, singled, spec.target)
        trips = replace(trips, table=table, catches=matrix)
    elif frames[1] is not None:
        raise SpecError("A table of catches was given, so the spec needs a `catches` section.")
    return trips


def prepare(loaded: LoadedSpec, trips: Trips, target: str | None) -> Trips:
    if target is not None:
        trips = replace(trips, target=target)
        with loaded.at("target"):
            catch = trips.target_catch() if trips.catches else trips.table.numbers(target)
        if trips.table.find("catch") and name_key(target) != "catch":
            note(f"The column `catch` of {trips.table.name} gives way to the target's catch.")
        trips = trips.assign("catch", catch)
    return run_steps(loaded, trips, loaded.spec.prepare, ("prepare",))


def run_steps(loaded: LoadedSpec, trips: Trips, steps: list[Step], keys: tuple[str, ...]) -> Trips:
    """`keys` say where in the spec the steps stand. The rows may be the cells of a grid."""
    trips = trips.logged("read", trips.table.name)
    for number, step in enumerate(steps):
        name, settings = step.action
        with loaded.at(*keys, number, name):
            trips = STEPS[name](trips, settings).logged(name, _rule(settings))
            if not len(trips.table):
                rows = "cells" if trips.table.noun == "cell" else "trips"
                raise DataError(f"No {rows} are left after `{name}: {_rule(settings)}`. Loosen it.")
    return trips


def _rule(settings: Any) -> str:
    """A step's settings on one line, with files by name alone, so that a table can travel."""
    if isinstance(settings, str):
        return str(settings)
    if isinstance(settings, BaseModel):
        content = settings.model_dump(mode="json", exclude_unset=True)
    else:
        content = {str(key): str(value) for key, value in settings.items()}
    one_line: dict[str, Any] = {"default_flow_style": True, "width": 10**6}
    text = yaml.safe_dump(content, sort_keys=False, allow_unicode=True, **one_line)
    for path in (leaf for leaf in leaves(settings) if isinstance(leaf, InputPath)):
        text = text.replace(path, path.rpartition("/")[2])
    return shorten(text.strip()[1:-1], 400)


def with_derived(
    cells: Table, required: Iterable[str], steps: list[Step], times: Mapping[str, pd.Series]
) -> Table:
    """With each required column that the cells lack, if the steps can make it from theirs.

    `times` has the values of the year, and of its parts. Cells that lack one of those columns are
    repeated for each of its values, where a required column is made from it.
    """
    made = derivations(steps)
    for name in required:
        known = set(map(name_key, cells.frame))
        others = set(map(name_key, times)) - {name_key(name)}
        plan = _plan(name_key(name), len(made), made, known | others)
        if plan is None or name_key(name) in known:
            continue
        sources = {name_key(source) for at in plan for source in made[at].sources}
        repeated = cells
        for time, values in times.items():
            if name_key(time) in (sources & others) - known:
                repeated = _for_each(repeated, time, values)
        cells = _with_column(repeated, name, [made[at] for at in sorted(plan)]) or cells
    return cells


def _plan(key: str, before: int, made: list[Derivation], known: set[str]) -> set[int] | None:
    """The derivations that give a column as it stood before a step; None if there are none.

    The cells' own columns are taken to be as the trips' are after the last step.
    """
    making = [at for at, rows in enumerate(made) if name_key(rows.column) == key]
    if key in known:
        return None if making and making[-1] >= before else set()
    if not (earlier := [at for at in making if at < before]):
        return None
    plans = [_plan(name_key(name), earlier[-1], made, known) for name in made[earlier[-1]].sources]
    return None if None in plans else {earlier[-1]}.union(*filter(None, plans))


def _for_each(cells: Table, name: str, values: pd.Series) -> Table:
    rows = np.tile(np.arange(len(cells)), len(values))
    return replace(cells, frame=cells.frame.iloc[rows]).assign(name, values.repeat(len(cells)))


def _with_column(cells: Table, name: str, plan: list[Derivation]) -> Table | None:
    """None where a step fails on the cells, or gives none of them a value."""
    rows = Trips(cells)
    try:
        with messages.muted():  # they have been reported for the trips
            for action, settings in (made.step.action for made in plan):
                rows = STEPS[action](rows, settings)
    except FishidxError:
        return None
    column = rows.table.column(name)
    return cells.assign(name, column) if column.notna().any() else None
