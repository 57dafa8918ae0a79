"""Periods that no vessel links, so that a change of fishing power cannot be told from the stock."""

from collections.abc import Iterator

import numpy as np
from scipy import sparse
from scipy.sparse.csgraph import connected_components

from fishidx.audit.findings import Dated, Finding
from fishidx.base.arrays import Ints, combine, representatives
from fishidx.base.text import listing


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
