"""Columns that have a type of their own: those of DataFrames, Parquet, SAS and R."""

from collections.abc import Callable

import numpy as np
import pandas as pd
import pyarrow as pa
import pyarrow.compute as pc

from fishidx.base.errors import DataError
from fishidx.base.labels import LARGEST_EXACT, label_of
from fishidx.tables.sheet import Lines, Sheet, Wanted, column_names


def read_frame(frame: pd.DataFrame, name: str, wanted: Wanted) -> Sheet:
    if not isinstance(frame, pd.DataFrame):
        raise DataError(f"{name}: this must be a pandas DataFrame, not {type(frame).__name__}.")
    return typed_sheet(list(frame.columns), name, wanted, lambda c: [_arrow(frame[k]) for k in c])


def typed_sheet(stored: list, name: str, wanted: Wanted, load: Callable[[list], list]) -> Sheet:
    header = column_names(stored)
    positions = wanted.positions(header, name)
    columns = load([stored[i] for i in positions])
    cells = {header[i]: _number_or_text(c) for i, c in zip(positions, columns, strict=True)}
    lines = Lines(name, np.arange(1, len(columns[0]) + 1 if columns else 0), "row")
    single = [name for name, own in zip(cells, columns, strict=True) if own.type == pa.float32()]
    return Sheet(header, cells, lines, typed=True, single_precision=single)


def _arrow(column: pd.Series) -> pa.Array:
    try:
        return pa.Array.from_pandas(column)
    except (pa.ArrowException, OverflowError):  # numbers and text mixed, or very long numbers
        return pa.array([None if pd.isna(value) else label_of(value) for value in column])


def _number_or_text(values: pa.Array) -> pa.Array:
    kind = values.type
    if pa.types.is_decimal(kind) and (pc.max(values).as_py() or 0) >= LARGEST_EXACT:
        return pc.replace_substring_regex(values.cast(pa.string()), r"\.0+$", "")  # identifiers
    if pa.types.is_integer(kind):
        exact = not values.null_count or (pc.max(pc.abs(values)).as_py() or 0) < LARGEST_EXACT
        fits = (pc.max(values).as_py() or 0) < 2**63
        return values.cast(pa.int64() if exact and fits else pa.string())
    if pa.types.is_float32(kind) or pa.types.is_decimal(kind):
        return values.cast(pa.string()).cast(pa.float64())  # 0.1 stays 0.1, at a bin's edge too
    if pa.types.is_floating(kind) or pa.types.is_null(kind):
        return values.cast(pa.float64())
    if pa.types.is_timestamp(kind) and kind.tz:
        values = pc.local_timestamp(values)
    try:
        return values.cast(pa.string())
    except pa.ArrowException:
        return pa.array([None if v is None else str(v) for v in values.to_pylist()], pa.string())
