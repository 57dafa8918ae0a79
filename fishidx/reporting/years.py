"""Years as numbers, where their labels allow it."""

import itertools
import re
from collections.abc import Iterable

import numpy as np
import pandas as pd

from fishidx.base.labels import find_labels, label_of, natural_order
from fishidx.base.year_parts import YearPart, year_part

_CALENDAR = range(1500, 2700)  # with the Buddhist era
_LONGEST_GAP = 30  # among years that are only counted, as 1, 2, 3


def year_positions(years: Iterable[object]) -> tuple[dict[str, int], bool]:
    """Each label's number, as in `2003` or `Cycle 2003`; failing that, its rank. And which."""
    labels = sorted({str(year) for year in years}, key=natural_order)
    matches = [
        re.search(r"^[0-9]{1,4}$|(?<![0-9])[12][0-9]{3}(?![0-9])", label) for label in labels
    ]
    numbers = [int(part[0]) for part in matches if part]
    if len(set(numbers)) == len(labels) and _are_years(numbers):
        return dict(zip(labels, numbers, strict=True)), True
    return {label: rank for rank, label in enumerate(labels)}, False


def _are_years(numbers: list[int]) -> bool:
    """Not 0304 for 2003/04, 0311 for a month, or 98, 99, 0, 1: those would make up years."""
    split = [n % 100 == (n // 100 + 1) % 100 for n in numbers]
    if len(numbers) > 1 and all(split):
        return False
    if all(number in _CALENDAR for number in numbers):
        return True
    gaps = [high - low for low, high in itertools.pairwise(sorted(numbers))]
    return max(gaps) <= _LONGEST_GAP if gaps else numbers[0] < 100


def parts_of(years: Iterable[object]) -> dict[str, YearPart] | None:
    """If every label is a part of a year, and all are of one kind."""
    parts = {str(year): year_part(year) for year in years}
    known = {label: part for label, part in parts.items() if part}
    alike = len({part.parts for part in known.values()}) == 1
    return known if alike and len(set(known.values())) == len(parts) else None


def part_column(index: pd.DataFrame) -> str | None:
    """That of `within_year`, in the table as it is stored."""
    return index.columns[index.columns.get_loc("time_step") - 1] if "time_step" in index else None


def step_labels(index: pd.DataFrame, years: pd.Series, parts: pd.Series) -> list[str | None]:
    def keys(*columns: pd.Series) -> list[str]:
        return [" ".join(map(label_of, values)) for values in zip(*columns, strict=True)]

    asked = keys(years, parts)
    at = find_labels(asked, keys(index["year"], index[part_column(index)]))
    labels = np.where(at < 0, np.array(asked, object), index["time_step"].to_numpy(object)[at])
    return [label if known else None for label, known in zip(labels, years.notna(), strict=True)]


def by_time_step(tables: dict[str, pd.DataFrame]) -> dict[str, pd.DataFrame]:
    """With a year and its part as one label in `year`, which is how the report shows them."""
    if (index := tables.get("index")) is None or (name := part_column(index)) is None:
        return tables
    return {
        key: table.assign(year=step_labels(index, table["year"], table[name])).drop(columns=name)
        if {"year", name} <= set(table)
        else table
        for key, table in tables.items()
    }
