"""The audit of paired tows: codes, and units that differ between the vessels or among the tows."""

import itertools
from collections.abc import Iterator

import numpy as np

from fishidx.audit.findings import Dated, Finding
from fishidx.audit.values import codes, units
from fishidx.base.arrays import NEW, OLD
from fishidx.prepare.tows import Tows

_EFFORT_STEP = 8  # tows of 15 and of 60 minutes are compared on purpose
_WEIGHT_STEP = 30  # in the weight of one fish


def in_tows(tows: Tows) -> Iterator[Finding]:
    settings, table = tows.settings, tows.table
    measures = itertools.product(("count", "weight", "effort"), ("old", "new"))
    columns = [*filter(None, itertools.starmap(tows.column_of, measures))]
    columns += [(table, table.resolve(name)) for name in settings.covariates]
    for source, name in {(source.name, name): (source, name) for source, name in columns}.values():
        if source.find(name):  # and is no expression
            yield from codes.in_numbers(Dated.of(source), name, source.numbers(name))
    if weight := tows.column_of("weight", "new"):
        yield from _fish_weights(tows, weight[0].name, weight[1])
    if settings.effort:
        yield from _efforts(
            tows, table.resolve(settings.effort.old), table.resolve(settings.effort.new)
        )


def _fish_weights(tows: Tows, file: str, name: str) -> Iterator[Finding]:
    rows = tows.rows[(tows.rows["count"] > 0) & (tows.rows["weight"] > 0)]
    each = np.log(rows["weight"] / rows["count"])
    usual = each.groupby([rows["species"], rows["vessel"]]).median().unstack()
    steps = usual.reindex(columns=[OLD, NEW]).diff(axis=1)[NEW].dropna()
    if len(steps) and abs(steps.median()) > np.log(_WEIGHT_STEP):
        text = (
            f"by `{name}`, a fish is about {units.times(np.exp(steps.median()))} on the new vessel "
            "than on the old one. If the unit differs, convert it "
            + ("in that table." if tows.joined else "with `derive` under `prepare`.")
        )
        yield Finding("unit-change", file, name, text, int((rows["vessel"] == NEW).sum()))


def _efforts(tows: Tows, old: str, new: str) -> Iterator[Finding]:
    rows = tows.rows[tows.rows["effort"] > 0]
    sides = [rows[rows["vessel"] == side] for side in (OLD, NEW)]
    step = np.log(sides[NEW]["effort"].median() / sides[OLD]["effort"].median())
    caught = np.log((sides[NEW]["count"].sum() + 1) / (sides[OLD]["count"].sum() + 1))
    if abs(step) > np.log(_EFFORT_STEP) and caught / step < 0.5:
        text = (
            f"`{new}` is about {units.times(np.exp(step))} on the new vessel than on the old one, "
            "and the counts are not. If the unit differs, convert it with `derive` under `prepare`."
        )
        yield Finding("unit-change", tows.table.name, new, text, len(sides[NEW]))
        return
    for name in dict.fromkeys((old, new)):
        values = tows.table.numbers(name)
        plain = np.where(np.isin(values, codes.codes_in(values)), np.nan, values)
        # A short tow is common, and the catch of one species cannot vouch for it.
        if finding := units.too_large(Dated.of(tows.table), units.Measure(name, "effort", plain)):
            yield finding
