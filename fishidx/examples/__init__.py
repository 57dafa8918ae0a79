"""Seeded generators of the synthetic data in sample_data/ and in the benchmarks."""

from pathlib import Path

import numpy as np
import pandas as pd

from fishidx.examples import bottom_survey, commercial, demo, recreational, sharks, shelf, trawl

SEED = 2008
_FISHERIES = (
    demo.longline,
    recreational.red_snapper,
    sharks.blacktip,
    commercial.king_mackerel,
    sharks.rod_and_reel,
    trawl.vessel_change,
    bottom_survey.exchange,
    shelf.moving_stock,
)


def sample_tables() -> dict[str, pd.DataFrame]:
    """Each table by name. `trend` holds every series' true abundance, with a mean of 1."""
    tables: dict[str, pd.DataFrame] = {}
    trends = []
    for number, fishery in enumerate(_FISHERIES):
        sample, abundance = fishery(np.random.default_rng([SEED, number]))
        tables |= sample
        for series, values in abundance.items():
            trend = (values / values.mean()).round(4)
            trends.append(pd.DataFrame({"series": series, "year": trend.index, "abundance": trend}))
    return tables | {"trend": pd.concat(trends, ignore_index=True)}


def sample_files() -> dict[str, str]:
    """The text of each file, by its name."""
    tables = sample_tables()
    texts = {name: table.to_csv(index=False, lineterminator="\n") for name, table in tables.items()}
    texts["exchange"] = "".join([texts.pop(kind) for kind in bottom_survey.RECORDS])
    return {f"synthetic_{name}.csv": text for name, text in texts.items()}


def write_samples(folder: Path) -> None:
    folder.mkdir(parents=True, exist_ok=True)
    for name, text in sample_files().items():
        (folder / name).write_text(text, encoding="utf-8", newline="\n")
