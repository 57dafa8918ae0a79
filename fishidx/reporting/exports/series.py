"""What the exports share: the usable years of an index, and the list of formats."""

import re
from collections.abc import Callable
from typing import NamedTuple

import numpy as np
import pandas as pd

from fishidx.base.errors import DataError
from fishidx.base.messages import note, warn
from fishidx.base.text import listing
from fishidx.reporting.groups import Group
from fishidx.reporting.years import parts_of, year_positions
from fishidx.spec.settings.report import Export
from fishidx.tables.runs.stored import csv_bytes, to_arrow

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


def times(index: pd.DataFrame, settings: Export) -> dict[str, tuple[int, float]] | None:
    """The year and month that each label is written as; None, with a warning, if there are none."""
    labels, in_parts = list(map(str, index["year"])), "time_step" in index
    (position, numbered), steps = year_positions(labels), parts_of(labels)
    has_month = "month" in FORMATS[settings.format].keys
    if numbered and not (in_parts and steps and has_month):
        _say_which_year(position)
        return {label: (year, settings.month) for label, year in position.items()}
    if steps is None:
        warn(f"No exports are written, since {listing(labels, 3)} {_not_years(labels, in_parts)}")
        return None
    if not has_month:
        warn(
            f"The {settings.format} export is not written, since it has one row a year, and the "
            f"index has {listing(labels, 3)}. Index each part of the year apart, with its column "
            "as `by`, or index whole years."
        )
        return None
    when = {
        label: (step.year, 1 + 12 * (step.number - 0.5) / step.parts)
        for label, step in steps.items()
    }
    months = [f"{month:.4g}" for month in sorted({month for _, month in when.values()})]
    (warn if settings.month != Export.model_fields["month"].default else note)(
        f"The exports put the parts of a year at their middles, the months {listing(months, 12)}, "
        "in place of `month`."
    )
    return when


def _not_years(labels: list[str], in_parts: bool) -> str:
    if in_parts:
        return "have no place in time. Give years and their parts as numbers, with `recode`."
    return (
        "are not calendar years. Give each its year with a step such as `recode: {column: ..., "
        f"map: {{'{labels[0]}': 2003, ...}}}}`. With several in a year, put the year `into` a new "
        "column, and name the season as `within_year`."
    )


def _say_which_year(position: dict[str, int]) -> None:
    label, year = next(iter(position.items()))
    if len(re.findall(r"[0-9]{2,}", label)) > 1:
        warn(
            f"The exports write {label} as {year}, and so on. If the assessment names that year "
            "otherwise, or to confirm it, give the years as numbers with `recode`."
        )
    elif label != str(year):
        note(f"The exports write {label} as {year}, and so on.")
    elif year < 1000:
        note(f"The exports have the years as they are, from {year}, with no century added.")


def _cv(index: pd.DataFrame, settings: Export) -> pd.Series:
    if settings.error == "total":
        return index["cv_total"].fillna(index["cv"]) if "cv_total" in index else index["cv"]
    if "canonical_cv" not in index:
        raise DataError("These results have no canonical errors. Run `standardize` again.")
    return np.sqrt(np.expm1(index["canonical_cv"] ** 2))  # from the standard error of the log


def usable(group: Group, settings: Export, when: dict[str, tuple[int, float]]) -> pd.DataFrame:
    """The years with an estimate and a CV above 0. The CV includes that of any factors."""
    index = group.tables["index"]
    cv = np.hypot(_cv(index, settings), settings.added_cv).clip(lower=settings.min_cv)
    table = pd.DataFrame(
        {
            "year": [when[str(year)][0] for year in index["year"]],
            "month": [when[str(year)][1] for year in index["year"]],
            "fleet": settings.fleet + group.number - 1,
            "value": index["scaled" if settings.scaled else "index"],
            "cv": cv,
            "se_log": np.sqrt(np.log1p(cv**2)),
        }
    )
    refused = index["status"].isin(["no_trips", "implausible"])
    usable = (table["value"] > 0) & (table["cv"] > 1e-8) & ~refused
    if not usable.all():
        warn(
            f"{group.name or 'The index'}: {listing(index.loc[~usable, 'year'])} have no usable "
            "estimate, and are left out of the exports."
        )
    kept = {name: table[name].where(usable) for name in ("value", "cv", "se_log")}
    return table.assign(**kept).sort_values(["year", "month"])


def csv(table: pd.DataFrame) -> bytes:
    """Without a byte-order mark, which R would take into the first column's name."""
    return csv_bytes(to_arrow(table)).removeprefix(b"\xef\xbb\xbf")


def every_year(
    series: pd.DataFrame, column: str, names: dict[int, str], settings: Export
) -> pd.DataFrame:
    first = settings.first_year or series["year"].min()
    last = settings.last_year or series["year"].max()
    if outside := sorted(set(series.dropna()["year"]) - set(range(first, last + 1))):
        warn(
            f"The {settings.format} export leaves out {listing(outside)}, beyond its `first_year` "
            "and `last_year`."
        )
    table = series.pivot(index="year", columns="fleet", values=column)
    return table.reindex(index=range(first, last + 1), columns=list(names)).rename(columns=names)
