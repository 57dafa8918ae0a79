"""What the exports share: the usable years of an index, and the list of formats."""

from collections.abc import Callable
from typing import NamedTuple

import numpy as np
import pandas as pd

from fishidx.base.errors import DataError
from fishidx.base.messages import warn
from fishidx.base.text import listing
from fishidx.reporting.groups import Group
from fishidx.reporting.years import year_positions
from fishidx.spec.settings.report import Export
from fishidx.tables.runs.write import csv_bytes, to_arrow

Files = dict[str, bytes]
Writer = Callable[[pd.DataFrame, dict[int, str], Export], Files]


class Format(NamedTuple):
    write: Writer
    keys: tuple[str, ...]  # those of its settings that not every format has a place for


FORMATS: dict[str, Format] = {}


def export_format(name: str, *keys: str) -> Callable[[Writer], Writer]:
    def register(write: Writer) -> Writer:
        FORMATS[name] = Format(write, keys)
        return write

    return register


def usable(group: Group, settings: Export) -> pd.DataFrame:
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


def csv(table: pd.DataFrame) -> bytes:
    """Without a byte-order mark, which R would take into the first column's name."""
    return csv_bytes(to_arrow(table)).removeprefix(b"\xef\xbb\xbf")


def every_year(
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
