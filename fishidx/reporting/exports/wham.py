"""WHAM: matrices of values, CVs and use."""

import pandas as pd

from fishidx.reporting.exports.series import Files, csv, every_year, export_format
from fishidx.spec.settings.report import Export


@export_format("wham", "first_year", "last_year")
def wham(series: pd.DataFrame, names: dict[int, str], settings: Export) -> Files:
    """The matrices stay numeric: an unused year holds -999, with 0 in `use`."""
    values, cvs = (every_year(series, column, names, settings) for column in ("value", "cv"))
    tables = {
        "index": values.fillna(-999),
        "cv": cvs.fillna(cvs.mean()).fillna(1),
        "use": values.notna().astype(int),
    }
    return {
        f"wham_{name}.csv": csv(table.reset_index(names="year")) for name, table in tables.items()
    }
