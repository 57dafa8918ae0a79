"""From a row for each vessel, station, species and length to the arrays that estimators take."""

import numpy as np
import pandas as pd

from fishidx.base.arrays import NEW, OLD, Floats, Ints, ratio
from fishidx.calibration.pairs import Pairs, Rows, Sides
from fishidx.calibration.raising.exposure import Sampling


class Totals:
    """`rows` has those four columns, with -1 for no species, and count, weight, effort, sampled."""

    def __init__(self, rows: pd.DataFrame, n_species: int, has_exposure: bool) -> None:
        self.has_exposure, self.sampling = has_exposure, Sampling(rows)
        # Some tables show an effort of 0 beside a catch of 0.
        by_tow = rows["effort"].where(rows["effort"] > 0).groupby([rows["vessel"], rows["station"]])
        self.effort = by_tow.mean().to_numpy().reshape(2, -1)
        self.shape = (2, n_species, self.effort.shape[1])
        rows = rows[rows["species"] >= 0]
        of_tow = self.effort[rows["vessel"], rows["station"]]
        self.rows = rows.assign(
            effort=np.where(rows["effort"] > 0, rows["effort"], of_tow),
            sampled=self.sampling.of_rows(rows),
        )

    def total(self, values: pd.Series | Floats) -> Floats:
        """Vessels by species by stations. No row is 0."""
        total = np.zeros(self.shape)
        where = tuple(self.rows[key].to_numpy() for key in ("vessel", "species", "station"))
        np.add.at(total, where, np.asarray(values))
        return total

    def weights(self) -> Floats:
        weight = self.rows["weight"]
        return self.total(weight.mask(weight.isna() & (self.rows["count"] == 0), 0))

    def whole(self, measured_only: bool = False, raised: bool = True) -> Floats:
        """The fish of each catch, or those of them that have a length."""
        rows = self.rows
        fish = rows["count"] / (rows["sampled"] if raised else 1)
        return self.total(fish.mask(rows["length"].isna() & measured_only, 0))

    def pairs(self) -> tuple[Pairs, Sides]:
        """The counts, and the share of each catch that was counted."""
        rows, counts = self.rows, self.total(self.rows["count"])
        counted = np.isfinite(counts).all(axis=0)
        counts = np.where(counted, counts, 0)
        sampled = self.sampling.of_catches(rows, counts, self.effort)
        whole = np.nan_to_num(rows["count"] / rows["sampled"])
        shares = np.where(counts > 0, ratio(counts, self.total(whole)), sampled)
        sides = []
        if self.has_exposure:
            listed = ratio(self.total(rows["effort"]), self.total(np.ones(len(rows))))
            exposure = sampled * np.where(np.isnan(listed), self.effort[:, None], listed)
            rates = self.total(whole / rows["effort"]) * counted
            sides = [(exposure[OLD], exposure[NEW]), (rates[OLD], rates[NEW])]
        return Pairs(counts[OLD], counts[NEW], counted, *sides), (shares[OLD], shares[NEW])

    def at_length(
        self, species: int, measured: Floats | None = None
    ) -> tuple[Rows, Ints, Floats, Floats]:
        """The rows with a catch, their places among the lengths, those, and the old one's rate.

        `measured` is vessels by stations: the share of each catch that the lengths account for. A
        station where that is not above 0 is left out.
        """
        rows = self.rows[(self.rows["species"] == species) & self.rows["length"].notna()]
        lengths = np.unique(rows["length"])
        if measured is not None:
            rows = rows[(measured[:, rows["station"]] > 0).all(axis=0)]
        keys = rows["station"] * len(lengths) + np.searchsorted(lengths, rows["length"])
        cells, cell = np.unique(keys, return_inverse=True)
        station, at = np.divmod(cells, max(len(lengths), 1))
        counts, exposure = np.zeros((2, len(cells))), np.full((2, len(cells)), np.nan)
        counts[rows["vessel"], cell] = rows["count"]
        exposure[rows["vessel"], cell] = rows["effort"] * rows["sampled"]
        caught = counts.sum(axis=0) > 0
        every = pd.DataFrame({"station": station, "species": species, "length": lengths[at]})
        for vessel, absent in enumerate(np.isnan(exposure)):
            sampled = self.sampling.at(vessel, every[absent], caught[absent])
            exposure[vessel, absent] = self.effort[vessel, station[absent]] * sampled
        exposure *= 1.0 if measured is None else measured[:, station]
        has_offset = self.has_exposure or measured is not None
        offset = np.log(exposure[NEW] / exposure[OLD]) if has_offset else None
        length_rows = Rows(
            1, np.zeros(len(cells), dtype=np.intp), station, counts[OLD], counts[NEW], offset
        )
        return length_rows.take(caught), at[caught], lengths, (counts[OLD] / exposure[OLD])[caught]
