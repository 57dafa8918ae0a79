"""Steps that make factors: `bin`, `recode`, `season` and `target_share`."""

import itertools
from collections.abc import Sequence

import numpy as np
import pandas as pd

from fishidx.base.arrays import Floats, Ints, ratio
from fishidx.base.errors import SpecError
from fishidx.base.labels import codes_of, find_labels, label_keys, label_of
from fishidx.base.messages import warn
from fishidx.base.text import listing, suggest
from fishidx.prepare.trips import Trips
from fishidx.spec.settings.steps import Bin, Recode, Season, TargetShare
from fishidx.tables.dates import date_part


def make_factor(codes: Ints, levels: Sequence[str], missing: str | None = None) -> pd.Categorical:
    """Levels in the order given; a label may stand for several codes, and -1 is missing."""
    number, distinct = pd.factorize(pd.Series([*levels, missing], dtype=object))
    return pd.Categorical.from_codes(number[codes], list(distinct), ordered=True)


def _cut(values: Floats, edges: list[float], closed: str) -> Ints:
    codes = np.searchsorted(edges, values, side="left" if closed == "right" else "right")
    return np.where(np.isnan(values), -1, codes)


def _class_labels(edges: list[float], closed: str) -> list[str]:
    """`<=6`, `6-8`, `>8`; and `-70 to -65` where a dash would not be legible."""
    ends = [label_of(edge) for edge in edges]
    below, above = ("<=", ">") if closed == "right" else ("<", ">=")
    between = " to " if edges[0] < 0 else "-"
    inner = [f"{low}{between}{high}" for low, high in itertools.pairwise(ends)]
    return [below + ends[0], *inner, above + ends[-1]]


def bin(trips: Trips, step: Bin) -> Trips:
    codes = _cut(trips.table.measurements(step.column), step.edges, step.closed)
    labels = step.labels or _class_labels(step.edges, step.closed)
    return trips.assign(step.into or step.column, make_factor(codes, labels, step.missing_as))


def recode(trips: Trips, step: Recode) -> Trips:
    codes, levels = codes_of(trips.table.factor(step.column))
    pairs = [*step.map.items(), *((old, new) for new, olds in step.groups.items() for old in olds)]
    olds = [old for old, _ in pairs]
    positions = find_labels(olds, levels)
    repeated = (positions >= 0) & pd.Series(positions).duplicated(keep=False)
    if twice := list(itertools.compress(olds, repeated)):
        raise SpecError(f"the level `{twice[0]}` is recoded twice. Keep one.")
    if absent := list(itertools.compress(olds, positions < 0)):
        hint = suggest(absent[0], levels)
        warn(f"`{step.column}` has no level {listing(absent)} to recode. {hint}")
    new = {int(at): label for (_, label), at in zip(pairs, positions, strict=True)}
    labels = [new.get(i, step.others or str(level)) for i, level in enumerate(levels)]
    keys = label_keys(labels)  # a new `East` and an old `east` are one level
    labels = pd.Series(labels).groupby(keys.to_numpy()).transform("first").tolist()
    return trips.assign(step.into or step.column, make_factor(codes, labels, step.missing_as))


def season(trips: Trips, step: Season) -> Trips:
    table, name = trips.table, step.date or step.month or ""
    month = date_part(table.dates(name), "month") if step.date else table.numbers(name)
    codes = np.full(len(table), -1)
    for position, months in enumerate(step.seasons.values()):
        codes[np.isin(month, months)] = position
    stray = (codes < 0) & ~np.isnan(month)
    months_left = listing(map(label_of, np.unique(month[stray]).tolist()))
    remedy = ".\nAdd the months to `seasons`, or leave the trips out with `keep` first."
    table.refuse(stray, f"the month of `{name}` ({months_left}) is in no season", remedy)
    return trips.assign(step.into, make_factor(codes, list(step.seasons)))


def target_share(trips: Trips, step: TargetShare) -> Trips:
    catches, _ = trips.needs_catches("target_share")
    total = catches.amounts.sum(axis=1)[trips.positions]
    share = np.where(total == 0, 0.0, ratio(trips.target_catch(), total))
    warn(
        f"`{step.into}` is computed from the catch that the model explains. It can absorb a real "
        "change in abundance, and it separates the presence part. Check the index without it."
    )
    codes = _cut(share, step.edges, "right")
    return trips.assign(step.into, make_factor(codes, _class_labels(step.edges, "right")))
