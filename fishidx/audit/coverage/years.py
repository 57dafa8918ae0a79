"""Years that are not years or are thin, that lack some levels, or that no vessel links."""

import difflib
import re
from collections.abc import Iterator

import numpy as np
from scipy import sparse
from scipy.sparse.csgraph import connected_components

from fishidx.audit.findings import Dated, Finding
from fishidx.base.arrays import Floats, Ints, Mask, combine, ratio, representatives
from fishidx.base.text import listing, plural
from fishidx.tables.numbers import numbers_in

PLACE_NAMES = re.compile(
    r"area|region|zone|strat|ground|state|district|division|sector|bank|basin|location|site", re.I
)
# A season may close and a gear go out of use. The model is there to correct for that.
_COME_AND_GO = re.compile(
    r"month|season|quarter|wave|week|period|gear|mesh|bait|hook|method|mode|observer|crew", re.I
)
MOST_LEVELS = 60
_BY_CHANCE = 1e-4  # that none of a year's trips has the level
_THIN = 0.2  # of the trips of the years before
_FEW_TRIPS = 10


def not_years(rows: Dated, name: str) -> Iterator[Finding]:
    numbers, text = numbers_in(rows.years), None
    short = numbers[numbers < 100]
    starts = [match[0] for year in rows.years if (match := re.match(r"[12]\d{3}(?!\d)", year))]
    fractions = (numbers[np.isfinite(numbers)] % 1).any() and len(set(numbers // 1)) < len(numbers)
    if fractions or len(set(starts)) < len(starts):
        text = (
            f"`{name}` has steps within the year ({listing(rows.years, 4)}). Each is taken for a "
            "year: `retrospective` peels steps, and `report` counts them. For an index by year, "
            "`derive` the whole years, and make the season a term."
        )
    elif (short >= 50).any() and (np.diff(np.sort(numbers)) >= 25).any():
        text = (
            f"`{name}` looks like two-digit years across a century ({listing(rows.years, 12)}), so "
            "the series is out of order. Make four-digit years with `derive` under `prepare`."
        )
    if text:
        yield Finding("not-years", rows.table.name, name, text, len(rows.year))


def one_year(rows: Dated, name: str) -> Iterator[Finding]:
    if len(rows.years) == 1:
        text = (
            f"`{name}` has only one year, {rows.years[0]}, so the index shows no trend. Check "
            "`year` and the steps under `prepare`. For paired tows, use `calibrate`."
        )
        yield Finding("one-year", rows.table.name, name, text, len(rows.year), (rows.years[0],))


def thin_year(rows: Dated, name: str) -> Iterator[Finding]:
    """The newest year counts most in an assessment, and is the one that may not be all in."""
    if len(rows.years) < 2:
        return
    n, usual = rows.sizes[-1], np.median(rows.sizes[-4:-1])
    if n < _THIN * usual or n < min(_FEW_TRIPS, usual / 2):
        text = (
            f"the newest `{name}`, {rows.years[-1]}, has only {plural(n, 'trip')}, against about "
            f"{usual:,.0f} in the years before. If it is not complete, leave it out with `keep` "
            "under `prepare`."
        )
        newest = np.arange(len(rows.years)) == len(rows.years) - 1
        yield rows.in_years("thin-year", name, newest, text, rows.evidence("Trips", rows.sizes))


def in_factor(rows: Dated, name: str, codes: Ints, levels: list[str]) -> Iterator[Finding]:
    size = len(rows.years) * len(levels)
    counts = np.bincount(rows.year * len(levels) + codes, minlength=size)
    counts = counts.reshape(-1, len(levels))
    if counts.all():
        return
    share = ratio(counts.sum(axis=0), (counts > 0).T @ rows.sizes)  # in the level's years
    holes = (counts == 0) & ((1 - share) ** rows.sizes[:, None] < _BY_CHANCE)
    permanent = not _COME_AND_GO.search(name)
    for old, new, year in _successions(counts > 0, holes, share, levels, permanent):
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
    if holes.any() and (is_place or (permanent and not turns_over)):
        yield _unsampled(rows, name, levels, holes, counts, share)


def _successions(
    seen: Mask, holes: Mask, share: Floats, levels: list[str], permanent: bool
) -> Iterator[tuple[int, int, int]]:
    """A level, the one that begins where it ends, and that year."""
    first, last = seen.argmax(axis=0), len(seen) - 1 - seen[::-1].argmax(axis=0)
    missed = np.flatnonzero(holes.any(axis=0))
    for old in missed:
        begun = missed[first[missed] == last[old] + 1]
        is_only_change = len(begun) == np.sum(last[missed] == last[old]) == 1
        only = permanent and is_only_change and seen.all(axis=0).any()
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
    gaps = [
        f"{levels[i]} ({share[i]:.0%} of the trips in its other years) in "
        f"{listing(rows.labels(holes[:, i]))}"
        for i in missed[:4]
    ]
    more = f", nor {len(missed) - 4} more levels in some years" if len(missed) > 4 else ""
    text = (
        f"no trip has `{name}` {'; nor '.join(gaps)}{more}. The model fills that in from the other "
        "levels, as if all had one trend. To see what that does, run with only the levels that "
        "every year has, by `keep` under `prepare`."
    )
    drawn = rows.evidence(f"Trips with `{name}` {levels[missed[0]]}", counts[:, missed[0]])
    return rows.in_years("unsampled", name, holes.any(axis=1), text, drawn)


def unlinked_periods(rows: Dated, name: str, codes: Ints, declared: bool) -> Iterator[Finding]:
    """`declared` is false for a random grouping that may be of trips or cruises, not of vessels."""
    known = codes >= 0
    year, vessel, n = rows.year[known], codes[known].astype(np.intp), len(rows.years)
    if n < 2 or not known.any():
        return
    size = int(vessel.max()) + 1
    pairs = representatives(*combine([(year, n), (vessel, size)], len(year)))
    ends = year[pairs], n + vessel[pairs]
    links = sparse.coo_array((np.ones(len(pairs)), ends), (n + size, n + size))
    period = connected_components(links, directed=False)[1][:n]
    named = np.bincount(year[pairs], minlength=n) > 0
    periods = [rows.labels(period == label) for label in dict.fromkeys(period[named])]
    if len(periods) < 2 or (len(periods) == named.sum() and not declared):
        return
    spans = [years[0] if len(years) == 1 else f"{years[0]} to {years[-1]}" for years in periods]
    text = (
        f"no `{name}` links the periods {listing(spans)}. A difference in fishing power between "
        "them goes into the index as a change in the stock. Apply a calibration factor with "
        "`convert`, or make an index for each period with `by`."
    )
    later = int(rows.sizes[named & (period != period[named][0])].sum())
    starts = tuple(period[0] for period in periods[1:])
    yield Finding("no-overlap", rows.table.name, name, text, later, starts)
