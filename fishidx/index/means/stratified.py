"""The design-based stratified mean per tow."""

import numpy as np
import pandas as pd

from fishidx.base.messages import warn
from fishidx.base.text import listing
from fishidx.index.inputs import IndexData


def strata_table(data: IndexData, stratum: str, area: str) -> pd.DataFrame:
    """Each sampled stratum of each year, with its weight among those sampled in that year."""
    tows = pd.DataFrame(
        {
            "year": data.year_codes,
            "stratum": data.frame[stratum].array,
            "area": data.frame[area].to_numpy(),
            "rate": data.catch / data.effort,
        }
    )
    table = tows.groupby(["year", "stratum"], observed=True, as_index=False).agg(
        area=("area", "first"), n=("rate", "size"), mean=("rate", "mean"), variance=("rate", "var")
    )
    table.insert(3, "weight", table["area"] / table.groupby("year")["area"].transform("sum"))
    return table


def stratified_mean(data: IndexData, stratum: str, area: str) -> pd.DataFrame:
    """The index, its variance and its status for each year."""
    strata = strata_table(data, stratum, area)
    by_year = strata.groupby("year")
    variance = strata["variance"].fillna(by_year["variance"].transform("mean"))
    index = (strata["weight"] * strata["mean"]).groupby(strata["year"]).sum().to_numpy()
    pieces = strata["weight"] ** 2 * variance / strata["n"]
    total = pieces.groupby(strata["year"]).sum(min_count=1).to_numpy()
    single = (by_year["n"].min() == 1).to_numpy()
    partial = (by_year.size() < strata["stratum"].nunique()).to_numpy()
    years = np.array(data.years)
    if partial.any():
        warn(
            f"Some strata were not sampled in {listing(years[partial], 30)}. The mean there is "
            "over the others, so it may not be comparable. Merge strata, or keep those always "
            "sampled."
        )
    if single.any():
        warn(
            f"Some strata have one tow in {listing(years[single], 30)}. They are given the mean "
            "variance of that year's other strata."
        )
    names = ["no_positives", "unsampled_strata", "single_tow_strata"]
    status = np.select([index == 0, partial, single], names, "ok")
    return pd.DataFrame(
        {"index": index, "variance": np.where(index > 0, total, np.nan), "status": status}
    )
