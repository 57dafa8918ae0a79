"""Trips that have no row in the catch table, and rows that have no trip."""

from collections.abc import Iterator

import numpy as np
from scipy.special import bdtrc

from fishidx.audit.findings import BY_CHANCE, Dated, Finding
from fishidx.base.arrays import Floats, Ints, Mask, combine, ratio, sum_by
from fishidx.base.labels import codes_of, label_of
from fishidx.base.text import listing
from fishidx.prepare.origin import CatchRows

_NEARLY_ALL = 0.15  # at most this share of the other trips has no row
_LEAST_PROBABILITY = 0.02  # that a trip caught nothing, however few did


def unmatched(catches: CatchRows, trips_file: str) -> Iterator[Finding]:
    table, key, orphans = catches.table, catches.settings.key, catches.trip < 0
    if not orphans.any():
        return
    rows, blank = Dated.of(table), np.zeros(len(table), dtype=bool)
    for name in map(table.resolve, key):
        if (is_blank := table.column(name).isna().to_numpy() & ~blank).any():
            text = (
                f"`{name}` is blank in {table.describe(is_blank)}, so no trip gets those "
                "catches, and theirs may be left with a false zero. Fill in the key."
            )
            yield rows.finding("unmatched-rows", name, is_blank, text, sign="blank")
        blank |= is_blank
    if (orphans := orphans & ~blank).any():
        text = (
            f"no trip in {trips_file} goes with {table.describe(orphans)}; not used. If their "
            f"`{', '.join(key)}` is miswritten, correct it: their trips count as zeros."
        )
        yield rows.finding("unmatched-rows", table.resolve(key[0]), orphans, text)


def without_rows(
    rows: Dated, catches: CatchRows, n_rows: Ints, year: str | None, factors: list[str]
) -> Iterator[Finding]:
    """`n_rows` is each trip's number of rows. A trip with none counts as having caught nothing."""
    absent, key = n_rows == 0, catches.table.resolve(catches.settings.key[0])

    def finding(column: str, trips: Mask, which: str) -> Finding:
        text = (
            f"{catches.table.name} has no rows, for any species, for {rows.where(trips)}{which}. "
            "They count as zero catches. If their catches are not known, add them, or leave the "
            "trips out with `keep` under `prepare`."
        )
        return rows.finding("no-catch-rows", column, trips, text, "without catch rows")

    if not absent.any() or absent.all():
        return
    if catches.settings.columns and catches.settings.blank == "missing":
        yield finding(key, absent, ", though an empty cell there is taken as unknown")
        return
    left = np.ones(len(absent), dtype=bool)  # the trips that no finding explains yet
    if year and (suspect := _whole_years(rows, absent, catches.species.max() >= 2)).any():
        yield finding(year, suspect, ": every trip of that time")
        left &= ~suspect
    for name in factors:
        codes, levels = codes_of(rows.table.column(name))
        if (suspect := _whole_levels(rows, absent, left, codes, len(levels))).any():
            named = listing(label_of(levels[i]) for i in np.unique(codes[suspect]))
            yield finding(name, suspect, f": those of `{name}` {named}")
            left &= ~suspect
    crowded = _crowded(rows, n_rows, left, wide=bool(catches.settings.columns))
    if (suspect := crowded | _runs(absent, left)).any():
        usual = absent[left & ~suspect].mean()
        yield finding(key, suspect, f", against {usual:.0%} of the other trips")


def _whole_years(rows: Dated, absent: Mask, many_species: bool) -> Mask:
    """A stock that fades away leaves the years next to an empty one nearly empty too."""
    share = ratio(rows.count(absent), rows.sizes)
    empty, others = share == 1, np.flatnonzero(share < 1)
    if not (empty.any() and len(others)):
        return np.zeros(len(absent), dtype=bool)
    after = np.searchsorted(others, np.arange(len(share)))
    beside = [share[others[np.clip(side, 0, len(others) - 1)]] for side in (after - 1, after)]
    usual = np.maximum(np.maximum(*beside), _LEAST_PROBABILITY)
    is_sudden = usual <= (0.9 if many_species else 0.5)
    return rows.within(empty & is_sudden & (usual**rows.sizes < BY_CHANCE))


def _unlikely(absent: Mask, left: Mask, group: Ints, size: int) -> Mask:
    """The groups in which no trip has a row, though nearly all other trips do."""
    n, without = (sum_by(group[mask], None, size) for mask in (left, left & absent))
    empty, usual = np.zeros(size, dtype=bool), 1.0
    for least in (1e-3, BY_CHANCE):  # the likely ones are dropped first, to judge by the rest
        others = left & ~empty[group]
        usual = absent[others].mean() if others.any() else 1.0
        each = np.clip(2 * usual, _LEAST_PROBABILITY, (1 + usual) / 2)
        empty = (n == without) & (each**n * max(size / 10, 1) < least)
    return (empty & (usual <= _NEARLY_ALL))[group] & left


def _whole_levels(rows: Dated, absent: Mask, left: Mask, codes: Ints, size: int) -> Mask:
    """A vessel or an area, in all its years or in one."""
    level = codes.astype(np.intp) + 1
    by_year = combine([(level, size + 1), (rows.year, len(rows.years) + 1)], len(level))
    is_unlikely = _unlikely(absent, left, level, size + 1) | _unlikely(absent, left, *by_year)
    return is_unlikely & (codes >= 0)


def _runs(absent: Mask, left: Mask) -> Mask:
    """Trips on consecutive lines."""
    run = np.cumsum(np.diff(absent, prepend=absent[0]))
    return _unlikely(absent, left, run, int(run[-1]) + 1)


def _crowded(rows: Dated, n_rows: Ints, left: Mask, wide: bool) -> Mask:
    """Years in which many trips have no row. In a poor year the others would have fewer, too."""
    absent = (n_rows == 0) & left
    n, without = rows.count(left), rows.count(absent)
    share, per_trip = ratio(without, n), ratio(rows.total(n_rows * left), n - without)
    if np.isfinite(share).sum() < 2:
        return np.zeros(len(left), dtype=bool)
    best: Floats = share <= np.nanmedian(share)
    usual = without[best].sum() / n[best].sum()
    usual_rows = rows.total(n_rows * left)[best].sum() / max((n - without)[best].sum(), 1)
    p_value = bdtrc(without - 1, n.astype(int), min(max(2 * usual, _LEAST_PROBABILITY), 1))
    # With one row a trip there is no "fewer", so the other years must have next to none without.
    telling = usual < (0.01 if wide else 0.002) or usual_rows >= 1.5
    as_many_rows = telling & (per_trip > 0.85 * usual_rows)
    odd = (share >= 0.1) & (p_value < BY_CHANCE) & (usual <= _NEARLY_ALL) & as_many_rows
    return rows.within(odd) & absent
