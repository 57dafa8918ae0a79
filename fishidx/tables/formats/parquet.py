"""Parquet files, with the columns that folders such as `year=2003` stand for."""

import re
from pathlib import PurePath
from urllib.parse import unquote

import pyarrow as pa

from fishidx.base.errors import DataError
from fishidx.base.text import name_key
from fishidx.spec.settings.sources import Source
from fishidx.tables.formats.file import File
from fishidx.tables.formats.typed import typed_sheet
from fishidx.tables.sheet import RequiredColumns, Sheet

_NO_VALUE = "__HIVE_DEFAULT_PARTITION__"


def read_parquet(file: File, source: Source, required: RequiredColumns) -> list[Sheet]:
    import pyarrow.parquet as pq

    try:
        with file.open_for_arrow() as stream, pq.ParquetFile(stream) as stored:
            names, rows = stored.schema_arrow.names, stored.metadata.num_rows
            in_file = set(map(name_key, names))
            keys = {k: v for k, v in _partition(file.path).items() if name_key(k) not in in_file}

            def load(columns: list[str]) -> list[pa.Array]:
                table = stored.read([name for name in columns if name not in keys])
                return [
                    pa.repeat(_value(keys[name], required.is_label(name)), rows)
                    if name in keys
                    else table.column(table.column_names.index(name))
                    for name in columns
                ]

            return [typed_sheet([*names, *keys], file.name, required, load)]
    except (pa.ArrowException, OSError) as error:
        if isinstance(error, PermissionError | MemoryError):
            raise
        problem = str(error).splitlines()[0].rpartition(": ")[2]
        raise DataError(
            f"{file.name}: cannot read it as Parquet ({problem}). Copy or write it again."
        ) from error


def _partition(path: PurePath) -> dict[str, str]:
    """From the path itself, so that a folder and a glob of its files give the same table."""
    pairs = (re.fullmatch(r"([\w%. ]+)=(.*)", name) for name in path.parent.parts)
    return {unquote(pair[1]): unquote(pair[2]) for pair in pairs if pair}


def _value(text: str, is_label: bool) -> pa.Scalar:
    if text == _NO_VALUE:
        return pa.scalar(None, pa.float64())
    if re.fullmatch(r"0|-?[1-9][0-9]{0,17}" if is_label else r"-?[0-9]{1,18}", text):
        return pa.scalar(int(text))
    if not is_label and re.fullmatch(r"-?[0-9]+\.[0-9]+", text):
        return pa.scalar(float(text))
    return pa.scalar(text)
