"""What the methods that judge trips by the species present take and give."""

from dataclasses import dataclass, field

import numpy as np
import pandas as pd
from scipy import sparse

from fishidx.base.arrays import Floats, Mask
from fishidx.base.labels import codes_of, level_values


@dataclass(frozen=True)
class Occurrences:
    present: sparse.csc_array  # trips by species, 1 where caught
    species: list[str]
    hit: Mask  # the trips that caught the target
    target: int  # its column

    def counts(self) -> pd.DataFrame:
        trips, with_target = (self.present.T @ v for v in (np.ones(len(self.hit)), 1.0 * self.hit))
        counts = {"trips": trips.astype(int), "trips_with_target": with_target.astype(int)}
        return pd.DataFrame({"species": self.species, **counts})


@dataclass(frozen=True)
class TripSelection:
    kept: Mask
    tables: dict[str, pd.DataFrame]
    probability: Floats | None = field(default=None)


def two_by_two(kept: Mask, hit: Mask) -> dict[str, int]:
    return {
        "n": len(kept),
        "kept_positive": int((kept & hit).sum()),
        "kept_zero": int((kept & ~hit).sum()),
        "dropped_positive": int((~kept & hit).sum()),
        "dropped_zero": int((~kept & ~hit).sum()),
    }


def kept_by_year(year: pd.Series, kept: np.ndarray, hit: np.ndarray) -> pd.DataFrame:
    codes, years = codes_of(year)
    counts = {
        "n": np.ones(len(kept), bool),
        "n_positive": hit,
        "n_kept": kept,
        "n_kept_positive": kept & hit,
    }
    table = pd.DataFrame(counts).groupby(codes).sum()
    labels = [*level_values(years), None]
    table.insert(
        0,
        "year",
        pd.Series(
            [labels[code] for code in table.index],
            table.index,
            dtype=None if codes.min() >= 0 else object,
        ),
    )
    return table.assign(prop_kept=table["n_kept"] / table["n"]).reset_index(drop=True)
