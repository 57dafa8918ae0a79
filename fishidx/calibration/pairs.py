"""Many sets of paired catches at once: species in `calibrate`, replicates in `simulate`."""

from dataclasses import dataclass, replace
from functools import cached_property
from typing import Any

import numpy as np
from scipy import special

from fishidx.base.arrays import Floats, Ints, Mask, places_of, sum_by

Sides = tuple[Floats, Floats]  # the old vessel's, and the new one's
# No two survey trawls differ by this much. Such a number only says that one of them caught none.
_EXTREME = 1e3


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
        arrays: dict[str, Any] = {k: v[rows] for k, v in vars(self).items() if np.ndim(v)}
        return replace(self, **arrays)

    def expected_shares(self, rho: Floats) -> Floats:
        """The new vessel's share of each row's catch, given each set's factor."""
        return special.expit(np.log(rho)[self.set] + (0 if self.offset is None else self.offset))

    def any_by(self, values: Floats, group: Ints | int = 0, n_groups: int = 1) -> Mask:
        """Sets by groups: whether any of the rows there has a value above 0."""
        totals = sum_by(self.set * n_groups + group, values, self.n_sets * n_groups)
        return totals.reshape(-1, n_groups) > 0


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
        exposure = pick(self.exposure, *at)
        offset = None if exposure is None else np.log(exposure[1] / exposure[0])
        return Rows(len(self), at[0], at[1], self.old[at], self.new[at], offset)

    @cached_property
    def status(self) -> np.ndarray:
        """`ok`, or why no estimator can give a factor."""
        return catch_status(self.old.any(axis=1), self.new.any(axis=1))


def catch_status(old: Mask, new: Mask) -> np.ndarray:
    status = np.select([old & new, old, new], ["ok", "old_only", "new_only"], "no_catch")
    return status.astype(object)


@dataclass(frozen=True)
class FactorEstimate:
    """rho and its standard error for each set; NaN, with a status, where there is none."""

    rho: Floats
    se: Floats
    status: np.ndarray
    phi: Floats | float = np.nan

    def interval(self, z: float, symmetric: bool) -> tuple[Floats, Floats]:
        """The confidence interval: rho +- z se, or else rho exp(+- z se / rho)."""
        if symmetric:
            return np.maximum(self.rho - z * self.se, 0), self.rho + z * self.se
        factor = np.exp(np.minimum(z * self.se / self.rho, 700))
        return self.rho / factor, self.rho * factor

    def without_extremes(self) -> "FactorEstimate":
        extreme = (self.rho > _EXTREME) | (self.rho < 1 / _EXTREME)
        rho, se = np.where(extreme, np.nan, [self.rho, self.se])
        return FactorEstimate(rho, se, np.where(extreme, "extreme", self.status), self.phi)


def estimate_from(
    rho: Floats, se_log: Floats, status: np.ndarray, phi: Floats | float = np.nan
) -> FactorEstimate:
    ok = status == "ok"
    rho = np.where(ok, rho, np.nan)
    status = np.where(ok & np.isnan(se_log), "too_few_stations", status)
    return FactorEstimate(rho, rho * se_log, status, np.where(ok, phi, np.nan))
