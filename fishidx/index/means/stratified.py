"""The design-based stratified mean per tow."""

from collections.abc import Iterator

import numpy as np
import pandas as pd

from fishidx.base.arrays import Floats, Mask, ratio
from fishidx.base.messages import warn
from fishidx.base.text import listing
from fishidx.index.inputs import IndexData

_SAME_AREA = 0.005  # areas are rounded


def strata_table(data: IndexData) -> pd.DataFrame:
    """Each sampled stratum of each year, with its weight among those sampled in that year."""
    assert data.strata is not None
    stratum, area = data.strata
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


def areas_by_year(data: IndexData) -> pd.DataFrame:
    """Years by strata, and empty where there was no tow."""
    return _areas(strata_table(data))


def _areas(strata: pd.DataFrame) -> pd.DataFrame:
    areas = strata.pivot(index="year", columns="stratum", values="area")
    return areas.dropna(axis=1, how="all")


def redrawn(areas: pd.DataFrame) -> Iterator[tuple[int, Mask, Mask]]:
    """Each year in which some strata give way to others for good, with the old and the new."""
    seen = areas.notna().to_numpy()
    first, last = seen.argmax(axis=0), len(seen) - 1 - seen[::-1].argmax(axis=0)
    for year in range(1, len(seen)):
        if (ended := last == year - 1).any() and (begun := first == year).any():
            yield year, ended, begun


def unsampled_strata(areas: pd.DataFrame) -> Mask:
    """Years by strata. Where the same area is cut anew, the old strata are not missed."""
    missed = areas.isna().to_numpy(copy=True)
    for year, ended, begun in redrawn(areas):
        before, after = areas.iloc[year - 1, ended].sum(), areas.iloc[year, begun].sum()
        if abs(after / before - 1) <= _SAME_AREA:
            missed[year:, ended] = missed[:year, begun] = False
    return missed


def stratified_mean(data: IndexData) -> dict[str, np.ndarray]:
    """The index, its variance and its status for each year."""
    strata = strata_table(data)
    by_year = strata.groupby("year")
    variance = strata["variance"].fillna(by_year["variance"].transform("mean"))
    index = (strata["weight"] * strata["mean"]).groupby(strata["year"]).sum().to_numpy()
    pieces = strata["weight"] ** 2 * variance / strata["n"]
    total = pieces.groupby(strata["year"]).sum(min_count=1).to_numpy()
    single = (by_year["n"].min() == 1).to_numpy()
    partial = unsampled_strata(_areas(strata)).any(axis=1)  # the audit says which
    years = np.array(data.years)
    if single.any():
        warn(
            f"Some strata have one tow in {listing(years[single], 30)}. They are given the mean "
            "variance of that year's other strata."
        )
    names = ["no_positives", "unsampled_strata", "single_tow_strata"]
    status = np.select([index == 0, partial, single], names, "ok")
    return {"index": index, "variance": np.where(index > 0, total, np.nan), "status": status}


def added_by_leverage(data: IndexData) -> Floats:
    """To the variance of each year's log, if each tow's square is divided by 1 less its share of
    the year's index. A huge tow lifts the mean that it is measured against."""
    assert data.strata is not None
    stratum, area = (data.frame[name] for name in data.strata)
    rates = pd.Series(data.catch / data.effort).groupby(
        [data.year_codes, stratum.array], observed=True
    )
    weight = area.to_numpy() / rates.transform("size").to_numpy()
    weight = np.nan_to_num(ratio(weight, data.by_year(weight * rates.obj)[data.year_codes]))
    share, gap = weight * rates.obj, weight * (rates.obj - rates.transform("mean"))
    return data.by_year(gap**2 * share / np.maximum(1 - share, 0.01))
