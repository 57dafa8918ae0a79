"""From prepared trips to the rows that an index is estimated from."""

import numpy as np
import pandas as pd

from fishidx.arrays import Mask
from fishidx.commands import index_checks
from fishidx.commands.conversions import with_conversions
from fishidx.commands.index_model import Columns, model_terms
from fishidx.errors import DataError
from fishidx.index.data import IndexData, Model
from fishidx.labels import codes_of, is_numeric, level_values
from fishidx.messages import note, warn
from fishidx.models.formula import columns_of, variables_of
from fishidx.prepare.trips import Trips
from fishidx.tables.table import Table
from fishidx.text import listing, plural, ticked

_MOST_LOST = 0.2  # of a year's trips, before a warning


def frame_columns(columns: Columns, model: Model) -> dict[str, bool]:
    """The columns of the estimator's frame, and whether each is a factor."""
    settings, table = columns.settings, columns.table
    terms = model_terms(model)
    random = [term for formula in model.formulas.values() for term in formula.random]
    fixed = [
        term
        for term in terms
        if term not in random or any(term in f.fixed for f in model.formulas.values())
    ]
    in_arithmetic = {name for v in variables_of(fixed) if not v.column for name in v.columns}
    kinds = {columns.year: True}
    for name in columns_of(terms):
        classed = name in columns.factors or name in columns.made or name not in columns_of(fixed)
        kinds[name] = classed or not (name in in_arithmetic or is_numeric(table.frame[name]))
    if settings.strata:
        kinds |= {columns.one("strata", "column"): True, columns.one("strata", "area"): False}
    if (
        columns.vessel
        and settings.index.variance == "bootstrap"
        and settings.index.bootstrap.resample == "vessels"
    ):
        kinds.setdefault(columns.vessel, True)
    return kinds


def drop_missing(
    trips: Trips, columns: Columns, names: list[str]
) -> tuple[Trips, Mask, pd.DataFrame]:
    """The complete rows, which they are, and each column's gaps as true or false."""
    used = [
        *(columns.made.get(name, name) for name in names),
        columns.catch,
        columns.effort,
        *columns.by,
    ]
    gaps = trips.table.frame[list(dict.fromkeys(filter(None, used)))].isna()
    gaps = gaps.loc[:, gaps.any()]
    complete = ~gaps.any(axis=1).to_numpy()
    if not complete.any():
        counts = listing(f"`{name}` in {int(own.sum()):,}" for name, own in gaps.items())
        raise DataError(
            f"{trips.table.name}: every trip has a missing value ({counts}). Drop the term, or "
            "give missing values a level with `missing_as` in `bin` or `recode`."
        )
    if not complete.all():
        note(
            f"{trips.table.name}: left out {trips.table.describe(~complete)} with missing values "
            f"in {ticked(gaps.columns)}."
        )
    return trips.keep(complete), complete, gaps


def missing_table(table: Table, gaps: pd.DataFrame, year: str) -> pd.DataFrame:
    """The missing values by column and year, with a warning for each year that they thin out."""
    codes, years = codes_of(table.factor(year))
    labels = np.array([*level_values(years), None], dtype=object)
    lost = gaps.any(axis=1).groupby(codes).mean()
    if thinned := [
        f"{years[i]} ({share:.0%})" for i, share in lost.items() if i >= 0 and share > _MOST_LOST
    ]:
        names = listing(f"`{name}`" for name in gaps.columns[gaps.any()])
        warn(
            f"Missing values in {names} cost more than a fifth of the trips in "
            f"{listing(thinned, 30)}. Drop the term, or give missing values a level with `bin` or "
            "`recode`."
        )
    counts = gaps.groupby(codes).sum()
    rows = [(name, labels[i], n) for name, own in counts.items() for i, n in own.items() if n]
    return pd.DataFrame(rows, columns=["column", "year", "n"], dtype=object).astype({"n": int})


def missing_rule(gaps: pd.DataFrame) -> str:
    counts = [f"{name} in {plural(own.sum(), 'trip')}" for name, own in gaps.items() if own.any()]
    return ", ".join(counts) or "none"


def index_data(trips: Trips, columns: Columns, model: Model, kinds: dict[str, bool]) -> IndexData:
    """The trips have no missing values in these columns."""
    table = trips.table
    frame = pd.DataFrame(
        {
            name: table.factor(columns.made.get(name, name)).array
            if factor
            else table.measurements(name)
            for name, factor in kinds.items()
        },
        index=table.frame.index,
        copy=False,
    )
    catch = table.numbers(columns.catch)
    effort = table.numbers(columns.effort) if columns.effort else np.ones(len(table))
    data = IndexData(frame, columns.year, catch, effort, columns.effort is not None)
    index_checks.check_amounts(table, data, columns)
    data = with_conversions(data, trips, columns.catch, model)
    index_checks.check_values(table, data, columns, model)
    return data
