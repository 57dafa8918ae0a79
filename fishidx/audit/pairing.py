"""Paired tows that are not pairs, or whose measures cannot be used."""

from collections.abc import Iterator

import numpy as np

from fishidx.audit.findings import Finding
from fishidx.base.arrays import Floats
from fishidx.base.labels import label_of
from fishidx.base.text import listing, plural
from fishidx.calibration.estimators.mean_weight import weighed
from fishidx.prepare.tows import Tows
from fishidx.spec.settings.audit import CheckName
from fishidx.spec.settings.calibrate import Pair


def check_values(tows: Tows) -> None:
    rows = tows.rows
    sampled = rows["sampled"]
    if np.isfinite(sampled.max()) and sampled.min() >= 1:
        scale = "percentages, divide them by 100" if sampled.max() == 100 else ""
        tows.refuse(
            sampled > 1,
            f"`sampled` is {listing(map(label_of, sampled[sampled > 1].unique().tolist()), 3)}",
            "It must be the fraction that was counted, up to 1. If these are raising factors, "
            f"`derive` 1 / the factor under `prepare`{f'; if {scale}' if scale else ''}.",
        )
    for name in ("count", "weight", "effort", "sampled"):
        bad = (rows[name] < 0) | np.isinf(rows[name]) | ((rows[name] > 1) & (name == "sampled"))
        values = listing(map(label_of, rows.loc[bad, name].unique().tolist()), 3)
        wanted = "a fraction up to 1" if name == "sampled" else "0 or more"
        tows.refuse(
            bad,
            f"the {name} is {values}",
            f"It must be {wanted}. Correct it, or declare a code under `missing`.",
        )
    caught = (rows["count"] > 0) | (rows["weight"] > 0)
    tows.refuse(
        caught & (rows["species"] < 0), "a catch has no species", "Name it, or remove the row."
    )
    tows.refuse(
        caught & rows["length"].isna(),
        "a catch has no length",
        "Give it, or leave the row out with `keep` and raise the rest with `sampled`.",
    )


def check_pairing(tows: Tows) -> None:
    rows = tows.rows
    one_sided = rows.groupby("station")["vessel"].transform("nunique") < 2
    tows.refuse(
        one_sided,
        "only one vessel has a tow",
        "A missing tow is not a zero catch. Add a row with no species for a tow that caught "
        "nothing, or leave the stations out with `keep`.",
    )
    named = rows["species"] >= 0
    tows.refuse(
        rows.duplicated(["station", "vessel", "species", "length"], keep=False) & named,
        "a vessel appears twice with the same species",
        "Remove the repeats, or add to `station` the column that tells the tows apart.",
    )
    tows.refuse(
        rows["count"].isna() & named & ~(rows["weight"] > 0),
        "one vessel's count is missing",
        "A missing tow is not a zero catch. Write 0 if it caught none, or leave the stations "
        "out with `keep`.",
    )


def check_exposure(tows: Tows) -> None:
    rows = tows.rows
    effort = rows["effort"].where(rows["effort"] > 0)
    by_tow = effort.groupby([rows["vessel"], rows["station"]])
    tows.refuse(
        by_tow.transform("max").isna() | (effort.isna() & (rows["count"] > 0)),
        "a tow's effort is 0 or missing",
        "Correct it, or leave the stations out with `keep`.",
    )
    if tows.settings.vessel:
        tows.refuse(
            by_tow.transform("max") > by_tow.transform("min") * (1 + 1e-6),
            "a vessel has two efforts, so two tows,",
            "Add to `station` the column that tells the tows apart.",
        )
    lacking = ~(rows["sampled"] > 0) & (rows["count"] > 0)
    tows.refuse(lacking, "a sampled fraction is 0 or missing", "Write 1 where all was counted.")


def review_fractions(tows: Tows, in_doubt: set[int]) -> Iterator[Finding]:
    if (stations := sorted(in_doubt)) and (sampled := tows.settings.sampled):
        text = (
            f"at {plural(len(stations), 'station')} ({listing(tows.names[stations])}) a vessel has "
            "no row for some fish that the other caught, and its other rows do not tell what "
            "fraction was sampled. That of the nearest length is used, or else 1. Add the rows, "
            "with a count of 0 and their fraction."
        )
        yield _finding(tows, "unknown-fraction", sampled, text, len(stations))


def review_weights(tows: Tows, counts: Floats, weights: Floats) -> Iterator[Finding]:
    """The arrays are vessels by species by stations."""
    count, weight = tows.settings.count, tows.settings.weight
    assert weight is not None
    for problem, pair, catches in (
        ("have a weight without a count", count, (weights > 0) & ~(counts > 0)),
        ("have a count and no weight above 0", weight, (counts > 0) & ~weighed(counts, weights)),
    ):
        if catches.any():
            each = zip(tows.species, catches.sum(axis=(0, 2)), strict=True)
            text = (
                f"{catches.sum():,} catches {problem}, and are left out of the mean weight: "
                f"{listing((f'{name} ({n})' for name, n in each if n), 20)}. Fill them in."
            )
            yield _finding(tows, "false-zero", pair, text, catches.sum())
    if uncounted := np.isnan(counts).any(axis=0).sum():
        text = (
            "where a catch was weighed and not counted, its station is left out for that "
            f"species ({plural(uncounted, 'case')}). Fill in the counts, if known."
        )
        yield _finding(tows, "missing-values", count, text, uncounted)


def _finding(tows: Tows, check: CheckName, pair: Pair, text: str, n: int) -> Finding:
    """Of a pair of columns, the old vessel's stands for both."""
    return Finding(check, tows.table.name, tows.table.resolve(pair.old), text, int(n))
