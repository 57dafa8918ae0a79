"""Catches that come as individual fish, or as numbers at length."""

import math
from dataclasses import dataclass

import numpy as np
import pandas as pd

from fishidx.base.arrays import Floats, Ints, Mask
from fishidx.base.bins import round_width
from fishidx.base.errors import SpecError
from fishidx.base.labels import codes_of, find_labels, level_values
from fishidx.base.messages import warn
from fishidx.base.text import plural, ticked
from fishidx.spec.settings.sources import Lengths
from fishidx.tables.table import Table

_UNKNOWN, _TOO_SMALL = -2, -1


@dataclass(frozen=True)
class Fish:
    trip: Ints
    species: Ints
    amount: Floats
    length: Floats
    size: Ints  # the position of the size class
    classes: list[str]
    width: float | None

    def rows_of(self, species: int, size: str | None) -> Mask:
        own = self.species == species
        return own & (self.size == self.classes.index(size)) if size else own

    def warn_of_unclassified(self, species: int, target: str) -> None:
        if count := np.nansum(self.amount[(self.species == species) & (self.size == _UNKNOWN)]):
            warn(
                f"`{target}` leaves out {count:g} fish that have no size class, for lack of a "
                "length or of the sex that decides it."
            )


def read_fish(table: Table, settings: Lengths, trip: Ints, species: Ints, amount: Floats) -> Fish:
    length = table.measurements(settings.column)
    table.refuse(length <= 0, f"`{settings.column}` is not positive", ". Correct the lengths.")
    size = _size_classes(table, settings, length) if settings.classes else np.zeros(len(table), int)
    return Fish(trip, species, amount, length, size, list(settings.classes), settings.width)


def _size_classes(table: Table, settings: Lengths, length: Floats) -> Ints:
    """A fish of unknown sex gets a class where every sex's limits agree on it."""
    by_sex = [limit for limit in settings.classes.values() if isinstance(limit, dict)]
    sexes = list(by_sex[0]) if by_sex else [""]
    if not sexes or any(set(limit) != set(sexes) for limit in by_sex):
        raise SpecError("every size class with limits by sex must list the same sexes.")
    limits = [
        [v[sex] if isinstance(v, dict) else v for v in settings.classes.values()] for sex in sexes
    ]
    if (np.diff(limits) <= 0).any():
        raise SpecError("list the size classes from the smallest up, each with its least length.")
    options = np.array([np.searchsorted(own, length, side="right") - 1 for own in limits])
    size = np.where((options == options[0]).all(axis=0), options[0], _UNKNOWN)
    if by_sex and settings.sex:
        codes, labels = codes_of(table.column(settings.sex))
        if (find_labels(sexes, labels) < 0).all():
            raise SpecError(f"`{settings.sex}` holds {ticked(labels)}, and not {ticked(sexes)}.")
        sex = np.append(find_labels(labels, sexes), -1)[codes]
        size = np.where(sex >= 0, options[sex, np.arange(len(sex))], size)
    if small := int((size == _TOO_SMALL).sum()):
        warn(f"{table.name}: {plural(small, 'row')} lie below the smallest size class.")
    return np.where(np.isnan(length), _UNKNOWN, size)


def length_tables(fish: Fish, rows: Mask, years: pd.Series) -> dict[str, pd.DataFrame]:
    """Length frequencies and a summary by year. `years` is indexed by the trips in use."""
    frame = pd.DataFrame({"length": fish.length[rows], "n": fish.amount[rows]})
    frame["year"] = years.reindex(fish.trip[rows]).array
    frame = frame.dropna(subset=["year", "n"])
    measured = frame.dropna()
    width = fish.width or round_width(measured["length"].max() - measured["length"].min())
    bins = measured.assign(lower=np.floor(measured["length"] / width + 1e-9) * width)
    frequency = bins.groupby(["year", "lower"], observed=True)["n"].sum().reset_index()
    frequency.insert(2, "upper", frequency["lower"] + width)
    by_year = frame.groupby("year", observed=False)
    summary = pd.DataFrame([_summary(own) for _, own in by_year])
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
    return {"n_fish": fish["n"].sum(), "n_measured": n, **extremes, "mean": mean, "sd": sd}
