"""Steps on dates: `fishing_year`, `exclude_periods` and `mark_periods`."""

import itertools

import numpy as np

from fishidx.base.arrays import Ints, Mask
from fishidx.base.errors import SpecError
from fishidx.base.labels import codes_of, find_labels, label_of
from fishidx.base.messages import warn
from fishidx.base.text import listing
from fishidx.prepare.steps.factors import make_factor
from fishidx.prepare.trips import Trips
from fishidx.spec.settings.sources import Source
from fishidx.spec.settings.steps import FishingYear, MarkPeriods, Period, Periods
from fishidx.tables.dates import date_part
from fishidx.tables.read import read_table
from fishidx.tables.sheet import RequiredColumns
from fishidx.tables.table import Table


def fishing_year(trips: Trips, step: FishingYear) -> Trips:
    days = trips.table.dates(step.date)
    month_and_day = 100 * date_part(days, "month") + date_part(days, "day")
    before_start = month_and_day < int(step.starts.replace("-", ""))
    return trips.assign(step.into, date_part(days, "year") - before_start)


def exclude_periods(trips: Trips, step: Periods) -> Trips:
    inside, unknown = _in_periods(trips.table, step)
    if unknown.any():
        warn(
            f"{trips.table.describe(unknown)} lack the date or region that would say whether they "
            "lie in an excluded period. They are kept."
        )
    return trips.keep(~inside)


def mark_periods(trips: Trips, step: MarkPeriods) -> Trips:
    inside, unknown = _in_periods(trips.table, step)
    codes = np.where(unknown, -1, inside.astype(int))
    return trips.assign(step.into, make_factor(codes, [step.outside, step.inside]))


def _in_periods(table: Table, step: Periods) -> tuple[Mask, Mask]:
    """The trips that lie in a period, and those of which it cannot be told."""
    periods = step.periods + (_read_periods(step.table, step.region) if step.table else [])
    regional = [name for period in periods for name in period.region]
    if regional and not step.region:
        raise SpecError("some periods name a region. Give the trips' column as `region`.")
    days = table.dates(step.date)
    everywhere: tuple[Ints, list[object]] = np.zeros(len(days)), []
    codes, regions = codes_of(table.factor(step.region)) if step.region else everywhere
    if absent := set(itertools.compress(regional, find_labels(regional, regions) < 0)):
        warn(f"No trip has `{step.region}` {listing(sorted(absent))}, which a period names.")
    inside, unknown = np.zeros(len(days), dtype=bool), np.isnat(days)
    for period in periods:
        during = (days >= np.datetime64(period.start)) & (days <= np.datetime64(period.end))
        if period.region:
            unknown |= during & (codes < 0)
            during &= np.isin(codes, find_labels(period.region, regions)) & (codes >= 0)
        inside |= during
    return inside, unknown & ~inside


def _read_periods(source: Source, region: str | None) -> list[Period]:
    names = ["region", *([region] if region else [])]
    table = read_table(source, RequiredColumns(["start", "end"], names))
    table.require(["start", "end"], "so the period is not known")
    start, end = table.dates("start"), table.dates("end")
    table.refuse(end < start, "`end` is before `start`", ". Correct the dates.")
    column = next(filter(None, map(table.find, names)), None)
    if region and not column:
        raise SpecError(f"{table.name} has no column `region`. Add it, or drop the key `region`.")
    codes, labels = codes_of(table.frame[column]) if column else (np.full(len(table), -1), [])
    return [
        Period(start=first, end=last, region=[label_of(labels[code])] if code >= 0 else [])
        for first, last, code in zip(start.tolist(), end.tolist(), codes, strict=True)
    ]
