"""The audit of paired tows: pairs that are not pairs, codes, and units that differ."""

import itertools
from collections.abc import Iterator

import numpy as np
import pandas as pd

from fishidx.audit.findings import Dated, Finding
from fishidx.audit.values import codes, units
from fishidx.base.arrays import NEW, OLD, Floats, Mask
from fishidx.base.labels import label_of
from fishidx.base.text import listing, plural
from fishidx.calibration.estimators.mean_weight import weighed
from fishidx.prepare.origin import CatchRows
from fishidx.prepare.tows import Tows
from fishidx.spec.settings.audit import CheckName

_FEWEST_REPEATS = 10  # rows
_DERIVE = "`derive` 1 / the factor under `prepare`"
_NOT_ZERO = "A missing tow is not a zero catch."
_LEAVE_OUT = "or leave the stations out with `keep`."
_EFFORT_STEP = 8  # tows of 15 and of 60 minutes are compared on purpose
_WEIGHT_STEP = 30  # in the weight of one fish


def check_values(tows: Tows) -> None:
    rows = tows.rows
    sampled = rows["sampled"]
    if np.isfinite(sampled.max()) and sampled.min() >= 1:
        scale = "; if percentages, divide them by 100" if sampled.max() == 100 else ""
        derive = "write `sampled: 1 / the column`" if tows.joined else _DERIVE
        remedy = (
            "It must be the fraction that was counted, up to 1. If these are raising factors, "
            f"{derive}{scale}."
        )
        tows.refuse(sampled > 1, f"`sampled` is {_values(sampled[sampled > 1])}", remedy, "sampled")
    for name in ("count", "weight", "effort", "sampled"):
        bad = (rows[name] < 0) | np.isinf(rows[name]) | ((rows[name] > 1) & (name == "sampled"))
        allowed = "a fraction up to 1" if name == "sampled" else "0 or more"
        remedy = f"It must be {allowed}. Correct it, or declare a code under `missing`."
        tows.refuse(bad, f"the {name} is {_values(rows.loc[bad, name])}", remedy, name)
    if tows.joined:  # the join has checked the species, and unmeasured fish raise the rest
        return
    caught = (rows["count"] > 0) | (rows["weight"] > 0)
    remedy = "Name it, or remove the row."
    tows.refuse(caught & (rows["species"] < 0), "a catch has no species", remedy)
    remedy = "Give it, or leave the row out with `keep` and raise the rest with `sampled`."
    tows.refuse(caught & rows["length"].isna(), "a catch has no length", remedy)


def _values(column: pd.Series) -> str:
    return listing(map(label_of, column.unique().tolist()), 3)


def check_pairing(tows: Tows) -> None:
    rows, joined = tows.rows, tows.joined
    one_sided = rows.groupby("station")["vessel"].transform("nunique") < 2
    add = "Add the tow" if joined else "Add a row with no species for a tow that caught nothing"
    tows.refuse(one_sided, "only one vessel has a tow", f"{_NOT_ZERO} {add}, {_LEAVE_OUT}")
    named = rows["species"] >= 0
    twice = rows.duplicated(["station", "vessel", "species", "length"], keep=False)
    fault = "a vessel has two tows" if joined else "a vessel appears twice with the same species"
    remedy = "Remove the repeats, or add to `station` the column that tells the tows apart."
    tows.refuse(twice & (~named if joined else named), fault, remedy)
    uncounted = rows["count"].isna() & named & ~(rows["weight"] > 0)
    remedy = f"{_NOT_ZERO} Write 0 if it caught none, {_LEAVE_OUT}"
    tows.refuse(uncounted, "one vessel's count is missing", remedy, "count")


def check_exposure(tows: Tows) -> None:
    rows = tows.rows
    effort = rows["effort"].where(rows["effort"] > 0)
    by_tow = effort.groupby([rows["vessel"], rows["station"]])
    lacking = by_tow.transform("max").isna() | (effort.isna() & (rows["count"] > 0))
    tows.refuse(lacking, "a tow's effort is 0 or missing", f"Correct it, {_LEAVE_OUT}")
    if tows.settings.vessel:
        differs = by_tow.transform("max") > by_tow.transform("min") * (1 + 1e-6)
        remedy = "Add to `station` the column that tells the tows apart."
        tows.refuse(differs, "a vessel has two efforts, so two tows,", remedy)
    lacking = ~(rows["sampled"] > 0) & (rows["count"] > 0)
    remedy = "Write 1 where all was counted."
    tows.refuse(lacking, "a sampled fraction is 0 or missing", remedy, "sampled")


def check_weights_add_up(tows: Tows) -> None:
    """Tables at length often repeat the weight of the whole catch on each of its rows."""
    rows = tows.rows[(tows.rows["weight"] > 0) & (tows.rows["count"] > 0)]
    catches = rows.groupby(["row", "species"])
    unlike = catches["count"].transform("nunique") > 1
    repeated = unlike & (catches["weight"].transform("nunique") == 1)
    if repeated.sum() >= max(_FEWEST_REPEATS, unlike.sum() / 2):
        tows.refuse(
            repeated.reindex(tows.rows.index, fill_value=False),
            "the rows of one catch have different counts and the same weight",
            "That looks like the whole catch's weight, which would be added up several times. Give "
            "each row the weight of its own fish, or remove `weight`.",
            "weight",
        )


def check_measured(lengths: Tows, excess: Mask) -> None:
    """`excess` is vessels by species by stations: where more were measured than were caught."""
    rows = lengths.rows
    bad = excess[rows["vessel"], rows["species"], rows["station"]] & (rows["count"] > 0).to_numpy()
    names = listing(lengths.species[i] for i in np.unique(rows.loc[bad, "species"]))
    fault = f"more fish of {names} were measured than the catches hold"
    lengths.refuse(bad, fault, f"Correct either table, {_LEAVE_OUT}", "count")


def review_stray_lengths(lengths: CatchRows, tows_file: str) -> Iterator[Finding]:
    table, key = lengths.table, lengths.settings.key
    if (stray := lengths.trip < 0).any():
        text = (
            f"no tow in {tows_file} goes with {table.describe(stray)}; not used. If their "
            f"`{', '.join(key)}` is blank or miswritten, correct it."
        )
        yield Finding("unmatched-rows", table.name, table.resolve(key[0]), text, int(stray.sum()))


def review_unmeasured(lengths: Tows, lacking: Mask) -> Iterator[Finding]:
    """`lacking` is species by stations: where a vessel's catch cannot be shared among lengths."""
    if lacking.any():
        each = zip(lengths.species, lacking.sum(axis=1), strict=True)
        text = (
            "where a catch has no lengths or no count, its station is left out of that species' "
            f"curves: {listing((f'{name} ({n})' for name, n in each if n), 20)}, at "
            f"{listing(lengths.names[lacking.any(axis=0)])}. Add them, if known."
        )
        yield _finding(lengths, "missing-values", "count", text, lacking.sum())


def review_fractions(tows: Tows, in_doubt: set[int]) -> Iterator[Finding]:
    if (stations := sorted(in_doubt)) and tows.column_of("sampled"):
        text = (
            f"at {plural(len(stations), 'station')} ({listing(tows.names[stations])}) a vessel has "
            "no row for some fish that the other caught, and its other rows do not tell what "
            "fraction was sampled. That of the nearest length is used, or else 1. Add the rows, "
            "with a count of 0 and their fraction."
        )
        yield _finding(tows, "unknown-fraction", "sampled", text, len(stations))


def review_weights(tows: Tows, counts: Floats, weights: Floats) -> Iterator[Finding]:
    """The arrays are vessels by species by stations."""
    for problem, measure, catches in (
        ("have a weight without a count", "count", (weights > 0) & ~(counts > 0)),
        ("have a count and no weight above 0", "weight", (counts > 0) & ~weighed(counts, weights)),
    ):
        if catches.any():
            each = zip(tows.species, catches.sum(axis=(0, 2)), strict=True)
            text = (
                f"{catches.sum():,} catches {problem}, and are left out of the mean weight: "
                f"{listing((f'{name} ({n})' for name, n in each if n), 20)}. Fill them in."
            )
            yield _finding(tows, "false-zero", measure, text, catches.sum())
    if uncounted := np.isnan(counts).any(axis=0).sum():
        text = (
            "where a catch was weighed and not counted, its station is left out for that "
            f"species ({plural(uncounted, 'case')}). Fill in the counts, if known."
        )
        yield _finding(tows, "missing-values", "count", text, uncounted)


def _finding(tows: Tows, check: CheckName, measure: str, text: str, n: int) -> Finding:
    """Of a pair of columns, the old vessel's stands for both."""
    table, name = tows.column_of(measure) or (tows.table, measure)
    return Finding(check, table.name, name, text, int(n))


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
        old, new = table.resolve(settings.effort.old), table.resolve(settings.effort.new)
        yield from _efforts(tows, old, new)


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
