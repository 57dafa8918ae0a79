"""The `index` table: nominal rates, confidence intervals and scaling."""

from collections.abc import Mapping
from typing import Any

import numpy as np
import pandas as pd

from fishidx.base.arrays import Floats, Mask, ratio
from fishidx.base.errors import DataError
from fishidx.base.labels import find_labels
from fishidx.base.messages import warn
from fishidx.base.text import listing
from fishidx.index.inputs import IndexData
from fishidx.spec.settings.standardize import IndexSettings

# Beyond these an estimate is absurd: against the largest rate of any trip, and the year's mean
# rate.
_MOST_TIMES, _LEAST_SHARE, _LARGEST_CV = 100, 1e-6, 1000
INDEX_COLUMNS = [
    *("year", "n", "n_positive", "prop_positive", "nominal", "nominal_scaled"),
    *("presence", "presence_se", "positive", "positive_se", "index", "se", "cv", "se_log"),
    *("lower", "upper", "scaled", "scaled_lower", "scaled_upper", "status"),
]


def log_se(cv: Floats) -> Floats:
    return np.sqrt(np.log1p(cv**2))


def interval(index: Floats, cv: Floats, kind: str, z: float) -> tuple[Floats, Floats]:
    if kind == "normal":
        return index * (1 - z * cv), index * (1 + z * cv)
    return index * np.exp(-z * log_se(cv)), index * np.exp(z * log_se(cv))


def scaling_years(index: Floats, years: list[str], base_years: list[str]) -> Mask:
    """The years whose mean the index is divided by."""
    estimated = index > 0
    if not base_years:
        return estimated
    positions = find_labels(base_years, years)
    if absent := [year for year, at in zip(base_years, positions, strict=True) if at < 0]:
        raise DataError(
            f"`base_years` lists {listing(absent)}, and the data have {listing(years, 60)}. "
            "List each base year, and only sampled ones."
        )
    chosen = np.isin(np.arange(len(years)), positions)
    if not (chosen & estimated).any():
        raise DataError("None of the `base_years` has an index above 0. Choose others.")
    if (chosen & ~estimated).any():
        warn(
            f"The base years {listing(np.array(years)[chosen & ~estimated])} have no estimate, "
            "and are left out."
        )
    return chosen & estimated


def scaled(values: Floats, base: Mask) -> Floats:
    """An index over its mean in the base years; empty where there is no estimate above 0."""
    return np.where(values > 0, ratio(values, values[base].mean() if base.any() else 0), np.nan)


def relative_differences(series: Floats, other: Floats) -> Floats:
    """The other series over this one, less 1, with both scaled over the years that they share."""
    shared = (series > 0) & (other > 0)
    return scaled(other, shared) / scaled(series, shared) - 1


def largest_difference(series: Floats, other: Floats) -> float:
    return float(np.nan_to_num(np.abs(relative_differences(series, other))).max())


def error_columns(
    index: Floats, variance: Floats, base: Mask, settings: IndexSettings
) -> dict[str, Floats]:
    se, mean = np.sqrt(variance), index[base].mean() if base.any() else np.nan
    cv = ratio(se, index)
    lower, upper = interval(index, cv, settings.interval, settings.z)
    columns = {"se": se, "cv": cv, "se_log": log_se(cv), "lower": lower, "upper": upper}
    columns["scaled"] = scaled(index, base)
    return columns | {"scaled_lower": lower / mean, "scaled_upper": upper / mean}


def index_table(
    by_year: Mapping[str, Floats], data: IndexData, settings: IndexSettings
) -> pd.DataFrame:
    n, positive = data.by_year(), data.by_year(data.catch > 0)
    weight = np.ones(len(data)) if data.weights is None else data.weights
    nominal = ratio(data.by_year(weight * data.catch / data.effort), data.by_year(weight))
    names = INDEX_COLUMNS.copy()
    if "index_uncorrected" in by_year:
        names.insert(names.index("index") + 1, "index_uncorrected")
    index = by_year["index"]
    base = scaling_years(index, data.years, settings.base_years)
    if not base.any():
        raise DataError("The index cannot be estimated in any year. Simplify the model.")
    columns: dict[str, Any] = {name: by_year[name] for name in names if name in by_year}
    for part in (name for name in ("presence", "positive") if name in by_year):
        columns[f"{part}_se"] = np.sqrt(by_year[f"{part}_variance"])
    sampled = base & (n > 0)
    columns |= {
        "year": data.year_values,
        "n": n.astype(int),
        "n_positive": positive.astype(int),
        "prop_positive": ratio(positive, n),
        "nominal": nominal,
        "nominal_scaled": ratio(nominal, nominal[sampled].mean() if sampled.any() else 0),
        **error_columns(index, by_year["variance"], base, settings),
    }
    return pd.DataFrame({name: columns.get(name, np.nan) for name in names})


def region_table(
    region: Mapping[str, Floats],
    whole: Mapping[str, Floats],
    data: IndexData,
    settings: IndexSettings,
) -> pd.DataFrame:
    index = np.where(whole["index"] == 0, 0.0, region["index"])
    base = scaling_years(whole["index"], data.years, settings.base_years) & (index > 0)
    table = pd.DataFrame({"year": data.year_values, "index": index})
    if "index_uncorrected" in region:
        table["index_uncorrected"] = np.where(index > 0, region["index_uncorrected"], np.nan)
    errors = error_columns(index, np.where(index > 0, region["variance"], np.nan), base, settings)
    names = ["no_positives", "not_estimable"]
    status = np.select([index == 0, np.isnan(index)], names, whole["status"])
    return table.assign(**errors, status=status)


def flag_implausible(
    table: pd.DataFrame, data: IndexData, extent: Floats | float, lowest: bool = True
) -> pd.DataFrame:
    """An estimate that no catches could give keeps its value, and gets a status that says so.

    `extent` is what a total is summed over. A region may well be far below the `lowest` rate.
    """
    rates, mean = data.catch / data.effort, table["index"].to_numpy() / extent
    too_low = lowest & (mean < _LEAST_SHARE * data.mean_by_year(rates)) & (mean > 0)
    absurd = (mean > _MOST_TIMES * rates.max()) | too_low | (table["cv"].to_numpy() > _LARGEST_CV)
    if not absurd.any():
        return table
    first = table[absurd].iloc[0]
    warn(
        f"The index is implausible in {listing(table['year'][absurd], 20)}, and is left out of any "
        f"exports there. In {first['year']} it is a catch rate of {mean[absurd][0]:.3g} with a CV "
        f"of {first['cv']:.3g}, and no trip's rate is above {rates.max():.3g}. Look for values in "
        "the grid or in `at` that lie beyond the data, and for terms that few trips inform.",
        np.inf,
    )
    return table.assign(status=table["status"].mask(absurd, "implausible"))


def series_beside(data: IndexData, index: Floats, main: Floats, base: Mask) -> dict[str, Any]:
    """Another index on the scale of the main one, over the base years that both have."""
    shared = base & (index > 0)
    level = scaled(main, base)[shared].mean() if shared.any() else np.nan
    status = np.select([index > 0, index == 0], ["ok", "no_positives"], "not_estimable")
    series = {"index": index, "scaled": scaled(index, shared) * level, "status": status}
    return {"year": data.year_values, **series}
