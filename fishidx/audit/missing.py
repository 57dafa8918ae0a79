"""Missing values, and the years that they thin out."""

import numpy as np
import pandas as pd

from fishidx.base.labels import codes_of, level_values
from fishidx.base.messages import warn
from fishidx.base.text import listing
from fishidx.tables.table import Table

_MOST_LOST = 0.2  # of a year's trips, before a warning


def missing_table(table: Table, gaps: pd.DataFrame, year: str) -> pd.DataFrame:
    """The missing values by column and year, with a warning for each year that they thin out."""
    codes, years = codes_of(table.factor(year))
    labels = np.array([*level_values(years), None], dtype=object)
    lost = gaps.any(axis=1).groupby(codes).mean()
    if thinned := [
        f"{years[i]} ({share:.0%})" for i, share in lost.items() if i >= 0 and share > _MOST_LOST
    ]:
        names = listing(f"`{name}`" for name in gaps.columns[gaps.any()])
        warn(
            f"Missing values in {names} cost more than a fifth of the trips in "
            f"{listing(thinned, 30)}. Drop the term, or give missing values a level with `bin` or "
            "`recode`."
        )
    counts = gaps.groupby(codes).sum()
    rows = [(name, labels[i], n) for name, own in counts.items() for i, n in own.items() if n]
    return pd.DataFrame(rows, columns=["column", "year", "n"], dtype=object).astype({"n": int})
