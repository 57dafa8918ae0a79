"""Catches that come as individual fish, or as numbers at length."""

import math
from dataclasses import dataclass

import numpy as np
import pandas as pd

from fishidx.base import syntax
from fishidx.base.arrays import Floats, Ints, Mask, round_width
from fishidx.base.errors import SpecError
from fishidx.base.labels import codes_of, find_labels, is_numeric, level_values
from fishidx.base.messages import warn
from fishidx.base.text import ticked
from fishidx.spec.settings.sources import Catches, Lengths
from fishidx.tables.table import Table

_UNKNOWN, _TOO_SMALL = -2, -1


@dataclass(frozen=True)
class FishRows:
    trip: Ints
    species: Ints
    amount: Floats
    measured: Floats  # the fish that were measured, of which `amount` may be a multiple


@dataclass(frozen=True)
class Fish(FishRows):
    length: Floats
    size: Ints  # the position of the size class
    table: Table
    settings: Lengths
    impossible: Mask

    def refuse_impossible(self, species: Ints | int) -> None:
        """Only the lengths of the species in use matter."""
        rows, name = self.impossible & np.isin(self.species, species), self.settings.column
        self.table.refuse(rows, f"`{name}` is not positive", ". Correct the lengths.")

    def rows_of(self, species: int, size: str | None) -> Mask:
        of_species, classes = self.species == species, list(self.settings.classes)
        return of_species & (self.size == classes.index(size)) if size else of_species

    def warn_of_small(self, species: int) -> None:
        if (rows := (self.species == species) & (self.size == _TOO_SMALL)).any():
            table = self.table
            warn(f"{table.name}: {table.describe(rows)} lie below the smallest size class.")

    def warn_of_unclassified(self, species: int, target: str) -> None:
        if count := np.nansum(self.amount[(self.species == species) & (self.size == _UNKNOWN)]):
            warn(
                f"`{target}` leaves out {count:g} fish that have no size class, for lack of a "
                "length or of the sex that decides it."
            )


def read_fish(table: Table, settings: Lengths, rows: FishRows, zero_is_a_class: bool) -> Fish:
    length = table.measurements(settings.column)
    size = _size_classes(table, settings, length) if settings.classes else np.zeros(len(table), int)
    impossible = length < 0 if zero_is_a_class else length <= 0
    lengths = {"length": length, "size": size, "impossible": impossible}
    return Fish(**vars(rows), **lengths, table=table, settings=settings)


def fish_measured(table: Table, settings: Catches, amounts: Floats, catch: list[Ints]) -> Floats:
    """Each row's measured fish, or NaN. `catch` tells the species of each trip apart.

    In `count * factor` the count is whole, and differs between the lengths of one catch.
    """
    assert settings.length is not None
    if settings.length.measured:
        return table.measurements(settings.length.measured)
    options = [amounts]
    if settings.amount and not table.find(settings.amount):
        tree = syntax.parse(settings.amount)
        if isinstance(tree, syntax.Apply) and tree.head in "*/":
            names = syntax.names(tree)
            options = [table.numbers(name) for name in names if is_numeric(table.column(name))]
    whole = [values for values in options if not np.nan_to_num(values % 1).any()]
    distinct = [pd.Series(values).groupby(catch).nunique().mean() for values in whole]
    return whole[int(np.argmax(distinct))] if whole else np.full(len(table), np.nan)


def _size_classes(table: Table, settings: Lengths, length: Floats) -> Ints:
    """A fish of unknown sex gets a class where the thresholds of all sexes agree on it."""
    by_sex = [limit for limit in settings.classes.values() if isinstance(limit, dict)]
    sexes = list(by_sex[0]) if by_sex else [""]
    if not sexes or any(set(limit) != set(sexes) for limit in by_sex):
        raise SpecError("every size class with limits by sex must list the same sexes.")
    least = settings.classes.values()
    limits = [[v[sex] if isinstance(v, dict) else v for v in least] for sex in sexes]
    if (np.diff(limits) <= 0).any():
        raise SpecError("list the size classes from the smallest up, each with its least length.")
    options = np.array([np.searchsorted(limit, length, side="right") - 1 for limit in limits])
    size = np.where((options == options[0]).all(axis=0), options[0], _UNKNOWN)
    if by_sex and settings.sex:
        codes, labels = codes_of(table.column(settings.sex))
        if (find_labels(sexes, labels) < 0).all():
            raise SpecError(f"`{settings.sex}` holds {ticked(labels)}, and not {ticked(sexes)}.")
        sex = np.append(find_labels(labels, sexes), -1)[codes]
        size = np.where(sex >= 0, options[sex, np.arange(len(sex))], size)
    return np.where(np.isnan(length), _UNKNOWN, size)


def length_tables(fish: Fish, rows: Mask, years: pd.Series) -> dict[str, pd.DataFrame]:
    """Length frequencies and a summary by year. `years` is indexed by the trips in use."""
    frame = pd.DataFrame({"length": fish.length[rows], "n": fish.amount[rows]})
    frame = frame.assign(measured=fish.measured[rows], year=years.reindex(fish.trip[rows]).array)
    frame = frame.dropna(subset=["year", "n"])
    measured = frame.dropna(subset="length")
    width = fish.settings.width or round_width(measured["length"].max() - measured["length"].min())
    bins = measured.assign(lower=np.floor(measured["length"] / width + 1e-9) * width)
    frequency = bins.groupby(["year", "lower"], observed=True)["n"].sum().reset_index()
    frequency.insert(2, "upper", frequency["lower"] + width)
    by_year = frame.groupby("year", observed=False)
    summary = pd.DataFrame([_summary(of_year) for _, of_year in by_year])
    summary.insert(0, "n_trips", years.value_counts(sort=False).to_numpy())
    labels = dict(zip(years.cat.categories, level_values(years.cat.categories), strict=True))
    summary.insert(0, "year", list(labels.values()))
    frequency["year"] = [labels[year] for year in frequency["year"]]
    return {"length_frequency": frequency, "length_summary": summary}


def _summary(fish: pd.DataFrame) -> dict[str, float]:
    measured = fish[fish["length"].notna() & (fish["n"] > 0)]
    length, weight = measured["length"], measured["n"]
    n = weight.sum()
    mean = length @ weight / n if n else np.nan
    sd = math.sqrt((length - mean) ** 2 @ weight / (n - 1)) if n > 1 else np.nan
    extremes = {"min": length.min(), "max": length.max()}
    counts = {"n_fish": fish["n"].sum(), "n_measured": measured["measured"].sum(skipna=False)}
    return {**counts, **extremes, "mean": mean, "sd": sd}
