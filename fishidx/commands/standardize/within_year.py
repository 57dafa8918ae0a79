"""`within_year`: the estimator's years become time steps, and its tables get both columns back."""

import re
from collections.abc import Mapping
from dataclasses import dataclass, replace

import numpy as np
import pandas as pd

from fishidx.base.errors import SpecError
from fishidx.base.labels import codes_of, find_labels, level_values, natural_order
from fishidx.base.messages import note, warn
from fishidx.base.text import listing, name_key
from fishidx.base.year_parts import part_label
from fishidx.commands.running.batch import Tables
from fishidx.commands.standardize.terms import SECTION, ModelColumns, level_positions
from fishidx.index.inputs import Grid, IndexData, IndexModel
from fishidx.models.variables import columns_of
from fishidx.tables.table import Table

_BY_NAME = {r"quarter|qtr|trimestre|quartal|q": 4, r"month|mon?|mois|mes|monat": 12}
_BY_NAME |= {r"half|semest(er|re)|half_?year": 2}
_MONTHS = ("jan", "feb", "mar", "apr", "may", "jun", "jul", "aug", "sep", "oct", "nov", "dec")


@dataclass(frozen=True)
class TimeSteps:
    """The parts of a year, in their order."""

    columns: ModelColumns
    name: str
    levels: list[str]
    numbers: list[int] | None  # where they are known to be so many of equal length
    parts: int

    @classmethod
    def of(cls, columns: ModelColumns) -> "TimeSteps | None":
        name, settings, table = columns.within, columns.settings.within_year, columns.table
        if not (name and settings):
            return None
        codes, step_labels = codes_of(table.factor(name))
        levels = list(map(str, step_labels))
        numbers, parts = _numbers(levels)
        parts = settings.parts or parts
        if numbers is None:
            _review_unnumbered(columns, name, levels)
            return cls(columns, name, levels, None, len(levels))
        parts = parts or _by_name(name, numbers) or _guess(name, numbers)
        outside = np.array([not 1 <= number <= parts for number in numbers] + [False])[codes]
        remedy = ".\nNumber the parts from 1, and give `within_year` their number as `parts`."
        table.refuse(outside, f"`{name}` is not from 1 to {parts}", remedy)
        _review_fishing_year(columns, name)
        order = np.argsort(numbers)
        return cls(columns, name, [levels[i] for i in order], sorted(numbers), parts)

    def label(self, year: object, at: int) -> str:
        if self.numbers:
            return part_label(year, self.numbers[at], self.parts)
        return f"{year} {self.levels[at]}"

    def data(self, data: IndexData, table: Table, model: IndexModel) -> IndexData:
        """`table` has the same trips."""
        extra = model.settings.space.extra_years if model.settings.space else []
        years = list(data.frame[data.year].cat.categories)
        new = [year for year, at in zip(extra, find_labels(extra, years), strict=True) if at < 0]
        years = sorted([*years, *new], key=natural_order) if new else years
        year = level_positions(data.frame[data.year], years)
        part = level_positions(table.factor(self.name), self.levels)
        labels = [self.label(year, at) for year in years for at in range(len(self.levels))]
        values = [(y, p) for y in level_values(years) for p in level_values(self.levels)]
        column = pd.Categorical.from_codes(year * len(self.levels) + part, labels, ordered=True)
        derived = [name for name in data.frame if self.columns.source(name) == self.name]
        terms = tuple(name for name in derived if name in columns_of(model.terms))
        frame = data.frame.assign(**{data.year: column}).drop(columns=[*{*derived} - {*terms}])
        steps = dict(zip(labels, values, strict=True))
        return replace(data, frame=frame, time_steps=steps, by_step=terms)

    def model(self, model: IndexModel, data: IndexData) -> IndexModel:
        """Where the spec or the grid names a year, that is each of its steps."""

        def steps(years: list[str], among: list[str]) -> list[str]:
            at = find_labels([data.time_steps[label][0] for label in among], years)
            lacking = [year for i, year in enumerate(years) if i not in at]
            return [label for label, i in zip(among, at, strict=True) if i >= 0] + lacking

        model = model.with_index(base_years=steps(model.settings.index.base_years, data.years))
        if space := model.settings.space:
            sampled = {data.time_steps[year][1] for year in data.years}
            known = [year for year, (_, part) in data.time_steps.items() if part in sampled]
            extra = {"extra_years": steps(space.extra_years, known)}
            changes = {"space": space.model_copy(update=extra)}
            model = replace(model, settings=model.settings.model_copy(update=changes))
        if year := model.reference.get(data.year):
            first_step = steps([year], data.years)[0]
            model = replace(model, reference={**model.reference, data.year: first_step})
        return replace(model, grid=self._grid(model.grid, data)) if model.grid else model

    def _grid(self, grid: Grid, data: IndexData) -> Grid:
        given = {name: i for i, name in enumerate((data.year, self.name)) if name in grid.cells}
        if not given:
            return grid
        rows = []
        for values in data.time_steps.values():
            in_step = np.ones(len(grid.cells), dtype=bool)
            for name, i in given.items():
                in_step &= level_positions(grid.cells[name], [values[i]]) == 0
            rows.append(np.flatnonzero(in_step))
        at, step = np.concatenate(rows), np.repeat(np.arange(len(rows)), list(map(len, rows)))
        cells = grid.cells.iloc[at].drop(columns=list(given)).reset_index(drop=True)
        cells[data.year] = pd.Categorical.from_codes(step, list(data.time_steps))
        return Grid(cells, grid.weights[at], None if grid.regions is None else grid.regions[at])


def with_both_columns(
    tables: Tables, steps: Mapping[str, tuple[object, object]], name: str | None
) -> Tables:
    """Each table with the year and its part, in place of the step."""
    if name is None:
        return tables
    split = {}
    for key, table in tables.items():
        table = table.copy()
        for column, part in (("year", name), ("other_year", f"other_{name}")):
            if column not in table:
                continue
            if part in table or part == "time_step":
                raise SpecError(
                    f"The table `{key}` has a column `{part}` of its own, so `within_year` cannot "
                    "be called that. Use `rename` under `prepare`."
                )
            labels, at = table[column].astype(str), list(table).index(column) + 1
            table[column] = labels.map({k: step[0] for k, step in steps.items()})
            table.insert(at, part, labels.map({k: step[1] for k, step in steps.items()}))
            if key in ("index", "summary"):
                table.insert(at + 1, "time_step", labels)
        split[key] = table
    return split


def _numbers(levels: list[str]) -> tuple[list[int] | None, int | None]:
    """Each level's number in the year, and how many parts it has if the labels say so."""
    keys = [level.casefold() for level in levels]
    for pattern, parts in ((r"([0-9]{1,2})", None), (r"(?:q|qtr|quarter)[ _]?([1-4])", 4)):
        numbers = [int(match[1]) for key in keys if (match := re.fullmatch(pattern, key))]
        if len(set(numbers)) == len(keys):
            return numbers, parts
    spans = {key: span for key in keys if (span := _months_of(key))}
    firsts, lengths = [first for first, _ in spans.values()], {n for _, n in spans.values()}
    if len(set(firsts)) < len(keys) or len(lengths) > 1:
        return None, None
    length = lengths.pop()
    if 12 % length or any(first % length for first in firsts):
        return None, None  # they do not divide a calendar year evenly
    return [first // length + 1 for first in firsts], 12 // length


def _months_of(label: str) -> tuple[int, int] | None:
    """The first month, counted from 0, and the number of months of `Jan` or `Jan-Mar`."""
    words = [word for word in re.findall(r"[^\W\d_]+|\d+", label) if word not in ("to", "and")]
    months = [_MONTHS.index(word[:3]) for word in words if word[:3] in _MONTHS]
    run_together = any(month in word[3:] for word in words for month in _MONTHS)
    if not months or len(months) < len(words) or run_together:
        return None
    return months[0], (months[-1] - months[0]) % 12 + 1


def _by_name(name: str, numbers: list[int]) -> int | None:
    """A name such as `month_pair` only mentions months, so its numbers must bear that out."""
    for pattern, parts in _BY_NAME.items():
        if re.fullmatch(pattern, name.casefold()):
            return parts
    for pattern, parts in _BY_NAME.items():
        long_words = "|".join(word for word in pattern.split("|") if len(word) > 2)
        if re.search(long_words, name.casefold()) and parts / 2 < max(numbers) <= parts:
            return parts
    return None


def _guess(name: str, numbers: list[int]) -> int:
    usual = (6, 24) if re.search(r"(bi|two|2)[-_ ]?m|wave", name, re.I) else (2, 4, 12)
    parts = next((n for n in usual if max(numbers) <= n), max(numbers))
    warn(
        f"`{name}` is taken to number {parts} equal parts of a year, which places them in figures "
        f"and exports. To confirm or change that, write `within_year: {{column: {name}, "
        f"parts: {parts}}}`."
    )
    return parts


def _review_unnumbered(columns: ModelColumns, name: str, levels: list[str]) -> None:
    settings = columns.settings
    assert settings.within_year is not None
    kinds = dict(settings.space.spatiotemporal).values() if settings.space else ()
    if settings.within_year.parts or {"ar1", "random-walk"} & set(kinds):
        with columns.loaded.at(SECTION, "within_year"):
            raise SpecError(
                f"`{name}` is {listing(levels, 4)}, which does not say in what order they come. "
                "Number them from 1 with `recode`."
            )
    note(f"The parts of a year stand in the order {listing(levels, 12)}. Number them to set it.")


def _review_fishing_year(columns: ModelColumns, name: str) -> None:
    steps = [step.fishing_year for step in columns.loaded.spec.prepare if step.fishing_year]
    if any(name_key(step.into) == name_key(columns.year) for step in steps):
        warn(
            f"`{columns.year}` is a fishing year, so `{name}` must count from its start, and not "
            "from January, or the steps are out of order."
        )
