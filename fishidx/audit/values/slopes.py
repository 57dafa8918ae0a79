"""Covariates that are not what a straight line or a curve takes them for."""

import re
from collections.abc import Iterator

import numpy as np

from fishidx.audit.findings import Dated, Finding
from fishidx.base.arrays import Floats
from fishidx.base.errors import DataError
from fishidx.base.labels import codes_of
from fishidx.base.text import ticked
from fishidx.tables.numbers import numbers_in
from fishidx.tables.table import Table

CODE_NAMES = re.compile(
    r"month|area$|area.?(code|id)|zone|region|state|strat|station|season|quarter|gear|code|port$|"
    r"vessel$|vessel.?id|boat$|mode|wave|block|grid",
    re.I,
)
_CODE_WITH_AN_E = re.compile(r"[0-9]+[eE][0-9]+")  # such as the ICES rectangle 37E9
_FEW_VALUES = 12
_STRAYS = 0.005  # of the trips may lie in a gap, on each side of the mean


def mean_in_gap(rows: Dated, name: str, values: Floats) -> Iterator[Finding]:
    """The index is taken at the mean, which hours round midnight put at noon."""
    ordered, mean = np.sort(values), values.mean()
    at, few = int(np.searchsorted(ordered, mean)), int(_STRAYS * len(values))
    if min(at, len(values) - at) < max(3, 4 * few):
        return
    low, high = ordered[at - 1 - few], ordered[at + few]
    span, distinct = ordered[-1 - few] - ordered[few], 1 + np.count_nonzero(np.diff(ordered))
    # A few values, such as the lengths of six vessels, leave gaps by chance. Hours and months wrap.
    on_a_dial = ordered[0] in (0, 1) and ordered[-1] in (12, 23, 24)
    many = distinct >= (4 if on_a_dial else 10)
    wide = high - low > (0.45 if distinct > 30 else 0.65) * span
    if many and wide and min(mean - low, high - mean) > 0.02 * span:
        text = (
            f"the index is taken at the mean of `{name}`, {mean:.4g}, but next to no trip lies "
            f"between {low:.4g} and {high:.4g}. If it wraps round, as hours do at midnight and "
            "longitudes at the date line, shift it with `derive`. Or make classes with `bin`."
        )
        yield Finding("mean-in-gap", rows.table.name, name, text, len(values))


def two_valued(rows: Dated, name: str, values: Floats) -> Iterator[Finding]:
    low, high = values.min(), values.max()
    if low == high or not ((values == low) | (values == high)).all():
        return
    # Two passes of a survey, with as many tows each, weigh the same either way.
    if (low, high) == (0, 1) or abs(np.mean(values == high) - 0.5) > 0.02:
        text = (
            f"`{name}` is only {low:g} or {high:g}, and the index is taken at its mean, "
            f"{values.mean():.2f}. As a factor its two levels would weigh the same, which gives "
            f"another index. For that, list it under `factors`. For the mean, write "
            f"{_as_line(name)}."
        )
        yield Finding("binary-covariate", rows.table.name, name, text, len(values))


def _as_line(name: str) -> str:
    return f"poly({name if name.isidentifier() else f'`{name}`'}, 1)"


def codes_as_numbers(rows: Dated, name: str, values: Floats) -> Iterator[Finding]:
    if (values != np.floor(values)).any():
        return
    distinct = len(np.unique(values))
    if distinct > 2 and (distinct <= _FEW_VALUES or CODE_NAMES.search(name)):
        text = (
            f"`{name}` has {distinct} whole-number values and is fitted as a straight line. If "
            f"they are codes, list it under `factors`. If a line is meant, write {_as_line(name)}."
        )
        yield Finding("codes-as-numbers", rows.table.name, name, text, len(values))


def numbers_as_labels(table: Table, name: str) -> Iterator[Finding]:
    """A few stray entries turn a column of numbers into a factor with a level for each number."""
    if table.column(name).cat.ordered:  # made by a step
        return
    codes, labels = codes_of(table.factor(name))
    numeric = np.isfinite(numbers_in([str(label).replace(",", ".") for label in labels]))
    numeric &= [not _CODE_WITH_AN_E.fullmatch(str(label)) for label in labels]
    are_codes = numeric.all() and len(labels) <= 5 * _FEW_VALUES
    if are_codes or numeric.sum() <= max(len(labels) / 2, 2):
        return
    stray, examples = ~numeric[codes], "them as text"
    if stray.any():
        examples = f"{ticked(np.array(labels)[~numeric], 3)} in {table.describe(stray)}"
    problem = (
        f"`{name}` holds numbers, but {examples}, which makes it a factor.\nCorrect the "
        "values or declare them under `missing`; or list it under `factors` if it is one."
    )
    if numeric.sum() > _FEW_VALUES:
        raise DataError(f"{table.name}: {problem}")
    text = problem.replace("\n", " ")
    yield Finding("numbers-as-labels", table.name, name, text, int(stray.sum()) or len(table))
