"""How much of the sea each count stands for: the tow's effort times the fraction counted."""

import numpy as np
import pandas as pd

from fishidx.base.arrays import Floats, Mask
from fishidx.calibration.raising.fractions import Fractions


class Sampling:
    """`rows` has vessel, station, species, length, count and sampled."""

    def __init__(self, rows: pd.DataFrame) -> None:
        self.vessels = [Fractions(rows[rows["vessel"] == vessel]) for vessel in (0, 1)]
        self.subsampled = [
            bool((rows.loc[rows["vessel"] == v, "sampled"] < 1).any()) for v in (0, 1)
        ]
        self.in_doubt: set[int] = set()  # stations

    def at(self, vessel: int, cells: pd.DataFrame, matters: Mask = True) -> Floats:
        if not (self.subsampled[vessel] and len(cells)):
            return np.ones(len(cells))
        exposure, doubt = self.vessels[vessel].at(cells)
        self.in_doubt |= set(cells.loc[doubt & matters, "station"])
        return exposure

    def of_rows(self, rows: pd.DataFrame) -> Floats:
        """Each row's own fraction, or else the one that follows from the others."""
        sampled = rows["sampled"].where(rows["sampled"] > 0).to_numpy(float, copy=True)
        for vessel in (0, 1):
            lacking = np.isnan(sampled) & (rows["vessel"] == vessel).to_numpy()
            sampled[lacking] = self.at(vessel, rows[lacking], matters=False)
        return sampled

    def of_catches(self, rows: pd.DataFrame, counts: Floats, effort: Floats) -> Floats:
        """Vessels by species by stations: one fraction for each whole catch."""
        sampled, caught = np.ones(counts.shape), counts.sum(axis=0) > 0
        for vessel in (v for v in (0, 1) if self.subsampled[v]):
            of_vessel = rows[rows["vessel"] == vessel]
            listed = of_vessel.groupby(["species", "station"])["sampled"].mean()
            sampled[vessel] = np.nan
            sampled[vessel][tuple(listed.index.get_level_values(i) for i in (0, 1))] = listed
            absent = np.nonzero(np.isnan(sampled[vessel]))
            cells = pd.DataFrame({"species": absent[0], "station": absent[1], "length": np.nan})
            sampled[vessel][absent] = self.at(vessel, cells, caught[absent])
        varying = rows.groupby(["species", "station", "vessel"])["sampled"].nunique() > 1
        for species in varying.index[varying].get_level_values("species").unique():
            sampled[:, species] = self._over_lengths(rows[rows["species"] == species], effort)
        return sampled

    def _over_lengths(self, rows: pd.DataFrame, effort: Floats) -> Floats:
        """The share of each catch that is counted, where that depends on the lengths in it.

        The lengths are those of both vessels together. A vessel's own would make the share depend
        on which fish it happened to count, and that biases a model of the counts.
        """
        rows, n_stations = rows.dropna(subset=["length", "count"]), effort.shape[1]
        lengths, at = np.unique(rows["length"], return_inverse=True)
        every = pd.MultiIndex.from_product(
            [range(n_stations), rows["species"].unique(), lengths],
            names=["station", "species", "length"],
        ).to_frame(index=False)
        shape, where = (2, n_stations, len(lengths)), (rows["vessel"], rows["station"], at)
        fractions = np.reshape([self.at(v, every, matters=False) for v in (0, 1)], shape)
        counts, efforts = np.zeros(shape), effort[:, :, None]
        fractions[where], counts[where] = rows["sampled"], rows["count"]
        power = (counts / fractions / efforts).sum(axis=(1, 2), keepdims=True)
        if not power.any():
            return fractions.mean(axis=2)
        fish = counts.sum(axis=0) / (power * fractions * efforts).sum(axis=0)
        fish = np.where(fish.any(axis=1, keepdims=True), fish, fish.sum(axis=0))
        return (fractions * fish).sum(axis=2) / fish.sum(axis=1)
