"""Guess what a table's columns are for, from their names and their values."""

import re
from dataclasses import dataclass

import numpy as np
import pandas as pd

from fishidx.audit.impossible import CODE_NAMES
from fishidx.base.errors import DataError
from fishidx.base.labels import is_numeric
from fishidx.base.text import name_key
from fishidx.reporting.confidential import VESSEL_NAMES
from fishidx.tables.table import Table

# For each role, the patterns of its names, the surest first.
_CATCH = (
    r"^catch$",
    r"catch|landed|landings",
    r"cpue|density|abundance|biomass|^number|count|^(haul)?(wt|weight)|kg$|lbs?$",
)
_EFFORT = (
    r"^effort$",
    r"effort|swept|(hook|angler|line|trap)hours|hooksobserved",
    r"hook|hours|duration|skates|traps",
)
_AMOUNT = (
    r"^(amount|catch|count|number|n|weight|kg)$",
    r"number|count|catch|weight|kg|lbs?$|amount|observed",
)
_SPECIES = (r"^(species|speciesname|commonname)$", r"species|common|spp|taxon")
_NOT_TERMS = re.compile(r"^present$|^presence$|rownumber|id$|key$|lon|^[xy]$|date")
_MOST_LEVELS = 30


@dataclass(frozen=True)
class Guess:
    """`choice` is None where the table does not decide."""

    choice: str | None
    options: list[str]


def _by_name(names: list[str], patterns: tuple[str, ...], first: bool = False) -> Guess:
    for pattern in patterns:
        if found := [name for name in names if re.search(pattern, name_key(name))]:
            return Guess(found[0] if len(found) == 1 or first else None, found)
    return Guess(None, [])


def numeric_columns(table: Table) -> list[str]:
    return [name for name, own in table.frame.items() if is_numeric(own) and own.notna().any()]


def guess_year(table: Table) -> Guess:
    found = [name for name, own in table.frame.items() if _holds_years(own)]
    named = _by_name(found or list(table.frame.columns), (r"^(year|yr)$", r"year"))
    return named if named.options else Guess(found[0] if len(found) == 1 else None, found)


def _holds_years(column: pd.Series) -> bool:
    values = column.dropna().unique()
    labels = [f"{value:g}" if is_numeric(column) else str(value) for value in values[:200]]
    return 1 < len(values) < 200 and all(
        re.fullmatch(r"(\D+)?(19|20)\d\d([-/](\d\d|\d{4}))?", own) for own in labels
    )


def guess_date(table: Table) -> str | None:
    for name in _by_name(list(table.frame.columns), ("date",)).options:
        try:
            table.dates(name)
        except DataError:
            continue
        return name
    return None


def guess_catch(table: Table) -> Guess:
    names = [
        name for name in numeric_columns(table) if not re.search("hook|effort|bait", name_key(name))
    ]
    guess = _by_name(names, _CATCH)
    return guess if guess.options else Guess(None, names)


def guess_effort(table: Table, taken: list[str | None]) -> Guess:
    return _by_name([name for name in numeric_columns(table) if name not in taken], _EFFORT)


def guess_vessel(table: Table) -> str | None:
    return next((name for name in table.frame.columns if VESSEL_NAMES.match(name_key(name))), None)


def guess_species(table: Table) -> Guess:
    return _by_name(
        [name for name, own in table.frame.items() if own.nunique() > 1], _SPECIES, first=True
    )


def guess_amount(table: Table) -> Guess:
    names = [
        name for name in numeric_columns(table) if not re.search("row|hook|code", name_key(name))
    ]
    guess = _by_name(names, _AMOUNT)
    return guess if guess.options else Guess(None, names)


def guess_pairing(table: Table) -> tuple[str, str] | None:
    """The station and vessel columns, if two vessels towed at each station."""
    vessel = guess_vessel(table)
    station = _by_name(list(table.frame.columns), ("^station$", "station|pair"), first=True).choice
    if not (vessel and station) or table.frame[vessel].nunique() != 2:
        return None
    vessels = table.frame[vessel].groupby(table.frame[station], observed=True).nunique()
    return (station, vessel) if (vessels == 2).mean() > 0.9 else None


def guess_measure(table: Table, pattern: str) -> Guess:
    return _by_name(numeric_columns(table), (pattern,))


def guess_key(trips: Table, catches: Table) -> Guess:
    """A shared column that names each trip once, and under which most catches find their trip."""
    shared = [name for name, own in trips.frame.items() if catches.find(name) and own.is_unique]
    joining = [
        name
        for name in shared
        if catches.column(name).astype(object).isin(trips.frame[name].astype(object)).mean() > 0.5
    ]
    return Guess(joining[0] if len(joining) == 1 else None, joining or shared)


def trip_level_columns(catches: Table, trips: Table, key: str) -> list[str]:
    """The numbers that only the catches hold, and that are the same on all rows of a trip."""
    own = [name for name in numeric_columns(catches) if not trips.find(name)]
    counts = catches.frame[own].groupby(catches.column(key), observed=True).nunique()
    return [name for name in own if counts[name].max() <= 1]


def possible_terms(table: Table, taken: list[str | None]) -> tuple[list[str], list[str], list[str]]:
    """Text factors, numbers that look like codes, and covariates; all nearly complete."""
    text, codes, covariates = [], [], []
    for name, own in table.frame.items():
        distinct = own.nunique()
        if (
            name in taken
            or _NOT_TERMS.search(name_key(name))
            or distinct < 2
            or own.isna().mean() > 0.05
        ):
            continue
        if not is_numeric(own):
            text += [name] if distinct <= _MOST_LEVELS else []
        elif not np.any(own.dropna() % 1) and (distinct <= 12 or CODE_NAMES.search(name)):
            codes += [name] if distinct <= _MOST_LEVELS else []
        else:
            covariates.append(name)
    return text, codes, covariates
