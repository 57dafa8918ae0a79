"""Columns that have a type of their own: those of DataFrames, Parquet, SAS and R."""

from collections.abc import Callable
from zoneinfo import ZoneInfo

import numpy as np
import pandas as pd
import pyarrow as pa
import pyarrow.compute as pc

from fishidx.base.errors import DataError
from fishidx.base.labels import LARGEST_EXACT, label_of
from fishidx.base.messages import warn
from fishidx.tables.sheet import Lines, RequiredColumns, Sheet, column_names


def read_frame(frame: pd.DataFrame, name: str, required: RequiredColumns) -> Sheet:
    if not isinstance(frame, pd.DataFrame):
        raise DataError(f"{name}: this must be a pandas DataFrame, not {type(frame).__name__}.")
    return typed_sheet(list(frame), name, required, lambda keys: [_arrow(frame[k]) for k in keys])


def typed_sheet(
    stored: list, name: str, required: RequiredColumns, load: Callable[[list], list]
) -> Sheet:
    header = column_names(stored)
    positions = required.positions(header, name)
    columns = load([stored[i] for i in positions])
    cells = {
        header[i]: _number_or_text(_on_the_clock(column, header[i], name, required))
        for i, column in zip(positions, columns, strict=True)
    }
    lines = Lines(name, np.arange(1, len(columns[0]) + 1 if columns else 0), "row")
    single = [key for key, cell in zip(cells, columns, strict=True) if cell.type == pa.float32()]
    return Sheet(header, cells, lines, typed=True, single_precision=single)


def _arrow(column: pd.Series) -> pa.Array:
    try:
        return pa.Array.from_pandas(column)
    except (pa.ArrowException, OverflowError):  # numbers and text mixed, or very long numbers
        return pa.array([None if pd.isna(value) else label_of(value) for value in column])


def local_times(times: pa.Array, zone: str | None) -> pa.Array | None:
    """The times as the clock showed them in this zone, or None if the zone is not known.

    Python's database of zones is used, since Arrow has none on Windows.
    """
    utc = times.cast(pa.timestamp(times.type.unit)).to_pandas().dt.tz_localize("UTC")
    try:
        is_offset = zone and zone[0] in "+-"
        local = utc.dt.tz_convert(zone if is_offset else ZoneInfo(zone or "no zone"))
    except (KeyError, ValueError, OSError):
        return None
    return pa.Array.from_pandas(local.dt.tz_localize(None))


def _on_the_clock(values: pa.Array, column: str, file: str, required: RequiredColumns) -> pa.Array:
    if not (pa.types.is_timestamp(values.type) and values.type.tz):
        return values
    if (local := local_times(values, values.type.tz)) is not None:
        return local
    if required.uses(column):
        warn(
            f"{file}: the times in `{column}` have the time zone `{values.type.tz}`, which is not "
            "a known one. They are read as UTC, so a date may be a day off. Save the column with "
            "a zone such as `Europe/Oslo`, or save dates."
        )
    return values.cast(pa.timestamp(values.type.unit))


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
    try:
        return values.cast(pa.string())
    except pa.ArrowException:
        return pa.array([None if v is None else str(v) for v in values.to_pylist()], pa.string())
