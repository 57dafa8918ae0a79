"""Guess what columns are for. A guess is a choice only where nothing speaks against it."""

import re
from collections.abc import Callable, Iterable

import numpy as np
import pandas as pd

from fishidx.audit import column_names as names
from fishidx.base.arrays import Floats
from fishidx.base.labels import codes_of, is_numeric, label_of
from fishidx.base.text import name_key, ticked
from fishidx.commands.init.draft import Guess
from fishidx.spec.columns import VESSEL_NAMES
from fishidx.tables.numbers import numbers_in
from fishidx.tables.table import Table

_YEAR = r"\w*year|yr|yy|yyyy|cycle|season|annee|année|jahr|jaar|ano|año|anno|aar|år"
_NOT_THE_YEAR = r"built|build|birth|born|class|cohort|registered|since|day|entry|entered"
_YEAR_LABEL = re.compile(r"(\D+)?(19|20)\d\d([-/](\d\d|\d{4}))?")
_NOT_TERMS = re.compile(r"^present$|^presence$|rownumber|date")
_CLASSES = (
    r"month|area|zone|region|state|strat\w*|station|season|quarter|gear|code|cde|cd|id|port|block"
)
_CLASS_OR_YEAR = f"{_CLASSES}|{_YEAR}"
_NOT_EFFORT = (
    rf"{_CLASS_OR_YEAR}|cruise\w*|x|y|day|hour|time|week|pass|present|presence|sst|age|sex"
)
_WHOLE_EFFORT = re.compile(r"effort|swept|(hook|angler|line|trap)hours")
_MOST_LEVELS = 30
_LEAST_SD = 0.25  # of log effort. Tows of a set length vary with the ground, and tell nothing


def columns_where(table: Table, test: Callable[[str], object]) -> list[str]:
    return [name for name in table.frame.columns if test(name)]


def only(options: list[str]) -> Guess:
    return Guess(options[0] if len(options) == 1 else None, options)


def values_of(table: Table, name: str) -> Floats:
    """A column's numbers, and NaN for any text among them, which `check` will point out."""
    column = table.column(name)
    if is_numeric(column):
        return column.to_numpy(dtype=float)
    codes, labels = codes_of(column)
    return np.append(numbers_in([str(label).replace(",", ".") for label in labels]), np.nan)[codes]


def holds_numbers(table: Table, name: str) -> bool:
    return np.isfinite(values_of(table, name)).sum() > table.column(name).notna().sum() / 2


def guess_year(table: Table) -> Guess:
    named = columns_where(table, lambda name: names.has_word(name, _YEAR))
    named = [name for name in named if not names.has_word(name, _NOT_THE_YEAR)]
    if exact := [name for name in named if name_key(name) in ("year", "yr")]:
        return only(exact)
    if candidates := [name for name in named if _holds_years(table.frame[name])]:
        return only(candidates)
    others = [name for name in named if "year" in name_key(name) or name_key(name) == "yy"]
    return Guess(None, others or columns_where(table, lambda name: _holds_years(table.frame[name])))


def _holds_years(column: pd.Series) -> bool:
    values = pd.unique(column.array)
    if len(values) >= 200:
        return False
    labels = [label_of(value) for value in values.tolist() if not pd.isna(value)]
    return bool(labels) and all(map(_YEAR_LABEL.fullmatch, labels))


def guess_date(table: Table) -> str | None:
    dated = columns_where(table, lambda name: "date" in name_key(name))
    of_records = r"birth|built|entry|entered|updated?|modified|created|calculation|validated?"
    return next((name for name in dated if not names.has_word(name, of_records)), None)


def guess_catch(table: Table, skip: Iterable[str | None] = ()) -> Guess:
    """The only column that is named like a catch; of a catch and its rate, the catch."""
    skipped = set(skip)
    numeric = columns_where(table, lambda name: name not in skipped and holds_numbers(table, name))
    candidates = [n for n in numeric if names.is_catch(n) and not _numbers_the_rows(table, n)]
    plain = [name for name in candidates if name_key(name) in ("catch", "amount")]
    amounts = [name for name in candidates if not names.is_rate(name)]
    has_effort = any(map(names.is_effort, table.frame.columns))
    if best := plain or (amounts if has_effort and len(amounts) == 1 else candidates):
        return only(best)
    if by_values := [name for name in numeric if looks_like_a_catch(table, name)]:
        return Guess(None, by_values)
    return Guess(None, [name for name in numeric if _may_be_an_amount(table, name)])


def looks_like_a_catch(table: Table, name: str) -> bool:
    """By its values, whatever its name: often zero, and otherwise skewed."""
    values = values_of(table, name)
    positive, is_class = values[values > 0], names.is_other(name) or names.has_word(name, _CLASSES)
    if is_class or (values < 0).any() or len(np.unique(positive)) < 3:
        return False
    is_often_zero = np.mean(~(values > 0)) > 0.05 and (values == 0).any()
    return bool(is_often_zero and positive.mean() > 1.1 * np.median(positive))


def _may_be_an_amount(table: Table, name: str) -> bool:
    """Not a code, a year, an effort or a key."""
    if names.is_other(name) or names.may_be_effort(name) or names.has_word(name, _CLASS_OR_YEAR):
        return False
    return not (_numbers_the_rows(table, name) or _holds_years(table.frame[name]))


def _numbers_the_rows(table: Table, name: str) -> bool:
    steps = np.diff(np.sort(values_of(table, name)))
    return len(steps) > 5 and bool((steps > 0).all() and (steps == 1).mean() > 0.5)


def guess_effort(table: Table, taken: Iterable[str | None]) -> Guess:
    """Hours beside anglers may call for their product, so only a sole candidate is chosen."""

    def could_be(name: str) -> bool:
        if name in skipped or not names.may_be_effort(name) or table.frame[name].isna().all():
            return False
        is_amount = holds_numbers(table, name) or names.is_effort(name)
        return is_amount and not looks_like_a_catch(table, name)

    skipped = set(taken)
    candidates = sorted(columns_where(table, could_be), key=names.is_effort)[::-1]
    whole = [name for name in candidates if _WHOLE_EFFORT.search(name_key(name))]
    best = [name for name in whole if name_key(name) == "effort"] or whole or candidates
    if len(best) == 1 and names.is_effort(best[0]) and holds_numbers(table, best[0]):
        return Guess(best[0], candidates)
    return Guess(None, candidates or _unexplained(table, skipped))


def _unexplained(table: Table, skipped: set[str | None]) -> list[str]:
    """Amounts above 0 that vary, under names that say nothing known."""

    def could_be(name: str) -> bool:
        known = names.is_other(name) or names.is_catch(name) or names.has_word(name, _NOT_EFFORT)
        if known or name in skipped or names.is_species(name) or VESSEL_NAMES.match(name_key(name)):
            return False
        values = values_of(table, name)
        is_amount = _may_be_an_amount(table, name) and not looks_like_a_catch(table, name)
        return is_amount and (values > 0).mean() > 0.8 and np.nanmin(values) < np.nanmax(values)

    return columns_where(table, could_be)


def signs_of_a_rate(catch: Floats, effort: Floats, year: Floats) -> str:
    """What in the values suggests that a catch was divided by this effort already, if anything."""
    used = (catch > 0) & (effort > 0) & np.isfinite(catch * effort)
    catch, effort, year = catch[used], effort[used], year[used]
    if len(catch) < 10 or np.ptp(effort) == 0:
        return ""
    if _share_whole(catch) < 0.8 and _share_whole(catch * effort) > 0.95:
        return "times the effort it gives whole numbers"
    logs = pd.DataFrame({"x": np.log(effort), "y": np.log(catch)})
    x, y = (logs - logs.groupby(year).transform("mean")).to_numpy().T
    if (sum_of_squares := x @ x) < len(x) * _LEAST_SD**2:
        return ""
    slope = x @ y / sum_of_squares
    se = np.std(y - slope * x) / np.sqrt(sum_of_squares)
    return "it does not rise with the effort" if slope + 3 * se < 1 and slope < 0.4 else ""


def _share_whole(values: Floats) -> float:
    return float((np.abs(values - np.round(values)) < 0.03).mean())


def guess_vessel(table: Table) -> str | None:
    return next(iter(columns_where(table, lambda name: VESSEL_NAMES.match(name_key(name)))), None)


def guess_species(table: Table, at_least: int = 2) -> Guess:
    """Several such columns are the same species by code and by name, so any will do."""
    named = columns_where(table, names.is_species)
    candidates = [name for name in named if table.frame[name].nunique() >= at_least]
    candidates.sort(key=lambda name: name_key(name) not in ("species", "speciesname", "commonname"))
    return Guess(next(iter(candidates), None), candidates)


def doubt_about_rows(table: Table, known: Iterable[str | None]) -> str:
    """Why a row may be less than a whole trip. `known` are columns that describe the trip."""
    identifiers = columns_where(table, names.is_identifier)
    classes = columns_where(table, names.is_class_of_fish)
    if not (identifiers or classes):
        return ""
    of_trip = columns_where(table, lambda name: not names.is_catch(name) and name not in classes)
    descriptors = [name for name in of_trip if names.has_word(name, rf"{_CLASSES}|date|day|cruise")]
    key = [*identifiers, *descriptors, *filter(None, known)] if identifiers else of_trip
    key = [name for name in dict.fromkeys(key) if name in table.frame]
    if not key or (repeats := int(table.frame.duplicated(key).sum())) < len(table) / 10:
        return ""
    return (
        f"{repeats:,} rows repeat the {ticked(key, 4)} of another, so a row may be only a part of "
        "a trip's catch. The index needs one row a trip: if so, give this table as `catches`."
    )


def possible_terms(table: Table, taken: list[str | None]) -> tuple[list[str], list[str], list[str]]:
    """Text factors, numbers that look like codes, and covariates; all nearly complete."""
    text, codes, covariates = [], [], []
    for name, column in table.frame.iloc[:, :200].items():
        of_catch = names.is_catch(name) or names.is_effort(name) or names.is_identifier(name)
        of_catch = of_catch or looks_like_a_catch(table, name) or _numbers_the_rows(table, name)
        unfit = name in taken or of_catch or _NOT_TERMS.search(name_key(name))
        if unfit or (distinct := column.nunique()) < 2 or column.isna().mean() > 0.05:
            continue
        if not is_numeric(column):
            text += [name] if distinct <= _MOST_LEVELS else []
        elif not np.any(column.dropna() % 1) and (
            distinct <= 12 or names.has_word(name, f"{_CLASSES}|\\w+id|key")
        ):
            codes += [name] if distinct <= _MOST_LEVELS else []
        else:
            covariates.append(name)
    return text, codes, covariates


def is_subsample(trips: Table, other: Table) -> str | None:
    """The trips' own catch, if they have one and the other table lists only some of the fish."""
    of_fish = columns_where(other, names.is_class_of_fish)
    counts = columns_where(other, lambda n: names.has_word(n, "n|no|num|number|count|frequency"))
    catch = guess_catch(trips).options
    is_count = any(names.is_catch(name) for name in counts)
    return next(filter(names.is_catch, catch), None) if of_fish and not is_count else None
