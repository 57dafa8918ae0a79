"""Many sets of paired catches at once: species in `calibrate`, replicates in `simulate`."""

from dataclasses import dataclass
from functools import cached_property
from typing import Any

import numpy as np

from fishidx.base.arrays import Floats, Ints, Mask, places_of

Sides = tuple[Floats, Floats]  # the old vessel's, and the new one's


def pick(sides: Sides | None, *where: Any) -> Sides | None:
    return sides and (sides[0][where], sides[1][where])


@dataclass(frozen=True)
class Rows:
    """The stations with any catch, of all the sets, in one list."""

    n_sets: int
    set: Ints
    station: Ints
    old: Floats
    new: Floats
    offset: Floats | None = None  # on the logit
    weight: Floats | None = None  # how often a resample holds the row

    def take(self, rows: Mask) -> "Rows":
        offset, weight = (
            None if values is None else values[rows] for values in (self.offset, self.weight)
        )
        return Rows(
            self.n_sets,
            self.set[rows],
            self.station[rows],
            self.old[rows],
            self.new[rows],
            offset,
            weight,
        )


@dataclass(frozen=True)
class Pairs:
    """Arrays of sets by stations. A station that is not `counted` has zeros, which mean nothing."""

    old: Floats
    new: Floats
    counted: Mask
    exposure: Sides | None = None  # effort times sampled fraction
    raised: Sides | None = None  # to the whole catch, and per unit of effort

    def at(self, stations: Mask) -> "Pairs":
        return self._pick(slice(None), stations)

    def of(self, sets: slice | Ints) -> "Pairs":
        return self._pick(sets)

    def _pick(self, *where: Any) -> "Pairs":
        sides = pick(self.exposure, *where), pick(self.raised, *where)
        return Pairs(self.old[where], self.new[where], self.counted[where], *sides)

    def __len__(self) -> int:
        return len(self.old)

    @cached_property
    def n_stations(self) -> Ints:
        return self.counted.sum(axis=1)

    @property
    def rates(self) -> tuple[Floats, Floats]:
        if self.raised or self.exposure is None:
            return self.raised or (self.old, self.new)
        return self.old / self.exposure[0], self.new / self.exposure[1]

    @property
    def n_both(self) -> Ints:
        return ((self.old > 0) & (self.new > 0)).sum(axis=1)

    @cached_property
    def rows(self) -> Rows:
        at = places_of(self.old + self.new != 0)
        offset = (
            None if self.exposure is None else np.log(self.exposure[1][at] / self.exposure[0][at])
        )
        return Rows(len(self), at[0], at[1], self.old[at], self.new[at], offset)

    @cached_property
    def status(self) -> np.ndarray:
        """`ok`, or why no estimator can give a factor."""
        return catch_status(self.old.any(axis=1), self.new.any(axis=1))


def catch_status(old: Mask, new: Mask) -> np.ndarray:
    return np.select([old & new, old, new], ["ok", "old_only", "new_only"], "no_catch").astype(
        object
    )


@dataclass(frozen=True)
class Estimate:
    """rho and its standard error for each set; NaN, with a status, where there is none."""

    rho: Floats
    se: Floats
    status: np.ndarray
    phi: Floats | float = np.nan

    def limits(self, z: float, symmetric: bool) -> tuple[Floats, Floats]:
        if symmetric:
            return np.maximum(self.rho - z * self.se, 0), self.rho + z * self.se
        spread = np.exp(np.minimum(z * self.se / self.rho, 700))
        return self.rho / spread, self.rho * spread


def estimate_from(
    rho: Floats, se_log: Floats, status: np.ndarray, phi: Floats | float = np.nan
) -> Estimate:
    ok = status == "ok"
    rho = np.where(ok, rho, np.nan)
    status = np.where(ok & np.isnan(se_log), "too_few_stations", status)
    return Estimate(rho, rho * se_log, status, np.where(ok, phi, np.nan))
