"""Keys and labels that look like numbers, and would lose something by being read as numbers."""

import re
from collections.abc import Sequence

import numpy as np
import pandas as pd
import pyarrow as pa
import pyarrow.compute as pc

from fishidx.base.arrays import Floats
from fishidx.base.labels import LARGEST_EXACT, codes_of, is_numeric, label_keys, label_of
from fishidx.base.messages import warn
from fishidx.base.text import listing
from fishidx.tables import numbers
from fishidx.tables.sheet import Sheet

# 12.10, but not 12.0; and 3E5, but not the 3e+05 that R writes.
_LOSES_TEXT = r"[.,][0-9]*[1-9]0+ *$|^ *[0-9]+[eE][0-9]+ *$"
_SHORTENED = r"^ *[0-9][.,][0-9]{1,9}[eE]\+1[1-9] *$"  # as Excel saves twelve digits or more


def loses_text(cells: pa.Array) -> bool:
    return cells.type == pa.string() and numbers.any_match(cells, _LOSES_TEXT)


def as_written(cells: pa.Array, values: Floats) -> pd.Categorical:
    """Labels for cells that were read as these numbers: each its plain form, unless that loses."""
    written = pc.replace_substring(pc.utf8_trim_whitespace(cells), ",", ".").to_pandas()
    loses = np.asarray(pc.match_substring_regex(cells, _LOSES_TEXT).fill_null(False))
    codes, distinct = pd.factorize(values)
    plain = np.array([*map(label_of, distinct.tolist()), None], dtype=object)[codes]
    return pd.Categorical(np.where(loses & (codes >= 0), written.to_numpy(dtype=object), plain))


def look_alikes(column: pd.Series) -> list[str]:
    """Labels that are the same number, such as 12.1 and 12.10."""
    if is_numeric(column) or not np.isfinite(numbers.numbers_in(codes_of(column)[1][:20])).any():
        return []
    labels = pd.Series(column.cat.categories)[~label_keys(column.cat.categories).duplicated()]
    labels = labels[labels.str.contains(".", regex=False)]
    alike = labels.groupby(labels.str.replace(r"(\.[0-9]*[1-9])0+$", r"\1", regex=True))
    return [" and ".join(sorted(spellings)) for _, spellings in alike if len(spellings) > 1]


def review_look_alikes(column: pd.Series, name: str, where: str, merged: bool) -> None:
    if alike := look_alikes(column):
        warn(
            f"{where}: `{name}` has both {listing(alike, 3)}. "
            + (
                "They are read as one, since the spec also calculates with the column. If they "
                "differ, give the file a second column for the labels."
                if merged
                else "They are kept apart, so in an expression write them in quotes. Confirm that "
                "with `exact_labels: true` or, if they are the same, correct the file."
            )
        )


def warn_of_rounding(sheet: Sheet, name: str, values: Floats | None) -> None:
    """Identifiers that went through a floating-point number may have lost their last digits."""
    cells = sheet.cells[name]
    if cells.type == pa.string():
        sample = [cell for cell in cells.slice(0, 1000).to_pylist() if cell]
        rounded = _rounded_in_text(sample, name in sheet.number_cells and _all_numbers(sheet, name))
    else:
        largest = 2**24 if name in sheet.single_precision else LARGEST_EXACT
        is_float = values is not None and pa.types.is_floating(cells.type)
        rounded = values[np.abs(values) >= largest][:1].tolist() if is_float else []  # type: ignore[index, arg-type]
    if rounded:
        warn(
            f"{sheet.name}: `{name}` was saved as floating-point numbers, such as "
            f"{label_of(rounded[0])}, with more digits than those can hold. Rounding may have made "
            "different ones equal. Export the column again as text."
        )


def _all_numbers(sheet: Sheet, name: str) -> bool:
    return bool(pc.all(sheet.number_cells[name].slice(0, 20)).as_py())


def _rounded_in_text(sample: Sequence[str], number_cells: bool) -> list[str]:
    if number_cells:  # Excel keeps 15 digits, and writes zeros for the rest
        long = [cell for cell in sample if len(cell) > 15 and cell.isdecimal()]
        zeros = all(cell.endswith("0") for cell in long)
        return [cell for cell in long if zeros or int(cell) >= LARGEST_EXACT]
    short = [cell for cell in sample if re.match(_SHORTENED, cell)]
    long = [c for c in sample if re.fullmatch(r"[0-9]{17,}\.0+|[0-9]\.[0-9]+[eE]\+(1[6-9]|2\d)", c)]
    return long or (short if len(short) > len(sample) / 10 else [])
