"""The index of each region of a grid, from the one fit."""

import numpy as np
import pandas as pd

from fishidx.index.estimate import IndexFit
from fishidx.index.inputs import IndexData, Model
from fishidx.index.results.by_year import error_columns, scaling_years


def region_tables(data: IndexData, model: Model, fitted: IndexFit) -> dict[str, pd.DataFrame]:
    regions = fitted.averages.regions if fitted.averages else {}
    return {name: _region(own, data, model, fitted) for name, own in regions.items()}


def _region(by_year: pd.DataFrame, data: IndexData, model: Model, fitted: IndexFit) -> pd.DataFrame:
    index = np.where(fitted.index == 0, 0.0, by_year["index"])
    variance = np.where(index > 0, by_year["variance"], np.nan)
    base = scaling_years(fitted.index, data.years, model.settings.index.base_years) & (index > 0)
    table = pd.DataFrame({"year": data.year_values, "index": index})
    if "index_uncorrected" in by_year:
        table["index_uncorrected"] = by_year["index_uncorrected"].where(index > 0)
    status = np.select(
        [index == 0, np.isnan(index)], ["no_positives", "not_estimable"], fitted.by_year["status"]
    )
    return table.assign(**error_columns(index, variance, base, model.settings.index), status=status)
