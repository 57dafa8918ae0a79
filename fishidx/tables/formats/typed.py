"""Formats that store their own types: Parquet, SAS and DataFrames."""

from collections.abc import Callable
from pathlib import Path

import numpy as np
import pandas as pd
import pyarrow as pa
import pyarrow.compute as pc

from fishidx.base.errors import DataError
from fishidx.base.labels import label_of
from fishidx.spec.settings.sources import Source
from fishidx.tables.sheet import Lines, Sheet, Wanted, column_names


def read_parquet(path: Path, name: str, source: Source, wanted: Wanted) -> Sheet:
    """One file, or a folder of them, with `year=2003` subfolders as a column."""
    import pyarrow.dataset

    try:
        dataset = pyarrow.dataset.dataset(path, format="parquet", partitioning="hive")
        schemas = [dataset.schema, *(part.physical_schema for part in dataset.get_fragments())]
        schema = pa.unify_schemas(schemas, promote_options="permissive")
        dataset = pyarrow.dataset.dataset(path, schema, format="parquet", partitioning="hive")
        return _sheet(schema.names, name, wanted, lambda c: dataset.to_table(c).columns)
    except pa.ArrowException as error:
        problem = str(error).splitlines()[0].rpartition(": ")[2]
        raise DataError(f"{name}: cannot read it as Parquet ({problem})") from error


def read_sas(path: Path, name: str, source: Source, wanted: Wanted) -> Sheet:
    # pandas has a reader too, but it turns the zeros of a transport file into 5e-79.
    import pyreadstat

    read = pyreadstat.read_xport if path.suffix.lower() == ".xpt" else pyreadstat.read_sas7bdat
    try:
        try:
            frame, _ = read(str(path), encoding=source.encoding)
        except UnicodeDecodeError:
            frame, _ = read(str(path), encoding="WINDOWS-1252")
    except (pyreadstat.ReadstatError, pyreadstat.PyreadstatError, UnicodeDecodeError) as error:
        raise DataError(
            f"{name}: cannot read it as a SAS file ({error}). Set `encoding`, or export it as CSV."
        ) from error
    return read_frame(frame, name, wanted)


def read_frame(frame: pd.DataFrame, name: str, wanted: Wanted) -> Sheet:
    if not isinstance(frame, pd.DataFrame):
        raise DataError(f"{name}: this must be a pandas DataFrame, not {type(frame).__name__}.")
    return _sheet(list(frame.columns), name, wanted, lambda c: [_arrow(frame[k]) for k in c])


def _sheet(stored: list, name: str, wanted: Wanted, load: Callable[[list], list]) -> Sheet:
    header = column_names(stored)
    positions = wanted.positions(header, name)
    columns = load([stored[i] for i in positions])
    cells = {header[i]: _number_or_text(c) for i, c in zip(positions, columns, strict=True)}
    lines = Lines(name, np.arange(1, len(columns[0]) + 1 if columns else 0), "row")
    return Sheet(header, cells, lines, typed=True)


def _arrow(column: pd.Series) -> pa.Array:
    try:
        return pa.Array.from_pandas(column)
    except pa.ArrowException:  # numbers and text mixed
        return pa.array([None if pd.isna(value) else label_of(value) for value in column])


def _number_or_text(values: pa.Array) -> pa.Array:
    kind = values.type
    if pa.types.is_integer(kind):
        exact = not values.null_count or (pc.max(pc.abs(values)).as_py() or 0) < 2**53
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
