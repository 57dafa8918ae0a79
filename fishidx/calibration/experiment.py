"""A paired-tow experiment, as its estimators see it."""

from dataclasses import dataclass, replace

import numpy as np
import pandas as pd

from fishidx.base.arrays import Floats, Ints, Mask
from fishidx.calibration.pairs import FactorEstimate, Pairs, Sides, pick

ALL = "all"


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
        return {name: at for each in self.partitions for name, at in each.groups().items()}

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

    def estimate_table(self, estimate: FactorEstimate, z: float, **labels: object) -> pd.DataFrame:
        """Only the ratio estimator has a symmetric confidence interval."""
        estimate = estimate.without_extremes()
        lower, upper = estimate.interval(z, symmetric=labels["estimator"] == "ratio")
        numbers = {"rho": estimate.rho, "se": estimate.se, "lower": lower, "upper": upper}
        return self.table(**labels, **numbers, phi=estimate.phi, status=estimate.status)


def species_and_group(table: pd.DataFrame) -> pd.Series:
    return table["species"] + (", " + table["group"]).where(table["group"] != ALL, "")


def aicc(loglik: Floats | float, k: Ints | int, n: Ints | int) -> Floats:
    """-2 loglik + 2 k n / (n - k - 1), and NaN where there are too few observations for it."""
    spare = np.asarray(n - k - 1, dtype=float)
    return -2 * loglik + 2 * k * n / np.where(spare > 0, spare, np.nan)
