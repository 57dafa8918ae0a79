"""The index as assessment models read it. A new format is a function and a line in FORMATS."""

from collections.abc import Callable

import numpy as np
import pandas as pd

from fishidx.errors import DataError
from fishidx.messages import warn
from fishidx.reporting.groups import Group
from fishidx.reporting.years import year_positions
from fishidx.spec.report import Export
from fishidx.tables.write import csv_bytes, to_arrow
from fishidx.text import listing

Files = dict[str, bytes]


def export_files(groups: list[Group], settings: Export) -> Files:
    """A group that failed keeps its fleet number, so that the others' never shift."""
    rows = [_usable(group, settings) for group in groups if not group.failure("index")]
    series = pd.concat(rows, ignore_index=True)
    names = {settings.fleet + group.number - 1: group.name or "index" for group in groups}
    return FORMATS[settings.format](series, names, settings)


def _usable(group: Group, settings: Export) -> pd.DataFrame:
    """The years with an estimate and an error above 0. The error includes that of any factors."""
    index = group.tables["index"]
    position, numbered = year_positions(index["year"])
    if not numbered:
        raise DataError(
            f"An export needs years that are numbers, not {listing(index['year'], 3)}. Make them "
            "with `recode`."
        )
    cv = index["cv_total"].fillna(index["cv"]) if "cv_total" in index else index["cv"]
    table = pd.DataFrame(
        {
            "year": [position[str(year)] for year in index["year"]],
            "fleet": settings.fleet + group.number - 1,
            "value": index["scaled" if settings.scaled else "index"],
            "cv": cv,
            "se_log": np.sqrt(np.log1p(cv**2)),
        }
    )
    usable = (table["value"] > 0) & (table["cv"] > 0)
    if not usable.all():
        warn(
            f"{group.name or 'The index'}: {listing(table.loc[~usable, 'year'])} have no usable "
            "estimate, and are left out of the exports."
        )
    return table.assign(**{name: table[name].where(usable) for name in ("value", "cv", "se_log")})


def _csv(table: pd.DataFrame) -> bytes:
    """Without a byte-order mark, which R would take into the first column's name."""
    return csv_bytes(to_arrow(table)).removeprefix(b"\xef\xbb\xbf")


def _stock_synthesis(series: pd.DataFrame, names: dict[int, str], settings: Export) -> Files:
    lines = [f"# fleet {fleet}: {name!a}" for fleet, name in names.items()]
    lines.append("# year month fleet obs stderr")
    lines += [
        f"{r.year} {settings.month:g} {r.fleet} {r.value:.10g} {r.se_log:.10g}"
        for r in series.dropna().itertuples()
    ]
    lines += ["-9999 1 1 1 1"] if settings.terminator else []
    return {"stock_synthesis.dat": "\n".join([*lines, ""]).encode("ascii")}


def _r4ss(series: pd.DataFrame, names: dict[int, str], settings: Export) -> Files:
    table = (
        series.dropna()
        .assign(month=settings.month)
        .rename(columns={"fleet": "index", "value": "obs"})
    )
    return {"r4ss.csv": _csv(table[["year", "month", "index", "obs", "se_log"]])}


def _every_year(
    series: pd.DataFrame, column: str, names: dict[int, str], settings: Export
) -> pd.DataFrame:
    first, last = (
        settings.first_year or series["year"].min(),
        settings.last_year or series["year"].max(),
    )
    if outside := sorted(set(series.dropna()["year"]) - set(range(first, last + 1))):
        warn(
            f"The {settings.format} export leaves out {listing(outside)}, beyond its `first_year` "
            "and `last_year`."
        )
    table = series.pivot(index="year", columns="fleet", values=column)
    return table.reindex(index=range(first, last + 1), columns=list(names)).rename(columns=names)


def _jabba(series: pd.DataFrame, names: dict[int, str], settings: Export) -> Files:
    files = {"jabba_cpue.csv": "value", "jabba_se.csv": "se_log"}
    return {
        name: _csv(_every_year(series, own, names, settings).reset_index(names="Year"))
        for name, own in files.items()
    }


def _wham(series: pd.DataFrame, names: dict[int, str], settings: Export) -> Files:
    """The matrices stay numeric: an unused year holds -999, with 0 in `use`."""
    values, cvs = (_every_year(series, own, names, settings) for own in ("value", "cv"))
    tables = {
        "index": values.fillna(-999),
        "cv": cvs.fillna(cvs.mean()).fillna(1),
        "use": values.notna().astype(int),
    }
    return {
        f"wham_{name}.csv": _csv(table.reset_index(names="year")) for name, table in tables.items()
    }


def _spict(series: pd.DataFrame, names: dict[int, str], settings: Export) -> Files:
    used = series.dropna()
    table = {
        "index": used["fleet"].map(names),
        "timeI": used["year"] + (settings.month - 1) / 12,
        "obsI": used["value"],
        "stdevfacI": used["se_log"] / used.groupby("fleet")["se_log"].transform("mean"),
    }
    return {"spict.csv": _csv(pd.DataFrame(table))}


FORMATS: dict[str, Callable[[pd.DataFrame, dict[int, str], Export], Files]] = {
    "stock-synthesis": _stock_synthesis,
    "r4ss": _r4ss,
    "jabba": _jabba,
    "wham": _wham,
    "spict": _spict,
}
