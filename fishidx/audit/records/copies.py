"""Rows loaded twice, and a trip's total written on each of its rows."""

from collections.abc import Iterator

import numpy as np
import pandas as pd
from scipy.special import bdtrc

from fishidx.audit.findings import BY_CHANCE, Dated, Finding
from fishidx.base.arrays import Floats, Ints, Mask, combine, ratio, representatives, sum_by
from fishidx.base.labels import is_numeric
from fishidx.index.inputs import IndexData
from fishidx.prepare.origin import CatchRows, Origin

_FEWEST_TRIPS = 20  # in a year, for all of them to be in pairs by no accident
_LEAST_PROBABILITY = 0.005  # that two trips are alike
_MIX = np.uint64(0x9E3779B97F4A7C15)
Coded = tuple[Ints, int]  # a code for each row, and the number of codes


def _fingerprints(columns: list[pd.Series], rows: Mask) -> Ints:
    """A number for each of these rows, equal where all their values are."""
    mixed = np.zeros(int(np.sum(rows)), dtype=np.uint64)
    for column in columns:
        column_codes = (column.to_numpy() if is_numeric(column) else column.array.codes)[rows]
        mixed = (mixed ^ column_codes.astype(float).view(np.uint64)) * _MIX
        mixed ^= mixed >> np.uint64(29)
    return mixed


def _columns(frame: pd.DataFrame) -> list[pd.Series]:
    return [column for _, column in frame.items()]


def _numbered(values: Floats) -> Coded:
    codes, distinct = pd.factorize(values, use_na_sentinel=False)
    return codes, len(distinct)


def _later_copies(prints: Ints) -> Mask:
    return pd.Series(prints).duplicated().to_numpy()


def in_catches(catches: CatchRows, rows: Dated, used: Mask) -> Iterator[Finding]:
    """`rows` are the catch table's, and `used` those of the trips in use."""
    used = used & (catches.species >= 0) & (catches.amount > 0)
    at = np.flatnonzero(used)
    trip, species, year = catches.trip[at], catches.species[at].astype(np.intp), rows.year[at]
    if not len(at):
        return
    cell = combine([(trip, int(trip.max()) + 1), (species, int(species.max()) + 1)], len(at))
    if cell[1] == len(at):
        return
    length = catches.settings.length
    lengths = [catches.table.column(length.column)] if length else []
    prints = _fingerprints([pd.Series(catches.amount), *lengths], used)
    value = _numbered(prints)
    entry = combine([cell, value], len(at))
    years = len(rows.years) + 1
    odd = _equal_amounts(year, years, species, cell, value, entry)
    odd |= _all_in_pairs(year, years, trip, entry)
    repeats = np.zeros(len(used), dtype=bool)
    repeats[at] = odd & _later_copies(entry[0])
    if repeats.any():
        yield _worded(rows, catches, used, repeats)


def _equal_amounts(
    year: Ints, years: int, species: Ints, cell: Coded, value: Coded, entry: Coded
) -> Mask:
    """Rows of a species on a trip that all repeat, in years where rounding cannot explain it."""
    first, copies = representatives(*entry), np.bincount(entry[0])
    first_cell, year_of = cell[0][first], year[first]
    amount, by_year = (value[0][first], value[1]), (year_of, years)
    by_species = (species[first], int(species.max()) + 1)
    common = np.maximum(_how_common(amount, [by_year]), _how_common(amount, [by_year, by_species]))
    probability, repeated = np.ones(cell[1]), np.zeros(cell[1], dtype=np.int64)
    np.minimum.at(probability, first_cell, common)
    np.gcd.at(repeated, first_cell, copies)
    several, cell_year = np.bincount(cell[0]) > 1, year[representatives(*cell)]
    n, k = (np.bincount(cell_year[mask], minlength=years) for mask in (several, repeated > 1))
    expected = np.nan_to_num(ratio(sum_by(cell_year[several], probability[several], years), n))
    # Amounts on one trip are more alike than amounts on two.
    generous = np.clip(np.minimum(3 * expected, (1 + expected) / 2), 0.02, 1)
    odd = (k >= 0.2 * n) & (bdtrc(k - 1, n, generous) < BY_CHANCE)
    return odd[year] & (repeated > 1)[cell[0]]


def _how_common(amount: Coded, among: list[Coded]) -> Floats:
    """The share of the others in its group that have the same amount."""
    n = len(amount[0])
    group, same = combine(among, n)[0], combine([*among, amount], n)[0]
    return (np.bincount(same)[same] - 1) / np.maximum(np.bincount(group)[group] - 1, 1)


def _all_in_pairs(year: Ints, years: int, trip: Ints, entry: Coded) -> Mask:
    """With a row for each fish, equal rows are usual; an even number of every one is not."""
    unpaired = sum_by(trip, np.bincount(entry[0])[entry[0]] % 2, int(trip.max()) + 1) > 0
    first = np.unique(trip, return_index=True)[1]
    n, odd = (sum_by(year[first], weights, years) for weights in (None, unpaired[trip[first]]))
    return ((n >= _FEWEST_TRIPS) & (odd <= 0.05 * n))[year] & ~unpaired[trip]


def _worded(rows: Dated, catches: CatchRows, used: Mask, repeats: Mask) -> Finding:
    whole, name = catches.origin.every_column, catches.amount_name
    exact = np.zeros(len(used), dtype=bool)
    exact[used] = _later_copies(_fingerprints(_columns(whole), used))
    if catches.settings.columns or (exact & repeats).sum() > 0.8 * repeats.sum():
        text = (
            f"{rows.where(repeats)} are exact copies of other rows, and are summed with them. If "
            "they were loaded twice, remove the duplicates."
        )
        return rows.finding("duplicate-rows", name, repeats, text, "that are copies")
    once = "count it once with `repeats: once` under `catches`"
    remedy = "remove the repeats" if catches.settings.length else once
    text = (
        f"`{name}` is equal to that of another row of the same species and trip in "
        f"{rows.where(repeats)}, and the repeated amounts are summed. If each row holds the trip's "
        f"total, {remedy}."
    )
    return rows.finding("repeated-amounts", name, repeats, text, "that repeat an amount")


def in_trips(rows: Dated, origin: Origin, data: IndexData) -> Iterator[Finding]:
    """Among the trips with a catch, since empty ones are often alike."""
    caught, name = data.catch > 0, data.year
    in_use = [pd.Series(data.catch), pd.Series(data.effort), *_columns(data.frame)]
    if not _crowded(rows, in_use, caught).any():  # only then is the file read again, for the rest
        return
    whole = origin.every_column.loc[rows.table.frame.index]
    # With the catch, since the species of a wide table are not among the columns read again.
    if (copies := _crowded(rows, [*in_use, *_columns(whole)], caught)).any():
        text = (
            f"{rows.where(copies)} are exact copies of other trips with a catch, which makes the "
            "standard errors too small. If they were loaded twice, remove the duplicates."
        )
        yield rows.finding("duplicate-rows", name, copies, text, "that are copies")


def _crowded(rows: Dated, columns: list[pd.Series], caught: Mask) -> Mask:
    """The copies in years that have far more than the others, or nothing but pairs."""
    prints, year, years = _fingerprints(columns, caught), rows.year[caught], len(rows.years)
    # The year in the top bits, so that one plain sort counts every year's equal rows.
    shift = np.uint64(64 - years.bit_length())
    ordered = np.sort(year.astype(np.uint64) << shift | prints >> np.uint64(years.bit_length()))
    starts = np.flatnonzero(np.r_[len(ordered) > 0, ordered[1:] != ordered[:-1]])
    copies, year_of = np.diff(np.r_[starts, len(ordered)]), (ordered[starts] >> shift).astype(int)
    n, twice, odd = (sum_by(year_of, weights, years) for weights in (None, copies > 1, copies % 2))
    share = np.nan_to_num(ratio(twice, n))
    odd_years = (n >= _FEWEST_TRIPS) & (odd <= 0.05 * n)
    if years > 2:
        usual = min(max(5 * np.median(share), _LEAST_PROBABILITY), 1)
        odd_years |= (share >= 0.05) & (bdtrc(twice - 1, n.astype(int), usual) < BY_CHANCE)
    is_crowded = np.zeros(len(caught), dtype=bool)
    if odd_years.any():
        is_crowded[caught] = _later_copies(prints) & odd_years[year]
    return is_crowded
