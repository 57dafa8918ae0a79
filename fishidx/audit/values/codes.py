"""A code for missing, taken as a value."""

import re
from collections.abc import Iterator

import numpy as np

from fishidx.audit.findings import Dated, Finding
from fishidx.base.arrays import Floats, Ints
from fishidx.base.labels import codes_of, label_of
from fishidx.tables.numbers import numbers_in

_LIKE_A_CODE = re.compile(r"-?(9+(\.9+)?|9{2,}[78]|8{2,}|7{2,}|3276[78])|-[178]|65535")
# As programs write a missing value. A vessel can be called Nan, and a bait `none`.
_WRITTEN_BY_PROGRAMS = {"nan", "NaN", "NaT", "<NA>", "NULL", "null", "#N/A", "N/A", "n/a", "."}
_NINES = re.compile(r"-9+(\.9+)?|9{2,}")
_USUAL_CODES = [99, 99.9, 99.99, 888, 999, 999.9, 999.99, 7777, 8888, 9998, 9999, 9999.9, 99999]
_USUAL_CODES += [999999, -9, -9.9, -99, -999, -9999]
_NEIGHBOURS = 10
_MOST_CODES = 3  # at each end of a column


def codes_in(values: Floats, zero: bool = False) -> list[float]:
    """The values that repeat far from the rest. `zero` can be one for a depth, not for a catch."""
    distinct, counts = np.unique(values[np.isfinite(values)], return_counts=True)
    spikes = _spikes(distinct, counts)
    for side in (1, -1, 1):  # a code at one end widens the range that the other is judged by
        rest = ~np.isin(distinct, spikes)
        spikes += _at_end(side * distinct[rest][::side], counts[rest][::side], side)
    return [code for code in spikes if code or zero]


def _like_a_code(value: float) -> bool:
    return bool(_LIKE_A_CODE.fullmatch(label_of(float(value))))


def _at_end(values: Floats, counts: Ints, side: int) -> list[float]:
    """The values ascend; `side` is -1 where they were negated, to look at the low end."""
    for depth in range(min(_MOST_CODES, len(values) - 1), 0, -1):  # 998 and 999 go together
        at = len(values) - depth
        outer = [float(side * value) + 0.0 for value in values[at:]]
        if depth > 1 and not all(map(_like_a_code, outer)):
            continue
        if _stands_apart(values[:at], counts[:at], values[at], counts[at:].sum(), side):
            return outer
    return []


def _stands_apart(rest: Floats, counts: Ints, value: float, n: int, side: int) -> bool:
    gap, span, code = value - rest[-1], rest[-1] - rest[0], side * value + 0.0
    if len(rest) < 3:
        return _like_a_code(code) and abs(code) >= 99 and gap > 30 * np.abs(rest).max()
    spacing = np.median(np.diff(rest[-_NEIGHBOURS:]))
    if not _like_a_code(code):
        piled = n >= max(4, 3 * np.median(counts[-_NEIGHBOURS:]))
        far = gap > (0.2 if code == 0 else 2) * span and gap > 10 * spacing
        return len(rest) >= 8 and piled and far
    if code < 0 and side < 0 and rest[-1] <= 0:  # the only value below zero
        skips_zero = rest[-1] < 0 and n >= 3
        return skips_zero or (gap >= (4 if n > 1 else 10) * spacing and (n > 1 or code <= -9))
    if n == 1:
        return abs(code) >= 99 and gap > 4 * span
    return gap >= (0.5 if n > 2 else 1) * span and gap >= 3 * spacing


def _spikes(values: Floats, counts: Ints) -> list[float]:
    """9999 inside a heavy tail is no outlier, but far more rows have it than its neighbours."""
    spikes = []
    for code in _USUAL_CODES:
        at = int(np.searchsorted(values, code))
        if len(values) < 3 * _NEIGHBOURS or at == len(values) or values[at] != code:
            continue
        near = np.r_[counts[max(at - _NEIGHBOURS, 0) : at], counts[at + 1 : at + 1 + _NEIGHBOURS]]
        beyond = counts[at + 1 :].sum() if code > 0 else counts[:at].sum()
        # 99 hooks on every skate is a standard, and the bulk of its column.
        rare = beyond < 0.5 * counts.sum() and counts[at] < 0.3 * counts.sum()
        if rare and counts[at] >= max(5, 4 * near.max()):
            spikes.append(float(code))
    return spikes


def in_numbers(
    rows: Dated, name: str, values: Floats, codes: list[float] | None = None
) -> Iterator[Finding]:
    """`codes` are those of the values, where they are known already."""
    codes = codes_in(values) if codes is None else codes
    for code in (code for code in codes if code not in numbers_in(rows.table.source.not_missing)):
        coded, label = values == code, label_of(code)
        rest = values[np.isfinite(values) & ~np.isin(values, codes)]
        text = (
            f"`{name}` is {label} in {rows.where(coded)}, which stands out from its other values, "
            f"{rest.min():.4g} to {rest.max():.6g}. {_remedy(name, label)}"
        )
        yield rows.finding("missing-code", name, coded, text, f"with `{name}` {label}", label)


def in_labels(rows: Dated, name: str) -> Iterator[Finding]:
    codes, values = codes_of(rows.table.column(name))
    labels = [label_of(value) for value in values]
    named = sum(label.istitle() for label in labels) > 1  # then None is one of the names
    written = _WRITTEN_BY_PROGRAMS | (set() if named else {"None"})
    for at, label in enumerate(labels):
        suspect = label in written or (_NINES.fullmatch(label) and _odd_number(label, labels))
        if suspect and label not in rows.table.source.not_missing and (coded := codes == at).any():
            text = (
                f"`{name}` is {label} in {rows.where(coded)}, which is taken as a level of its "
                f"own. {_remedy(name, label)}"
            )
            yield rows.finding("missing-code", name, coded, text, f"with `{name}` {label}", label)


def _odd_number(label: str, labels: list[str]) -> bool:
    """Among names, or among numbers that are all much smaller or of the other sign."""
    code, others = float(label), numbers_in([text for text in labels if text != label])
    others = others[np.isfinite(others)]
    return not ((others < 0) if code < 0 else (others > code / 4)).any()


def _remedy(name: str, label: str) -> str:
    return f"If it is a code for missing, list {label} for `{name}` under the table's `missing`."
