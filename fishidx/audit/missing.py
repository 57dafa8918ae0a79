"""Missing values, and the years that they thin out."""

from collections.abc import Iterator

import numpy as np
import pandas as pd

from fishidx.audit.findings import Dated, Finding
from fishidx.base.arrays import ratio
from fishidx.base.labels import codes_of, level_values
from fishidx.base.text import listing, ticked
from fishidx.tables.table import Table

_MOST_LOST = 0.2  # of a year's trips, before a finding


def missing_table(table: Table, gaps: pd.DataFrame, year: str) -> pd.DataFrame:
    """The missing values by column and year."""
    rows = []
    if gaps.to_numpy().any():
        codes, years = codes_of(table.factor(year))
        labels = np.array([*level_values(years), None], dtype=object)
        counts = gaps.groupby(codes).sum()
        rows = [
            (name, labels[i], n) for name, count in counts.items() for i, n in count.items() if n
        ]
    column, years, n = np.array(rows, dtype=object).reshape(-1, 3).T
    texts = {"column": pd.Series(column, dtype=object), "year": pd.Series(years, dtype=object)}
    return pd.DataFrame(texts | {"n": n.astype(int)})


def thinned_years(rows: Dated, gaps: pd.DataFrame) -> Iterator[Finding]:
    """The finding goes by the column that costs those years the most trips."""
    lost = gaps.any(axis=1).to_numpy()
    share = ratio(rows.count(lost), rows.sizes)
    if (thinned := share > _MOST_LOST).any():
        lost = lost & rows.within(thinned)
        counts = gaps[lost].sum()
        years = [f"{rows.years[i]} ({share[i]:.0%})" for i in np.flatnonzero(thinned)]
        text = (
            f"missing values in {ticked(counts.index[counts > 0])} cost more than a fifth of the "
            f"trips in {listing(years, 30)}. Drop the term, or give missing values a level with "
            "`bin` or `recode`."
        )
        drawn = rows.evidence("% of trips with a missing value", 100 * share)
        name, n = str(counts.idxmax()), int(lost.sum())
        yield Finding(
            "missing-values", rows.table.name, name, text, n, rows.labels(thinned), "", drawn
        )
