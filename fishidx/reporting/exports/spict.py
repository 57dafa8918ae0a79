"""SPiCT: decimal times, and errors relative to their mean."""

import pandas as pd

from fishidx.reporting.exports.series import Files, csv, export_format
from fishidx.spec.settings.report import Export


@export_format("spict", "month")
def spict(series: pd.DataFrame, names: dict[int, str], settings: Export) -> Files:
    used = series.dropna()
    table = {
        "index": used["fleet"].map(names),
        "timeI": used["year"] + (used["month"] - 1) / 12,
        "obsI": used["value"],
        "stdevfacI": used["se_log"] / used.groupby("fleet")["se_log"].transform("mean"),
    }
    return {"spict.csv": csv(pd.DataFrame(table))}
