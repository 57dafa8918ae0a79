"""Write a run's tables and record, and open them again."""

import codecs
import datetime
import io
import platform
from collections.abc import Mapping, Sequence
from concurrent.futures import ThreadPoolExecutor
from dataclasses import dataclass
from importlib import metadata
from pathlib import Path
from typing import Any

import pandas as pd
import pyarrow as pa
import pyarrow.compute as pc
import pyarrow.parquet as pq

from fishidx.base.errors import DataError
from fishidx.base.result import Result
from fishidx.base.version import FORMAT_VERSION, __version__
from fishidx.spec.load import as_yaml, load_spec
from fishidx.spec.root import Spec
from fishidx.tables.runs.folder import publish, read_record

_PACKAGES = ("numpy", "scipy", "pandas", "pyarrow")
# What a spreadsheet would run. A plain signed number is harmless and stays as it is.
_FORMULA = r"^[\t\r]|^\s*[=+\-@]"
_SIGNED_NUMBER = r"^[-+][0-9]+\.?[0-9]*$"


def write_run(
    out: Path,
    command: str,
    spec: Spec,
    result: Result,
    facts: Mapping[str, Any],
    other_files: Mapping[str, bytes],
) -> Path:
    """`facts` go into run.json beside the versions and the messages."""
    files = {"spec.yaml": as_yaml(spec).encode("utf-8"), **other_files}
    with ThreadPoolExecutor(2) as pool:  # Arrow works outside the interpreter
        tables = ((name, to_arrow(frame)) for name, frame in result.items())
        contents = {
            f"{name}.{suffix}": pool.submit(as_bytes, table)
            for name, table in tables
            for suffix, as_bytes in (("parquet", parquet_bytes), ("csv", csv_bytes))
        }
        files |= {name: content.result() for name, content in contents.items()}
    versions = {"fishidx": __version__, "python": platform.python_version()}
    record = {
        "format_version": FORMAT_VERSION,
        "command": command,
        "finished": datetime.datetime.now(datetime.UTC).isoformat(timespec="seconds"),
        "versions": versions | {name: metadata.version(name) for name in _PACKAGES},
        **facts,
        "warnings": result.warnings,
        "notes": result.notes,
        "failed": result.failed,
        "tables": list(result),
    }
    return publish(out, command, files, record)


@dataclass(frozen=True)
class StoredRun:
    folder: Path
    record: dict[str, Any]
    spec: Spec
    tables: dict[str, pd.DataFrame]

    @property
    def version(self) -> str:
        """Of the fishidx that wrote it."""
        return str(self.record["versions"]["fishidx"])

    @property
    def checksums(self) -> dict[Path, str]:
        """Of the files that it read."""
        inputs = self.record.get("inputs", [])
        return {Path(entry["path"]): entry["sha256"] for entry in inputs if entry["path"]}

    @property
    def group_columns(self) -> list[str]:
        """The columns that tell the groups of a batch apart."""
        return list(self.record.get("group_columns", []))


def find_run(path: Path, command: str) -> Path | None:
    """The folder of a run, given it or the output folder that holds it."""
    for folder in (path / command, path):
        if (record := read_record(folder)) and record.get("command") == command:
            return folder
    return None


def open_run(path: Path, command: str, skip: Sequence[str] = ()) -> StoredRun:
    folder = find_run(path, command)
    record = read_record(folder) if folder else None
    if folder is None or record is None:
        raise DataError(f"{path} holds no results of `{command}`. Run `fishidx {command}` first.")
    if record["format_version"] != FORMAT_VERSION:
        raise DataError(
            f"{folder} has format version {record['format_version']}, and this fishidx reads "
            f"version {FORMAT_VERSION}. Upgrade fishidx."
        )
    names = [name for name in record["tables"] if name not in skip]
    tables = {name: _read(folder / f"{name}.parquet") for name in names}
    return StoredRun(folder, record, load_spec(folder / "spec.yaml").spec, tables)


def _read(path: Path) -> pd.DataFrame:
    try:
        return pq.ParquetFile(pa.BufferReader(path.read_bytes())).read().to_pandas()
    except (OSError, pa.ArrowException) as error:
        raise DataError(f"{path} is missing or damaged. Run that subcommand again.") from error


def to_arrow(frame: pd.DataFrame) -> pa.Table:
    """With plain types and no pandas metadata, so that the bytes depend on the values alone."""
    return pa.table({str(name): _array(frame[name]) for name in frame.columns})


def _array(column: pd.Series) -> pa.Array:
    try:
        values = pa.Array.from_pandas(column)
    except pa.ArrowException:
        values = pa.array([None if pd.isna(value) else str(value) for value in column])
    if pa.types.is_dictionary(values.type):
        values = values.cast(values.type.value_type)
    is_text = pa.types.is_large_string(values.type) or pa.types.is_null(values.type)
    return values.cast(pa.string()) if is_text else values


def parquet_bytes(table: pa.Table) -> bytes:
    buffer = io.BytesIO()
    repeating = [field.name for field in table.schema if not pa.types.is_floating(field.type)]
    pq.write_table(table, buffer, use_dictionary=repeating)
    return buffer.getvalue()


def csv_bytes(table: pa.Table) -> bytes:
    """UTF-8, with a byte-order mark only where Excel needs one to show accents."""
    header = _cells(pa.array(table.column_names, pa.string())).to_pylist()
    chunks = [",".join(header).encode("utf-8")]
    for batch in table.combine_chunks().to_batches(100_000):
        if batch.num_rows:
            rows = pc.binary_join_element_wise(*map(_cells, batch.columns), ",")
            lines = pa.ListArray.from_arrays([0, len(rows)], rows.cast(pa.binary()))
            chunks.append(pc.binary_join(lines, b"\n")[0].as_py())
    content = b"\n".join(chunks) + b"\n"
    return content if content.isascii() else codecs.BOM_UTF8 + content


def _cells(values: pa.Array) -> pa.Array:
    if not pa.types.is_string(values.type):
        return values.cast(pa.string()).fill_null("")
    coded = values.fill_null("").dictionary_encode()  # most columns of text repeat a few labels
    return _texts(coded.dictionary).take(coded.indices)


def _texts(values: pa.Array) -> pa.Array:
    risky = pc.and_not(*(pc.match_substring_regex(values, p) for p in (_FORMULA, _SIGNED_NUMBER)))
    values = pc.if_else(risky, pc.binary_join_element_wise("'", values, ""), values)
    quoted = pc.binary_join_element_wise('"', pc.replace_substring(values, '"', '""'), '"', "")
    return pc.if_else(pc.match_substring_regex(values, '[",;\t\r\n]'), quoted, values)
