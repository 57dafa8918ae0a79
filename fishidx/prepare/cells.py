"""Give the cells of a grid the columns that `prepare` derives for the trips."""

from collections.abc import Iterable, Mapping
from dataclasses import replace

import numpy as np
import pandas as pd

from fishidx.base import messages
from fishidx.base.errors import FishidxError
from fishidx.base.text import name_key
from fishidx.prepare.steps import STEPS
from fishidx.prepare.trips import Trips
from fishidx.spec.lineage import Derivation, derivations
from fishidx.spec.settings.steps import Step
from fishidx.tables.table import Table


def with_derived(
    cells: Table, wanted: Iterable[str], steps: list[Step], times: Mapping[str, pd.Series]
) -> Table:
    """With each wanted column that the cells lack, if the steps can make it from those they have.

    `times` has the values of the year, and of its parts. Cells that lack one of those columns are
    repeated for each of its values, where a wanted column is made from it.
    """
    made = derivations(steps)
    for name in wanted:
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
        with messages.muted():  # they have been said of the trips
            for action, settings in (made.step.action for made in plan):
                rows = STEPS[action](rows, settings)
    except FishidxError:
        return None
    column = rows.table.column(name)
    return cells.assign(name, column) if column.notna().any() else None
