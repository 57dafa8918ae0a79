"""Stock Synthesis 3.30, as rows of its data file or as a table for r4ss."""

import pandas as pd

from fishidx.reporting.exports.series import Files, csv, export_format
from fishidx.spec.settings.report import Export


@export_format("stock-synthesis", "fleet", "month", "terminator")
def stock_synthesis(series: pd.DataFrame, names: dict[int, str], settings: Export) -> Files:
    lines = [f"# fleet {fleet}: {name!a}" for fleet, name in names.items()]
    lines.append("# year month fleet obs stderr")
    lines += [
        f"{r.year} {r.month:g} {r.fleet} {r.value:.10g} {r.se_log:.10g}"
        for r in series.dropna().itertuples()
    ]
    lines += ["-9999 1 1 1 1"] if settings.terminator else []
    return {"stock_synthesis.dat": "\n".join([*lines, ""]).encode("ascii")}


@export_format("r4ss", "fleet", "month")
def r4ss(series: pd.DataFrame, names: dict[int, str], settings: Export) -> Files:
    table = series.dropna().rename(columns={"fleet": "index", "value": "obs"})
    return {"r4ss.csv": csv(table[["year", "month", "index", "obs", "se_log"]])}
