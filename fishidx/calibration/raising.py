"""From the counted fish to whole catches per unit of effort, as the arrays that estimators take.

A count's exposure is the tow's effort times the fraction counted. A zero from a tenth of a catch
says less than a zero from all of it, but a table has no row, or no fraction, for fish that were not
seen. The fraction then follows from the vessel's other rows.
"""

import numpy as np
import pandas as pd

from fishidx.base.arrays import NEW, OLD, Floats, Ints, Mask, ratio
from fishidx.calibration.pairs import Pairs, Rows, Sides

# What a vessel's way of subsampling may depend on, the simplest first.
_SCHEMES: tuple[list[str], ...] = (
    [],
    ["length"],
    ["species"],
    ["species", "length"],
    ["station"],
    ["station", "length"],
    ["station", "species"],
)
_CATCH = ["station", "species"]


class Fractions:
    """Of one vessel. `rows` has station, species (-1 for none), length and sampled."""

    def __init__(self, rows: pd.DataFrame) -> None:
        rows = rows.loc[rows["sampled"] > 0, [*_CATCH, "length", "sampled"]]
        rows = rows.astype({"station": np.intp, "species": np.intp}).assign(every=0)
        self.empty_tows = rows[rows["species"] < 0].groupby("station")["sampled"].mean()
        self.rows = rows[rows["species"] >= 0]
        self.scheme = next((keys for keys in _SCHEMES if self._depends_only_on(keys)), None)

    def _depends_only_on(self, keys: list[str]) -> bool:
        """It must also have been put to the test, by a fraction that stands on several rows."""
        groups = self.rows.groupby(keys or ["every"], dropna=False)["sampled"]
        low, high, n = groups.min(), groups.max(), groups.size()
        return bool((low == high).all() and (not keys or ((n > 1) & (low < 1)).any()))

    def at(self, cells: pd.DataFrame) -> tuple[Floats, Mask]:
        """The fraction of each cell, and where the table leaves it in doubt."""
        cells = cells.astype({"station": np.intp, "species": np.intp}).assign(every=0)
        fractions = cells["station"].map(self.empty_tows).to_numpy(float, copy=True)
        doubt = np.zeros(len(cells), dtype=bool)
        for guess in (self._by_scheme, self._by_nearest_length, self._by_other_species):
            if (unknown := np.isnan(fractions)).any() and len(self.rows):
                fractions[unknown], doubt[unknown] = guess(cells[unknown])
        return np.nan_to_num(fractions, nan=1.0), doubt

    def _by_scheme(self, cells: pd.DataFrame) -> tuple[Floats, Mask]:
        if self.scheme is None:
            return np.full(len(cells), np.nan), False
        keys = [key for key in self.scheme if key != "length"] or ["every"]
        if "length" in self.scheme:
            return self._nearest(cells, keys, "nearest"), False
        known = self.rows.drop_duplicates(keys)[[*keys, "sampled"]]
        return cells[keys].merge(known, how="left", on=keys)["sampled"].to_numpy(), False

    def _by_nearest_length(self, cells: pd.DataFrame) -> tuple[Floats, Mask]:
        """In doubt between two size classes that were sampled differently."""
        below, above = (self._nearest(cells, _CATCH, side) for side in ("backward", "forward"))
        return self._nearest(cells, _CATCH, "nearest"), np.abs(below - above) > 0

    def _nearest(self, cells: pd.DataFrame, keys: list[str], side: str) -> Floats:
        fractions, measured = np.full(len(cells), np.nan), cells["length"].notna().to_numpy()
        sought = cells.loc[measured, [*keys, "length"]].assign(at=np.flatnonzero(measured))
        known = self.rows[[*keys, "length", "sampled"]].dropna()
        left, right = (t.astype({"length": float}).sort_values("length") for t in (sought, known))
        matched = pd.merge_asof(left, right, on="length", by=keys, direction=side)
        fractions[matched["at"]] = matched["sampled"]
        return fractions

    def _by_other_species(self, cells: pd.DataFrame) -> tuple[Floats, Mask]:
        """Species are subsampled one by one, unless those of a tow share one fraction."""
        sharing = self.rows[self.rows["sampled"] < 1].groupby(["station", "sampled"])["species"]
        shared = (sharing.nunique() > 1).groupby("station").any()
        by_tow = self.rows.groupby("station")["sampled"]
        whole = by_tow.min().where(by_tow.nunique() == 1)
        is_shared = cells["station"].isin(shared.index[shared]).to_numpy()
        fractions = np.where(is_shared, cells["station"].map(whole), np.nan)
        return fractions, is_shared & np.isnan(fractions)


class Sampling:
    """`rows` has vessel, station, species, length, count and sampled."""

    def __init__(self, rows: pd.DataFrame) -> None:
        of_vessels = [rows[rows["vessel"] == vessel] for vessel in (OLD, NEW)]
        self.vessels = [Fractions(of_vessel) for of_vessel in of_vessels]
        self.subsampled = [(of_vessel["sampled"] < 1).any() for of_vessel in of_vessels]
        self.in_doubt: set[int] = set()  # stations

    def at(self, vessel: int, cells: pd.DataFrame, matters: Mask = True) -> Floats:
        if not (self.subsampled[vessel] and len(cells)):
            return np.ones(len(cells))
        fractions, doubt = self.vessels[vessel].at(cells)
        self.in_doubt |= set(cells.loc[doubt & matters, "station"])
        return fractions

    def of_rows(self, rows: pd.DataFrame) -> Floats:
        """Each row's own fraction, or else the one that follows from the others."""
        sampled = rows["sampled"].where(rows["sampled"] > 0).to_numpy(float, copy=True)
        for vessel in (OLD, NEW):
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
        catch_rate = (counts / fractions / efforts).sum(axis=(1, 2), keepdims=True)
        if not catch_rate.any():
            return fractions.mean(axis=2)
        fish = counts.sum(axis=0) / (catch_rate * fractions * efforts).sum(axis=0)
        fish = np.where(fish.any(axis=1, keepdims=True), fish, fish.sum(axis=0))
        return (fractions * fish).sum(axis=2) / fish.sum(axis=1)


class Totals:
    """`rows` has the columns that `Sampling` takes, with -1 for no species; and weight, effort."""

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
        length_rows = Rows(1, np.zeros_like(station), station, counts[OLD], counts[NEW], offset)
        return length_rows.take(caught), at[caught], lengths, (counts[OLD] / exposure[OLD])[caught]
