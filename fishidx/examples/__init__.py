"""Seeded generators of the synthetic data in sample_data/ and in the benchmarks."""

from pathlib import Path

import numpy as np
import pandas as pd

from fishidx.examples import commercial, demo, recreational, sharks, shelf, trawl

SEED = 2008
_FISHERIES = (
    demo.longline,
    recreational.red_snapper,
    sharks.blacktip,
    commercial.king_mackerel,
    sharks.rod_and_reel,
    trawl.vessel_change,
    shelf.moving_stock,
)


def sample_tables(seed: int = SEED) -> dict[str, pd.DataFrame]:
    """Each table by name. `trend` holds every series' true abundance, with a mean of 1."""
    tables: dict[str, pd.DataFrame] = {}
    trends = []
    for number, fishery in enumerate(_FISHERIES):
        own, abundance = fishery(np.random.default_rng([seed, number]))
        tables |= own
        for series, values in abundance.items():
            trend = (values / values.mean()).round(4)
            trends.append(
                pd.DataFrame({"series": series, "year": trend.index, "abundance": trend.to_numpy()})
            )
    return tables | {"trend": pd.concat(trends, ignore_index=True)}


def write_samples(folder: Path) -> None:
    folder.mkdir(parents=True, exist_ok=True)
    for name, table in sample_tables().items():
        table.to_csv(
            folder / f"synthetic_{name}.csv", index=False, lineterminator="\n", encoding="utf-8"
        )
