"""Time that is not years, and series that end thinly."""

import re
from collections.abc import Iterator

import numpy as np

from fishidx.audit.findings import Dated, Finding
from fishidx.base.text import listing, plural
from fishidx.tables.numbers import numbers_in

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
        evidence = rows.evidence("Trips", rows.sizes)
        yield Finding(
            "thin-year", rows.table.name, name, text, int(n), (rows.years[-1],), "", evidence
        )
