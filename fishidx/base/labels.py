"""When two labels are the same label, and in what order labels stand."""

import functools
import itertools
import re
import weakref
from collections.abc import Iterable, Sequence

import numpy as np
import pandas as pd
import pyarrow as pa
import pyarrow.compute as pc

from fishidx.base.arrays import Ints, combine
from fishidx.base.errors import DataError

LARGEST_EXACT = 2**53  # from here on, a float stands for several whole numbers
_WHOLE = re.compile(r"0|-?[1-9][0-9]{0,17}")
_LISTED: dict[int, list[object]] = {}
_NUMBER = re.compile(r"(^-[0-9]+(?:\.[0-9]+)?|[0-9]+(?:\.[0-9]+)?)")


def label_of(value: object) -> str:
    """A value as a label: the year 2003.0 is `2003`."""
    if isinstance(value, float) and value.is_integer():
        return str(int(value))
    return str(value)


def tidy(labels: pa.Array, form: str = "NFC") -> pa.Array:
    """Labels without outer or doubled spaces, and with accents in one Unicode form."""
    spaced = pc.replace_substring_regex(labels, r"[\s\p{Z}\x{200b}\x{feff}]+", " ")
    trimmed = pc.utf8_trim_whitespace(spaced)
    if pc.all(pc.string_is_ascii(trimmed)).as_py() is not False:
        return trimmed
    return pa.array(trimmed.to_pandas().str.normalize(form), pa.string())


def label_keys(labels: Iterable[str]) -> pd.Index:
    """Keys that are equal for `FL` and `fl `, and for `012`, `12` and `12.0`."""
    lower = pc.utf8_lower(tidy(pa.array(list(labels), pa.string()), "NFKC"))
    plain = pc.replace_substring_regex(lower, r"^0*([0-9]+?)(?:\.0*)?$", r"\1")
    return pd.Index(plain.to_pandas())


def find_labels(asked: Iterable[object], among: Iterable[object]) -> Ints:
    """The position of each label asked for, or -1. An exact match comes before a loose one."""
    sought, known = ([label_of(value) for value in side] for side in (asked, among))
    at = _first_position(sought, known)
    if (at < 0).any():
        loosely = _first_position(label_keys(sought).tolist(), label_keys(known).tolist())
        at = np.where(at < 0, loosely, at)
    if (at < 0).any() and any("." in label for label in known):
        at = np.where(at < 0, _same_decimal(sought, known), at)
    return at


def _same_decimal(sought: list[str], known: list[str]) -> Ints:
    """2.50 is 2.5, unless either side has both, and so tells them apart."""
    keys, clear = [], []
    for side in (sought, known):
        labels = pd.Series(side, dtype=object)
        keys.append(labels.str.replace(r"^(-?[0-9]*\.[0-9]*[1-9])0+$", r"\1", regex=True))
        clear.append((labels.groupby(keys[-1]).transform("nunique") == 1).to_numpy())
    at = _first_position(keys[0], keys[1])
    return np.where(clear[0] & clear[1][at], at, -1)


def _first_position(sought: Iterable[str], known: Iterable[str]) -> Ints:
    first = {label: at for at, label in reversed(list(enumerate(known)))}
    return np.array([first.get(label, -1) for label in sought], dtype=np.intp)


def natural_order(label: str) -> tuple[object, ...]:
    """A sort key that puts `area 2` before `Area 10`."""
    pieces = _NUMBER.split(label.casefold())
    return ([float(piece) if i % 2 else piece for i, piece in enumerate(pieces)], label)


def is_numeric(column: pd.Series) -> bool:
    return not isinstance(column.dtype, pd.CategoricalDtype)


def codes_of(column: pd.Series) -> tuple[Ints, list[object]]:
    """Each row's number (-1 if missing), and the values that the numbers stand for."""
    if isinstance(array := column.array, pd.Categorical):
        return array.codes, _levels(array.categories)
    codes, values = pd.factorize(column.to_numpy(), sort=True)
    return codes, values.tolist()


def _levels(categories: pd.Index) -> list[object]:
    """Kept while the index lives: a small fit asks a hundred times, and Arrow is slow."""
    if (key := id(categories)) not in _LISTED:
        _LISTED[key] = categories.tolist()
        weakref.finalize(categories, _LISTED.pop, key, None)
    return list(_LISTED[key])


def used_codes(column: pd.Series) -> tuple[Ints, list[object]]:
    """As `codes_of`, without the levels that no row has."""
    codes, levels = codes_of(column)
    seen = np.zeros(len(levels) + 1, dtype=bool)
    seen[codes[:2000].astype(np.intp)] = True  # which usually shows that all are used
    if len(codes) > 2000 and not seen[:-1].all():
        seen[codes.astype(np.intp)] = True
    if seen[:-1].all():
        return codes, levels
    number = np.append(np.cumsum(seen[:-1]) - 1, -1).astype(codes.dtype)
    return number.take(codes), list(itertools.compress(levels, seen))


def drop_unused(column: pd.Series) -> pd.Series:
    """A factor without the levels that no row has."""
    (codes, levels), kind = used_codes(column), column.dtype
    if len(levels) == len(kind.categories):
        return column
    kept = pd.CategoricalDtype(pd.Index(levels, kind.categories.dtype), kind.ordered)
    return pd.Series(pd.Categorical.from_codes(codes, dtype=kept, validate=False), column.index)


def as_factor(column: pd.Series) -> pd.Series:
    """A column as text levels in their order: numeric, that of the bins, or natural."""
    if is_numeric(column):
        codes, values = codes_of(column)
        kind = _ordered([label_of(value) for value in values])
        return pd.Series(pd.Categorical.from_codes(codes, dtype=kind, validate=False), column.index)
    column = drop_unused(column)
    if column.cat.ordered:
        return column
    order = sorted(column.cat.categories, key=natural_order)
    return column.cat.reorder_categories(order, ordered=True)


def _ordered(levels: list[str]) -> pd.CategoricalDtype:
    """Each target of a batch has the same few."""
    few = len(levels) <= 1000
    return _remembered(tuple(levels)) if few else pd.CategoricalDtype(levels, ordered=True)


@functools.lru_cache(64)
def _remembered(levels: tuple[str, ...]) -> pd.CategoricalDtype:
    return pd.CategoricalDtype(list(levels), ordered=True)


def level_values(levels: Sequence[object]) -> list[object]:
    """Levels for a result table: whole numbers, such as years, go back to being numbers."""
    whole = all(_WHOLE.fullmatch(str(level)) for level in levels)
    return [int(str(level)) for level in levels] if whole else list(levels)


def group_codes(columns: Sequence[pd.Series], n: int) -> tuple[Ints, int]:
    """One number for each combination of the columns' values. Missing counts as a value."""
    coded = [codes_of(column) for column in columns]
    return combine([(codes.astype(np.intp) + 1, len(values) + 1) for codes, values in coded], n)


def _refuse_rounded(ours: pd.Series, theirs: pd.Series) -> None:
    """A long key that is rounded on one side only would match its neighbour, or nothing."""
    floats = [column for column in (ours, theirs) if column.dtype.kind == "f"]
    if len(floats) == 1 and (floats[0].abs() >= LARGEST_EXACT).any():
        raise DataError(
            f"`{floats[0].name}` is exact in one table, and in the other a floating-point number "
            "that has lost its last digits, so the rows cannot be matched. Export it again as text."
        )


def match_rows(left: Sequence[pd.Series], right: Sequence[pd.Series]) -> Ints:
    """For each left row, the position of the first right row with the same key, or -1."""
    n = len(left[0])
    columns = []
    for ours, theirs in zip(left, right, strict=True):
        _refuse_rounded(ours, theirs)
        (codes, our_values), (other, other_values) = codes_of(ours), codes_of(theirs)
        if is_numeric(ours) and is_numeric(theirs):
            at = pd.Index(other_values).get_indexer(pd.Index(our_values))
        else:
            at = find_labels(our_values, other_values)
        # 0 is a left value with no match; the last number is a missing right value.
        right_codes = np.where(other < 0, len(other_values), other.astype(np.intp)) + 1
        both = np.concatenate([np.append(at, -1)[codes] + 1, right_codes])
        columns.append((both, len(other_values) + 2))
    keys, size = combine(columns, n + len(right[0]))
    first = np.full(size, -1)
    first[keys[n:][::-1]] = np.arange(len(right[0]))[::-1]
    return first[keys[:n]]
