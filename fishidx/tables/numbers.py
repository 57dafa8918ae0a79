"""Numbers as people write them: decimal commas, thousands separators, missing codes."""

import re
from collections.abc import Collection

import numpy as np
import pyarrow as pa
import pyarrow.compute as pc

from fishidx.base.arrays import Floats
from fishidx.base.labels import LARGEST_EXACT, tidy

MISSING = ("", "na", "n/a", "#n/a", "#na", "<na>", "null", "nan", ".")


def _pattern(decimal: str, thousands: str) -> str:
    whole = rf"([0-9]+|[1-9][0-9]{{0,2}}([{thousands} '’][0-9]{{3}})+)"
    number = rf"({whole}([{decimal}][0-9]*)?|[{decimal}][0-9]+)(e[-+]?[0-9]+)?"
    return rf"^[-+\x{{2212}}]?({number}|inf|infinity)$"


_PATTERNS = {".": _pattern(".", ","), ",": _pattern(",", ".")}
# ICES rectangles such as 37E9, and identifiers too long for a float, only look like numbers.
_RECTANGLE = r"^[0-9][0-9]e[0-9]$"
_LONG_CODE = r"^[0-9]{16,}$"


def point_in_doubt(decimal: str | None, delimiter: str | None, sample: list[list[str]]) -> bool:
    """Whether a point might separate thousands in this file."""
    if decimal == "," or delimiter == ";":
        return True
    return any(re.fullmatch(r" *-?[0-9.]+,[0-9]+ *", cell) for row in sample for cell in row)


def plain_numbers(cells: pa.Array, decimal_point: bool) -> Floats | None:
    """The fast path: a column that Arrow can read as it stands."""
    for kind in (pa.int64(), pa.float64()) if decimal_point else (pa.int64(),):
        start = cells.slice(0, 100)
        if _cast(start, kind) is None or any_match(pc.utf8_lower(start), rf"{_RECTANGLE}|x"):
            continue
        if (values := _cast(cells, kind)) is not None:
            numbers = values.to_numpy(zero_copy_only=False)
            if numbers.dtype.kind == "i" or not (np.abs(numbers) >= LARGEST_EXACT).any():
                return numbers
    return None


def is_zero_padded(cells: pa.Array) -> bool:
    return cells.type == pa.string() and any_match(cells.slice(0, 100_000), r"^ *0[0-9]")


def _cast(cells: pa.Array, kind: pa.DataType) -> pa.Array | None:
    empty = pc.equal(cells, "")
    try:
        return (pc.if_else(empty, None, cells) if pc.any(empty).as_py() else cells).cast(kind)
    except pa.ArrowInvalid:
        return None


def any_match(values: pa.Array, pattern: str) -> bool:
    return bool(pc.any(pc.match_substring_regex(values, pattern)).as_py())


def _all(values: pa.Array, pattern: str) -> bool:
    return pc.all(pc.match_substring_regex(values, pattern)).as_py() is not False


def spellings(values: pa.Array, missing: Collection[str] = MISSING) -> pa.Array:
    """The values trimmed and in lower case, with null for each missing code."""
    plain = pc.utf8_lower(tidy(values))
    return pc.if_else(pc.is_in(plain, pa.array(missing, pa.string())), None, plain)


def possible_marks(spelled: pa.Array) -> list[str]:
    """The decimal marks under which every value is a number: none for text."""
    some = spelled.null_count < len(spelled)
    if any_match(spelled, _LONG_CODE) or (some and _all(spelled, _RECTANGLE)):
        return []
    if not any_match(spelled, "[.,]"):
        return ["."] if _all(spelled, _PATTERNS["."]) else []
    return [mark for mark, pattern in _PATTERNS.items() if _all(spelled, pattern)]


def evident_mark(spelled: pa.Array) -> str | None:
    """The decimal mark that a column gives away, if it does."""
    marks = possible_marks(spelled)
    return marks[0] if len(marks) == 1 and any_match(spelled, "[.,]") else None


def parse_numbers(spelled: pa.Array, mark: str) -> Floats:
    """The values as floats, and NaN for those that are missing or are not numbers."""
    valid = pc.if_else(pc.match_substring_regex(spelled, _PATTERNS[mark]), spelled, None)
    thousands = "," if mark == "." else "."
    plain = pc.replace_substring_regex(valid, f"[{thousands} '’]|^\\+", "")
    plain = pc.replace_substring(pc.replace_substring(plain, ",", "."), "\u2212", "-")
    return plain.cast(pa.float64()).to_numpy(zero_copy_only=False)


def numbers_in(labels: Collection[object]) -> Floats:
    """Labels read as numbers with a decimal point, and NaN for the others."""
    spelled = spellings(pa.array([str(label) for label in labels], pa.string()))
    with_comma = pc.match_substring(spelled, ",")
    return parse_numbers(pc.if_else(with_comma, None, spelled), ".")
