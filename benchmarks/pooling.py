"""Pooled against unpooled factors for rare species, on groups with a known truth."""

import numpy as np
import pandas as pd

from fishidx.base.arrays import Z_95
from fishidx.calibration.estimators.count_factors import beta_binomial_estimate
from fishidx.calibration.pooling import pool_factors
from fishidx.examples.trawl import related_species

GROUPS = 100


def rare_species(rng: np.random.Generator, spread: float) -> pd.DataFrame:
    pairs, rho, rare = related_species(rng, spread)
    return pool_factors(pairs, Z_95).assign(truth=rho, unpooled=beta_binomial_estimate(pairs).rho)[
        rare
    ]


def main() -> None:
    print(
        "| SD of log rho | Have an unpooled factor | RMSE unpooled | RMSE pooled | Pooled "
        "coverage |"
    )
    print("| --- | --- | --- | --- | --- |")
    rng = np.random.default_rng(1)
    for spread in (0.1, 0.3, 0.6, 1.0):
        every = pd.concat([rare_species(rng, spread) for _ in range(GROUPS)])
        both = every.dropna()
        result, pooled = (
            np.sqrt(np.mean(np.log(both[name] / both["truth"]) ** 2))
            for name in ("unpooled", "rho")
        )
        covered = every["truth"].between(every["lower"], every["upper"]).mean()
        print(
            f"| {spread} | {len(both) / len(every):.0%} | {result:.2f} | {pooled:.2f} | "
            f"{covered:.1%} |",
            flush=True,
        )


if __name__ == "__main__":
    main()
