"""Read the trips, give them their target's catch, and run the steps."""

from dataclasses import replace
from typing import Any

import pandas as pd
import yaml
from pydantic import BaseModel

from fishidx.base.errors import DataError, SpecError
from fishidx.base.messages import note
from fishidx.base.text import name_key, shorten
from fishidx.prepare.catches import join_catches
from fishidx.prepare.origin import Origin
from fishidx.prepare.steps import STEPS
from fishidx.prepare.trips import Trips
from fishidx.spec.fields import InputPath, columns_named, leaves
from fishidx.spec.lineage import derivations
from fishidx.spec.load import Recipe
from fishidx.spec.settings.sources import Source
from fishidx.spec.settings.steps import Step
from fishidx.tables.read import read_table
from fishidx.tables.sheet import Wanted

Frames = tuple[pd.DataFrame | None, pd.DataFrame | None]  # in place of `data` and `catches`


def read_trips(recipe: Recipe, frames: Frames, wanted: Wanted) -> Trips:
    """The trips with their catches. `wanted` are the columns that the subcommand itself uses."""
    spec, catches = recipe.spec, recipe.spec.catches
    source = spec.data or (Source() if frames[0] is not None else recipe.section("data"))
    key = catches.key if catches else []
    names = [*wanted.names, *columns_named(spec.prepare), *key, *([] if catches else spec.target)]
    with recipe.at("data"):
        table = read_table(
            source, replace(wanted, names=names, labels=[*wanted.labels, *key]), frames[0], "trip"
        )
    # A tidy column of a DATRAS file gives way to one that a step makes under its name.
    new = [
        derivation
        for derivation in derivations(spec.prepare)
        if derivation.column not in derivation.sources
    ]
    made = {name_key(name.column) for name in new} - set(map(name_key, table.header))
    offered = [name for name in table.frame if name_key(name) in made and name not in key]
    table = replace(table, frame=table.frame.drop(columns=offered)) if offered else table
    wide = tuple(catches.columns) if catches and not catches.path else ()
    trips = Trips(table, key=tuple(key), origin=Origin(table, frames[0], wide))
    if catches:
        singled = [c for step in spec.prepare if step.keep_single for c in step.keep_single.columns]
        with recipe.at("catches"):
            table, matrix = join_catches(table, catches, frames, singled, spec.target)
        trips = replace(trips, table=table, catches=matrix)
    elif frames[1] is not None:
        raise SpecError("A table of catches was given, so the spec needs a `catches` section.")
    return trips


def prepare(recipe: Recipe, trips: Trips, target: str | None) -> Trips:
    if target is not None:
        trips = replace(trips, target=target)
        with recipe.at("target"):
            catch = trips.target_catch() if trips.catches else trips.table.numbers(target)
        if trips.table.find("catch") and name_key(target) != "catch":
            note(f"The column `catch` of {trips.table.name} gives way to the target's catch.")
        trips = trips.assign("catch", catch)
    return run_steps(recipe, trips, recipe.spec.prepare, ("prepare",))


def run_steps(recipe: Recipe, trips: Trips, steps: list[Step], keys: tuple[str, ...]) -> Trips:
    """`keys` say where in the spec the steps stand. The rows may be the cells of a grid."""
    trips = trips.logged("read", trips.table.name)
    for number, step in enumerate(steps):
        name, settings = step.action
        with recipe.at(*keys, number, name):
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
    text = yaml.safe_dump(
        content, default_flow_style=True, sort_keys=False, width=10**6, allow_unicode=True
    )
    for path in (leaf for leaf in leaves(settings) if isinstance(leaf, InputPath)):
        text = text.replace(path, path.rpartition("/")[2])
    return shorten(text.strip()[1:-1], 400)
