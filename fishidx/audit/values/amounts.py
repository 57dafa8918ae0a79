"""Catches and efforts that are not plain amounts: logarithms, outliers, and mixed measures."""

from collections.abc import Iterator

import numpy as np
import pandas as pd

from fishidx.audit import column_names as names
from fishidx.audit.findings import Dated, Finding
from fishidx.base.arrays import Floats, ratio, sum_by
from fishidx.base.labels import codes_of, is_numeric
from fishidx.base.text import listing
from fishidx.prepare.origin import Origin

_LARGEST_LOG = 20
_OUTLYING, _TAIL = 20, 20  # times the next rate; and the rates below it that show the tail
_FEWEST_OF_A_KIND = 20  # positive trips


def logarithm(rows: Dated, name: str, values: Floats, origin: Origin) -> Iterator[Finding]:
    """An offset from an R script is the log of the effort, and fishidx takes that log itself."""
    some = values[:1000]
    if values.max() > _LARGEST_LOG or np.mean(np.abs(some * 10 - np.round(some * 10)) < 1e-9) > 0.7:
        return
    named, header = names.is_logarithm(name), list(origin.table.header)
    amounts = [other for other in header if names.may_be_effort(other) or names.is_catch(other)]
    others = origin.columns(header if named else amounts[:20]).iloc[rows.table.frame.index[:1000]]
    sources = (other for other in others if other != name and _is_log_of(some, others[other]))
    if source := next(sources, None):
        sign, remedy = f"is the logarithm of `{source}`", f", `{source}`."
    elif named:
        sign = "looks like a logarithm, by its name and its values"
        remedy = f": add `- derive: {{{name}: exp({name})}}` under `prepare`."
    else:
        return
    text = f"`{name}` {sign}. fishidx takes any log itself, so name the plain amount{remedy}"
    yield Finding("logarithm", rows.table.name, name, text, len(values))


def _is_log_of(values: Floats, other: pd.Series) -> bool:
    """To any base, and in any unit."""
    plain = other.to_numpy(float) if is_numeric(other) else np.zeros(len(other))
    if (used := (plain > 0) & np.isfinite(values)).sum() < 10 or len(np.unique(plain[used])) < 2:
        return False
    for logs in (np.log(plain[used]), np.log10(plain[used]), np.log1p(plain[used])):
        is_shifted = np.ptp(values[used] - logs) < 0.01 * min(np.ptp(logs), 1)
        if is_shifted and np.ptp(plain[used] - logs) > 0.05:
            return True
    return False


def outlier(rows: Dated, name: str, rates: Floats) -> Iterator[Finding]:
    """A rate far above the next, even for the tail that the rates below it have."""
    logs = np.log(rates[rates > 0])
    if len(logs) < 2 * _TAIL:
        return
    top = np.sort(np.partition(logs, -_TAIL - 3)[-_TAIL - 3 :])[::-1]
    spacings = -np.diff(top) * np.arange(1, len(top))  # alike, in a tail that falls as a power
    if top[0] - top[1] > max(np.log(_OUTLYING), 8 * spacings[1:].mean()):
        largest = rates == np.nanmax(rates)
        text = (
            f"the catch rate of {rows.where(largest)} is {np.exp(top[0]):,.4g}, which is "
            f"{np.exp(top[0] - top[1]):,.0f} times that of any other. It may decide its year. "
            f"Check its `{name}` and its effort, and see how the index moves without it."
        )
        yield rows.finding("outlier", name, largest, text)


def stacked(rows: Dated, name: str, catch: Floats, origin: Origin) -> Iterator[Finding]:
    """Presences, counts and weights in one column, with another that says which each row is."""
    positive = catch[catch > 0]
    is_mixed = len(positive) and 0.05 < np.mean(positive == 1) < 0.9 and (positive % 1).any()
    header = filter(None, origin.table.header)
    candidates = [other for other in header if is_mixed or names.is_kind_of_data(other)]
    for other, column in origin.columns(candidates[:100]).items():
        codes, levels = codes_of(column.iloc[rows.table.frame.index])
        if other == name or not 1 < len(levels) <= 12:
            continue
        kinds = _kinds_of_catch(codes.astype(np.intp) + 1, len(levels) + 1, catch)[1:]
        distinct = set(kinds) - {""}
        if len(distinct) > 1 and ("only 0 or 1" in distinct or names.is_kind_of_data(other)):
            pairs = zip(kinds, levels, strict=True)
            each = [f"{kind} for {level}" for kind, level in pairs if kind]
            text = (
                f"`{name}` holds different measures, by `{other}`: {listing(each, 6)}. One model "
                f"cannot fit them together. Keep one kind with `keep`, or set `by: {other}`."
            )
            yield Finding("stacked-measures", rows.table.name, name, text, len(catch))
            return


def _kinds_of_catch(level: np.ndarray, size: int, catch: Floats) -> list[str]:
    n, positive = sum_by(level, None, size), sum_by(level, catch > 0, size)
    ones = ratio(sum_by(level, catch == 1, size), positive)
    whole = ratio(sum_by(level, (catch > 0) & (catch % 1 == 0), size), positive)
    # Counts are all 1 by chance only where few trips have any.
    is_presence = (ones == 1) & (positive > n / 4)
    tests = [positive < _FEWEST_OF_A_KIND, is_presence, whole == 1, whole < 0.5]
    kinds = ["", "only 0 or 1", "whole numbers", "numbers with decimals"]
    return np.select(tests, kinds, "").tolist()
