"""The files that each assessment model reads."""

import pandas as pd

from fishidx.reporting.exports.series import Files, csv, every_year, export_format
from fishidx.spec.settings.report import Export


@export_format("stock-synthesis", "fleet", "month", "terminator")
def stock_synthesis(series: pd.DataFrame, names: dict[int, str], settings: Export) -> Files:
    """Rows of the data file of Stock Synthesis 3.30."""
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


@export_format("jabba", "first_year", "last_year")
def jabba(series: pd.DataFrame, names: dict[int, str], settings: Export) -> Files:
    files = {"jabba_cpue.csv": "value", "jabba_se.csv": "se_log"}
    return {
        name: csv(every_year(series, file, names, settings).reset_index(names="Year"))
        for name, file in files.items()
    }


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


@export_format("spict", "month")
def spict(series: pd.DataFrame, names: dict[int, str], settings: Export) -> Files:
    """Decimal times, and standard errors relative to their mean."""
    used = series.dropna()
    table = {
        "index": used["fleet"].map(names),
        "timeI": used["year"] + (used["month"] - 1) / 12,
        "obsI": used["value"],
        "stdevfacI": used["se_log"] / used.groupby("fleet")["se_log"].transform("mean"),
    }
    return {"spict.csv": csv(pd.DataFrame(table))}
