"""Levels that have no trips in some years, and periods that no vessel links."""

import difflib
import re
from collections.abc import Iterator

import numpy as np
from scipy import sparse
from scipy.sparse.csgraph import connected_components

from fishidx.audit.findings import Dated, Finding
from fishidx.base.arrays import Floats, Ints, Mask, combine, ratio, representatives
from fishidx.base.text import listing

PLACE_NAMES = re.compile(
    r"area|region|zone|strat|ground|state|district|division|sector|bank|basin|location|site", re.I
)
# A season may close and a gear go out of use. The model is there to correct for that.
_COME_AND_GO = re.compile(
    r"month|season|quarter|wave|week|period|gear|mesh|bait|hook|method|mode|observer|crew", re.I
)
MOST_LEVELS = 60
_BY_CHANCE = 1e-4  # that none of a year's trips has the level


def in_factor(rows: Dated, name: str, codes: Ints, levels: list[str]) -> Iterator[Finding]:
    size = len(rows.years) * len(levels)
    counts = np.bincount(rows.year * len(levels) + codes, minlength=size)
    counts = counts.reshape(-1, len(levels))
    if counts.all():
        return
    share = ratio(counts.sum(axis=0), (counts > 0).T @ rows.sizes)  # in the level's own years
    holes = (counts == 0) & ((1 - share) ** rows.sizes[:, None] < _BY_CHANCE)
    lasting = not _COME_AND_GO.search(name)
    for old, new, year in _successions(counts > 0, holes, share, levels, lasting):
        holes[:, [old, new]] = False
        text = (
            f"`{name}` is {levels[old]} up to {rows.years[year - 1]}, and {levels[new]} from "
            f"{rows.years[year]}; no year has both. If they are the same, join them with `recode` "
            "under `prepare`."
        )
        n, years = int(counts[:, new].sum()), (rows.years[year],)
        yield Finding("label-change", rows.table.name, name, text, n, years, levels[new])
    is_place = bool(PLACE_NAMES.search(name))
    holes &= share >= (0.05 if is_place else 0.1)
    turns_over = (counts == 0).any(axis=0).mean() > 0.5
    if holes.any() and (is_place or (lasting and not turns_over)):
        yield _unsampled(rows, name, levels, holes, counts, share)


def _successions(
    seen: Mask, holes: Mask, share: Floats, levels: list[str], lasting: bool
) -> Iterator[tuple[int, int, int]]:
    """A level, the one that begins where it ends, and that year."""
    first, last = seen.argmax(axis=0), len(seen) - 1 - seen[::-1].argmax(axis=0)
    missed = np.flatnonzero(holes.any(axis=0))
    for old in missed:
        begun = missed[first[missed] == last[old] + 1]
        only = (
            lasting
            and len(begun) == np.sum(last[missed] == last[old]) == 1
            and seen.all(axis=0).any()
        )
        for new in begun:
            if (only and 1 / 3 < share[old] / share[new] < 3) or _alike(levels[old], levels[new]):
                yield int(old), int(new), int(first[new])


def _alike(one: str, other: str) -> bool:
    """Area 12 and area 13 are not alike: numbers differ on purpose."""
    a, b = one.casefold(), other.casefold()
    if re.sub(r"\d", "", a) == re.sub(r"\d", "", b):
        return False
    return a.startswith(b) or b.startswith(a) or difflib.SequenceMatcher(None, a, b).ratio() > 0.8


def _unsampled(
    rows: Dated, name: str, levels: list[str], holes: Mask, counts: Ints, share: Floats
) -> Finding:
    missed = np.flatnonzero(holes.any(axis=0))
    said = [
        f"{levels[i]} ({share[i]:.0%} of the trips in its other years) in "
        f"{listing(rows.labels(holes[:, i]))}"
        for i in missed[:4]
    ]
    more = f", nor {len(missed) - 4} more levels in some years" if len(missed) > 4 else ""
    text = (
        f"no trip has `{name}` {'; nor '.join(said)}{more}. The model fills that in from the other "
        "levels, as if all had one trend. To see what that does, run with only the levels that "
        "every year has, by `keep` under `prepare`."
    )
    years = holes.any(axis=1)
    drawn = rows.evidence(f"Trips with `{name}` {levels[missed[0]]}", counts[:, missed[0]])
    n = int(rows.sizes[years].sum())
    return Finding("unsampled", rows.table.name, name, text, n, rows.labels(years), "", drawn)


def unlinked_periods(rows: Dated, name: str, codes: Ints, declared: bool) -> Iterator[Finding]:
    """`declared` is false for a random grouping that may be of trips or cruises, not of vessels."""
    known = codes >= 0
    year, vessel, n = rows.year[known], codes[known].astype(np.intp), len(rows.years)
    if n < 2 or not known.any():
        return
    size = int(vessel.max()) + 1
    pairs = representatives(*combine([(year, n), (vessel, size)], len(year)))
    links = sparse.coo_array(
        (np.ones(len(pairs)), (year[pairs], n + vessel[pairs])), (n + size,) * 2
    )
    period = connected_components(links, directed=False)[1][:n]
    named = np.bincount(year[pairs], minlength=n) > 0
    periods = [rows.labels(period == label) for label in dict.fromkeys(period[named])]
    if len(periods) < 2 or (len(periods) == named.sum() and not declared):
        return
    spans = [
        period[0] if len(period) == 1 else f"{period[0]} to {period[-1]}" for period in periods
    ]
    text = (
        f"no `{name}` links the periods {listing(spans)}. A difference in fishing power between "
        "them goes into the index as a change in the stock. Apply a calibration factor with "
        "`convert`, or make an index for each period with `by`."
    )
    later = int(rows.sizes[named & (period != period[named][0])].sum())
    starts = tuple(period[0] for period in periods[1:])
    yield Finding("no-overlap", rows.table.name, name, text, later, starts)
