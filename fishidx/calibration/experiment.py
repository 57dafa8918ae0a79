"""A paired-tow experiment, as its estimators see it."""

from dataclasses import dataclass, replace

import numpy as np
import pandas as pd

from fishidx.base.arrays import Floats, Ints, Mask
from fishidx.calibration.pairs import Estimate, Pairs, Sides, pick

ALL = "all"
# No two survey trawls differ by this much. Such a number only says that one of them caught none.
_EXTREME = 1e3


@dataclass(frozen=True)
class Partition:
    codes: Ints  # of each station
    names: list[str]

    def groups(self) -> dict[str, Mask]:
        return {name: self.codes == i for i, name in enumerate(self.names)}


@dataclass(frozen=True)
class Experiment:
    species: list[str]
    counts: Pairs
    weights: Sides | None  # of the counted fish, species by stations
    partitions: list[Partition]  # all stations first, then each finer one
    seasons: list[str]  # the groups of the finest partition that can have factors of their own
    covariates: pd.DataFrame  # a row for each station
    sampled: Sides  # the share of each catch that was counted

    def groups(self) -> dict[str, Mask]:
        return {
            name: of_group
            for partition in self.partitions
            for name, of_group in partition.groups().items()
        }

    def of(self, species: slice | Ints) -> "Experiment":
        return replace(
            self,
            species=np.array(self.species, dtype=object)[species].tolist(),
            counts=self.counts.of(species),
            weights=pick(self.weights, species),
            sampled=(self.sampled[0][species], self.sampled[1][species]),
        )

    def table(self, **columns: object) -> pd.DataFrame:
        """A row for each species."""
        return pd.DataFrame({"species": self.species, **columns})


def without_extremes(estimate: Estimate) -> Estimate:
    extreme = (estimate.rho > _EXTREME) | (estimate.rho < 1 / _EXTREME)
    rho, se = (np.where(extreme, np.nan, values) for values in (estimate.rho, estimate.se))
    return Estimate(rho, se, np.where(extreme, "extreme", estimate.status), estimate.phi)


def estimate_columns(estimate: Estimate, z: float, symmetric: bool = False) -> dict[str, object]:
    estimate = without_extremes(estimate)
    lower, upper = estimate.limits(z, symmetric)
    numbers = {"rho": estimate.rho, "se": estimate.se, "lower": lower, "upper": upper}
    return {**numbers, "phi": estimate.phi, "status": estimate.status}


def aicc(loglik: Floats | float, k: Ints | int, n: Ints | int) -> Floats:
    """NaN where there are too few observations for it."""
    spare = np.asarray(n - k - 1, dtype=float)
    return -2 * loglik + 2 * k * n / np.where(spare > 0, spare, np.nan)
