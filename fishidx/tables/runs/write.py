"""A result table as the bytes of a Parquet and of a CSV file."""

import codecs
import io

import pandas as pd
import pyarrow as pa
import pyarrow.compute as pc
import pyarrow.parquet as pq

# What a spreadsheet would run. A plain signed number is harmless and stays as it is.
_FORMULA = r"^[\t\r]|^\s*[=+\-@]"
_SIGNED_NUMBER = r"^[-+][0-9]+\.?[0-9]*$"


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
