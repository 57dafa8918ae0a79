"""JABBA: a table of values and one of errors."""

import pandas as pd

from fishidx.reporting.exports.series import Files, csv, every_year, export_format
from fishidx.spec.settings.report import Export


@export_format("jabba", "first_year", "last_year")
def jabba(series: pd.DataFrame, names: dict[int, str], settings: Export) -> Files:
    files = {"jabba_cpue.csv": "value", "jabba_se.csv": "se_log"}
    return {
        name: csv(every_year(series, file, names, settings).reset_index(names="Year"))
        for name, file in files.items()
    }
