"""From prepared trips to the rows that an index is estimated from."""

from dataclasses import replace

import numpy as np
import pandas as pd

from fishidx.audit import unusable
from fishidx.base.arrays import Floats, Mask
from fishidx.base.errors import DataError
from fishidx.base.labels import is_numeric
from fishidx.base.messages import note
from fishidx.base.text import listing, plural, ticked
from fishidx.commands.running.source import vessel_codes
from fishidx.commands.standardize.converted_catch import with_conversions
from fishidx.commands.standardize.domain import coordinates_of
from fishidx.commands.standardize.terms import Columns
from fishidx.index.inputs import IndexData, IndexModel
from fishidx.models.variables import columns_of, variables_of
from fishidx.prepare.trips import Trips
from fishidx.tables.table import Table


def frame_columns(columns: Columns, model: IndexModel) -> dict[str, bool]:
    """The columns of the estimator's frame, and whether each is a factor."""
    settings, table = columns.settings, columns.table
    terms = model.terms
    fixed = [*model.fixed_terms, *(term for f in model.formulas.values() for term in f.predictors)]
    in_arithmetic = {name for v in variables_of(fixed) if not v.column for name in v.columns}
    kinds = {columns.year: True}
    for name in columns_of(terms):
        classed = name in columns.factors or name in columns.made or name not in columns_of(fixed)
        kinds[name] = classed or not (name in in_arithmetic or is_numeric(table.frame[name]))
    if settings.space:
        for name in coordinates_of(columns):
            kinds.setdefault(name, False)
    if columns.within:
        kinds.setdefault(columns.within, True)
    if settings.index.areas:
        kinds.setdefault(columns.one("index", "areas", "column"), True)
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
        columns.weight,
        *columns.by,
    ]
    frame = trips.table.frame
    absent = {name: pd.isna(frame[name].array) for name in filter(None, used)}
    gaps = pd.DataFrame({name: rows for name, rows in absent.items() if rows.any()}, frame.index)
    complete = ~np.any([*absent.values()], axis=0)
    if not complete.any():
        counts = listing(f"`{name}` in {int(gap.sum()):,}" for name, gap in gaps.items())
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


def missing_rule(gaps: pd.DataFrame) -> str:
    counts = [f"{name} in {plural(gap.sum(), 'trip')}" for name, gap in gaps.items() if gap.any()]
    return ", ".join(counts) or "none"


def index_data(
    trips: Trips, columns: Columns, model: IndexModel, kinds: dict[str, bool]
) -> IndexData:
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
    data = replace(
        data, vessels=vessel_codes(table, columns.loaded.spec), weights=_weights(table, columns)
    )
    if columns.settings.strata:
        data = replace(
            data, strata=(columns.one("strata", "column"), columns.one("strata", "area"))
        )
    unusable.check_amounts(table, data, columns.catch, columns.effort)
    data = with_conversions(data, trips, columns.catch, model)
    unusable.check_values(table, data, columns.catch, {*columns.factors, *columns.made}, model)
    return data


def _weights(table: Table, columns: Columns) -> Floats | None:
    if not (columns.weight and columns.settings.weights):
        return None
    name, values = columns.weight, table.measurements(columns.weight)
    remedy = ".\nCorrect them, or leave them out with `keep` under `prepare`."
    table.refuse(~(np.isfinite(values) & (values > 0)), f"`{name}` is not above 0", remedy)
    return values
