"""A change of unit: between years, or for a few rows."""

from collections.abc import Callable, Iterator
from dataclasses import dataclass, replace
from typing import Literal

import numpy as np

from fishidx.audit.findings import Dated, Finding
from fishidx.base.arrays import Floats, Mask, ratio

Role = Literal["catch", "effort", "covariate"]
# The least step that is questioned. A stock can change tenfold in a year; a tow does not.
_LEAST_STEP = {"catch": np.log(70), "effort": np.log(2.5), "covariate": np.log(2.5)}
_LEAST_SHARED_STEP = np.log(6)  # of a catch, where the other species take it too
_LEAST_STRAY = {"catch": np.log(100), "effort": np.log(12), "covariate": np.log(12)}
_FEWEST = 3  # values in a year
_TELLING = 15  # trips with a catch in a year
_ENOUGH = 1000  # values in a year, for its quartiles
_REMEDY = "If the unit differs, convert it with `derive` under `prepare`."


@dataclass(frozen=True)
class Measure:
    """`partner` is the catch for an effort, and the effort for a catch. Where it moves with the
    values, the change is real. `others` gives each year's mean log catch of the other species."""

    name: str
    role: Role
    values: Floats
    partner: Floats | None = None
    others: Callable[[], Floats] | None = None


def changes(rows: Dated, measure: Measure) -> Iterator[Finding]:
    values = measure.values
    if (values < 0).any() and (values > 0).any():
        return  # a scale with an arbitrary zero has no ratios
    logs = _logs(values)
    sides = (1,) if measure.role == "catch" else (1, -1)  # a tiny catch is no surprise
    if finding := _between_years(rows, measure, logs) or _in_some_rows(rows, measure, logs, sides):
        yield finding


def too_large(rows: Dated, measure: Measure) -> Finding | None:
    return _in_some_rows(rows, measure, _logs(measure.values), (1,))


def _logs(values: Floats) -> Floats:
    with np.errstate(divide="ignore"):
        return np.log(np.abs(values))


def _yearly(rows: Dated, logs: Floats) -> tuple[Floats, Floats, Floats]:
    """Each year's number of values, their median, and a robust standard deviation: IQR / 1.35."""
    known = np.flatnonzero(np.isfinite(logs))
    year = rows.year[known].astype(np.min_scalar_type(len(rows.years)))  # which sorts quickest
    n = np.bincount(year, minlength=len(rows.years) + 1)
    pieces = np.split(known[np.argsort(year, kind="stable")], np.cumsum(n)[:-1])[:-1]
    quartiles = np.full((len(rows.years), 3), np.nan)
    for i, piece in enumerate(pieces):
        if len(piece) >= _FEWEST:
            sample = logs[piece[:: len(piece) // _ENOUGH + 1]]
            quartiles[i] = np.quantile(sample, [0.25, 0.5, 0.75], method="nearest")
    return n[:-1], quartiles[:, 1], (quartiles[:, 2] - quartiles[:, 0]) / 1.35


def _level(values: Floats) -> float:
    """A robust log mean: the log of the share above 0, plus the mean log of those values."""
    positive = values[values > 0]
    return np.log(positive).mean() + np.log(len(positive) / len(values)) if len(positive) else -99


def _follows(measure: Measure, these: Mask, those: Mask, step: float) -> bool:
    if measure.partner is None:
        return False
    return (_level(measure.partner[these]) - _level(measure.partner[those])) / step > 0.5


def _between_years(rows: Dated, measure: Measure, logs: Floats) -> Finding | None:
    n, median, yearly_sd = _yearly(rows, logs)
    known = np.flatnonzero(np.isfinite(median))
    if len(known) < 2:
        return None
    steps, sd = np.diff(median[known]), np.median(yearly_sd[known])
    # The standard error of a median of normal values is 1.25 sd / sqrt(n).
    se = 1.25 * sd * np.sqrt(1 / n[known][1:] + 1 / n[known][:-1])
    least = _LEAST_SHARED_STEP if measure.others else _LEAST_STEP[measure.role]
    findings = []
    for i in np.flatnonzero(np.abs(steps) > np.maximum(least, 5 * se)):
        before, after, usual = known[i], known[i + 1], np.abs(np.delete(steps, i))
        # The lower quartile, since a unit may change more than once.
        sudden = not len(usual) or abs(steps[i]) > 6 * np.quantile(usual, 0.25)
        huge = abs(steps[i]) > np.log(30)
        if (sudden or huge) and _is_unit(rows, measure, before, after, steps[i], sd):
            findings.append((before, after))
    return _step_finding(rows, measure, findings, np.exp(median)) if findings else None


def _is_unit(
    rows: Dated, measure: Measure, before: int, after: int, step: float, sd: float
) -> bool:
    earlier, later = rows.year == before, rows.year == after
    if _follows(measure, later, earlier, step):
        return False
    # Among few distinct values the median can jump while the rest stay. A unit moves them all.
    logs = [_logs(measure.values[year]) for year in (earlier, later)]
    means = [np.mean(values[np.isfinite(values)]) for values in logs]
    if abs(step) < np.log(30) and (means[1] - means[0]) / step < 0.8:
        return False
    if measure.role == "effort":  # a few catches cannot show that they do not follow a small step
        partner = np.zeros(len(later)) if measure.partner is None else measure.partner
        caught = partner > 0
        return abs(step) > np.log(8) or min(caught[earlier].sum(), caught[later].sum()) >= _TELLING
    if measure.role == "covariate":  # one with a single value in each year can jump
        return sd > 0 and abs(step) > min(1.5 * sd, np.log(8))
    if measure.others and np.diff(measure.others()[[before, after]])[0] / step > 0.75:
        return True
    # A real collapse takes the positive trips with it.
    shares = [np.mean(measure.values[period] > 0) for period in (earlier, later)]
    thinned = np.log(shares[1] / shares[0]) * np.sign(step) > np.log(2)
    return abs(step) > (np.log(500) if thinned else _LEAST_STEP["catch"])


def times(factor: float) -> str:
    """`60 times larger`"""
    size = float(f"{max(factor, 1 / factor):.2g}")
    return f"{size:,.{0 if size >= 10 else 1}f} times {'larger' if factor > 1 else 'smaller'}"


def _step_finding(
    rows: Dated, measure: Measure, steps: list[tuple[int, int]], median: Floats
) -> Finding:
    phrases = [
        f"about {times(median[b] / median[a])} in {rows.years[b]} than in {rows.years[a]} "
        f"(median {median[a]:,.6g}, then {median[b]:,.6g})"
        for a, b in steps
    ]
    partner = {"effort": "the catches do", "catch": "the effort does"}.get(measure.role)
    beside = f", and {partner} not follow" if partner and measure.partner is not None else ""
    more = f" and changes {len(phrases) - 3} more times" if len(phrases) > 3 else ""
    text = f"`{measure.name}` is {', and '.join(phrases[:3])}{more}{beside}. {_REMEDY}"
    end = steps[1][1] if len(steps) == 2 else len(rows.years)
    kind = "Median positive" if measure.role == "catch" else "Median"
    n, years = int(rows.sizes[steps[0][1] : end].sum()), tuple(rows.years[b] for _, b in steps)
    drawn = rows.evidence(f"{kind} `{measure.name}`", median)
    return Finding("unit-change", rows.table.name, measure.name, text, n, years, evidence=drawn)


def _in_some_rows(
    rows: Dated, measure: Measure, logs: Floats, sides: tuple[int, ...]
) -> Finding | None:
    known = np.isfinite(logs)
    if known.sum() < 20:
        return None
    sample = logs[known][:: known.sum() // (10 * _ENOUGH) + 1]
    centre = np.median(sample)
    sd = 1.48 * np.median(np.abs(sample - centre))  # from the median absolute deviation
    for side in sides:
        distance = np.where(known, side * (logs - centre), np.nan)
        stray = distance >= _fence(distance, sd, measure.role)
        if not stray.any():
            continue
        step = side * np.median(distance[stray])
        if not _follows(measure, stray, known & ~stray, step):
            strays = measure.values[stray]
            span = " to ".join(dict.fromkeys(f"{end:,.6g}" for end in (strays.min(), strays.max())))
            text = (
                f"`{measure.name}` is about {times(np.exp(step))} than usual in "
                f"{rows.where(stray)}: {span}, where the median is "
                f"{np.median(measure.values[known]):,.6g}. If their unit differs, correct them."
            )
            what = f"with such a `{measure.name}`"
            return rows.finding("unit-change", measure.name, stray, text, what, "rows")
    return None


def _fence(distance: Floats, sd: float, role: Role) -> float:
    """Where a second heap of values begins. A long tail thins out steadily, and has none."""
    least = _LEAST_STRAY[role]
    fence = max(least, 4.5 * sd)
    if not (distance >= least).any():
        return np.inf
    tail = np.sort(distance[distance > 0])
    below = np.r_[0, tail[:-1]]
    beyond = np.arange(len(tail), 0, -1)
    # The fewer the values beyond a gap, the wider it must be.
    many, some, few = np.log([5, 12, 1000] if role == "catch" else [2.5, 5, 20])
    wide = np.select([beyond >= 10, beyond >= 3], [many, max(some, 3 * sd)], max(few, 3 * sd))
    apart = (tail >= least) & (tail - below > wide)
    if apart.any():
        return tail[apart][0]
    outside, between = np.sum(tail >= fence), np.sum((tail >= 0.65 * fence) & (tail < fence))
    return fence if outside >= 5 and outside > 2 * between else np.inf


def mean_log(rows: Dated, trip: Floats, amounts: Floats) -> Floats:
    """Of these positive amounts, in each year. `trip` is the row that each belongs to."""
    dated = replace(rows, year=rows.year[trip])
    return ratio(dated.total(np.log(amounts)), dated.sizes)
