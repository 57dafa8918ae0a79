"""From the rows of paired tows to the arrays that the calibration estimators take."""

import numpy as np
import pandas as pd

from fishidx.arrays import Floats, Mask, ratio
from fishidx.calibration.experiment import ALL, Experiment, Partition
from fishidx.calibration.exposure import Sampling
from fishidx.calibration.length import LengthData
from fishidx.calibration.mean_weight import weighed
from fishidx.calibration.pairs import Pairs, Rows, Sides
from fishidx.commands.tows import NEW, OLD, Tows
from fishidx.errors import DataError, SpecError
from fishidx.labels import as_factor, find_labels, natural_order
from fishidx.messages import warn
from fishidx.models.formula import Formula, columns_of, parse_formula
from fishidx.spec.calibrate import Length, LengthWeight
from fishidx.text import listing, name_key, plural, suggest

_CURVES = ("1", "`{}`", "ns(`{}`, 2)", "ns(`{}`, 3)", "ns(`{}`, 4)")


class Assembler:
    def __init__(self, tows: Tows) -> None:
        self.tows, self.settings = tows, tows.settings
        self.effort = self._effort_of_each_tow()
        rows = tows.rows[tows.rows["species"] >= 0]
        self.sampling = Sampling(tows.rows)
        self.rows = rows.assign(effort=self._effort(rows), sampled=self._sampled(rows))
        self.has_exposure = bool(self.settings.effort or self.settings.sampled)

    def _effort_of_each_tow(self) -> Floats:
        """Vessels by stations. Some tables show an effort of 0 beside a catch of 0."""
        rows = self.tows.rows
        effort = rows["effort"].where(rows["effort"] > 0)
        by_tow = effort.groupby([rows["vessel"], rows["station"]])
        lacking = by_tow.transform("max").isna() | (effort.isna() & (rows["count"] > 0))
        self.tows.refuse(
            lacking,
            "a tow's effort is 0 or missing",
            "Correct it, or leave the stations out with `keep`.",
        )
        if self.settings.vessel:
            twice = by_tow.transform("max") > by_tow.transform("min") * (1 + 1e-6)
            self.tows.refuse(
                twice,
                "a vessel has two efforts, so two tows,",
                "Add to `station` the column that tells the tows apart.",
            )
        return by_tow.mean().to_numpy().reshape(2, -1)

    def _effort(self, rows: pd.DataFrame) -> Floats:
        return np.where(
            rows["effort"] > 0, rows["effort"], self.effort[rows["vessel"], rows["station"]]
        )

    def _sampled(self, rows: pd.DataFrame) -> Floats:
        every = self.tows.rows
        lacking = ~(every["sampled"] > 0) & (every["count"] > 0)
        self.tows.refuse(
            lacking, "a sampled fraction is 0 or missing", "Write 1 where all was counted."
        )
        return self.sampling.of_rows(rows)

    def warn_of_fractions(self) -> None:
        if stations := sorted(self.sampling.in_doubt):
            warn(
                f"At {plural(len(stations), 'station')} ({listing(self.tows.names[stations])}) a "
                "vessel has no row for some fish that the other caught, and its other rows do not "
                "tell what fraction was sampled. That of the nearest length is used, or else 1. "
                "Add the rows, with a count of 0 and their fraction."
            )

    def _total(self, values: pd.Series | Floats) -> Floats:
        """Vessels by species by stations. No row is 0."""
        total = np.zeros((2, len(self.tows.species), self.tows.n_stations))
        np.add.at(
            total,
            tuple(self.rows[key].to_numpy() for key in ("vessel", "species", "station")),
            np.asarray(values),
        )
        return total

    def experiment(self) -> Experiment:
        counts = self._total(self.rows["count"])
        counted = np.isfinite(counts).all(axis=0)
        weights = None
        if self.settings.weight:
            weights = self._total(
                self.rows["weight"].mask(self.rows["weight"].isna() & (self.rows["count"] == 0), 0)
            )
            self._warn_of_weights(counts, weights, counted)
        counts = np.where(counted, counts, 0)
        sampled = self.sampling.of_catches(self.rows, counts, self.effort)
        pairs = Pairs(counts[OLD], counts[NEW], counted, *self._exposure(counts, sampled, counted))
        both = None if weights is None else (weights[OLD], weights[NEW])
        raised = self._total(np.nan_to_num(self.rows["count"] / self.rows["sampled"]))
        counted_shares = np.where(counts > 0, ratio(counts, raised), sampled)
        return Experiment(
            self.tows.species,
            pairs,
            both,
            *self._partitions(),
            self._covariates(),
            (counted_shares[OLD], counted_shares[NEW]),
        )

    def _exposure(self, counts: Floats, sampled: Floats, counted: Mask) -> list[Sides]:
        """Effort times fraction, and the raised catch per unit of effort."""
        if not self.has_exposure:
            return []
        rows = self.rows
        listed = ratio(self._total(rows["effort"]), self._total(np.ones(len(rows))))
        exposure = sampled * np.where(np.isnan(listed), self.effort[:, None], listed)
        rates = (
            self._total(np.nan_to_num(rows["count"] / rows["sampled"] / rows["effort"])) * counted
        )
        return [(exposure[OLD], exposure[NEW]), (rates[OLD], rates[NEW])]

    def _warn_of_weights(self, counts: Floats, weights: Floats, counted: Mask) -> None:
        for problem, tows in (
            ("have a weight without a count", (weights > 0) & ~(counts > 0)),
            ("have a count and no weight above 0", (counts > 0) & ~weighed(counts, weights)),
        ):
            if tows.any():
                each = [
                    f"{name} ({n})"
                    for name, n in zip(self.tows.species, tows.sum(axis=(0, 2)), strict=True)
                    if n
                ]
                warn(
                    f"{tows.sum():,} catches {problem}, and are left out of the mean weight: "
                    f"{listing(each, 20)}."
                )
        if not counted.all():
            warn(
                "Where a catch was weighed and not counted, its station is left out for that "
                f"species ({plural((~counted).sum(), 'case')})."
            )

    def _partitions(self) -> tuple[list[Partition], list[str]]:
        names = pd.Series([""] * self.tows.n_stations, dtype=object)
        partitions, seasons = [Partition(np.zeros(len(names), dtype=np.intp), [ALL])], list[str]()
        for depth, column in enumerate(self.settings.groups):
            labels = as_factor(self.tows.by_station(column)).astype(object)
            blank = labels.isna()
            if depth == 0:
                unnamed = (blank | (labels == ALL)).to_numpy()[self.tows.rows["station"]]
                self.tows.refuse(
                    unnamed,
                    f"`{column}` is missing or `{ALL}`",
                    "Give each station a group with another name.",
                )
            names = names.where(blank, (names + "/" if depth else "") + labels.fillna(""))
            order = sorted(set(names), key=natural_order)
            partitions.append(Partition(pd.Index(order).get_indexer(names), order))
            seasons = [name for name in order if name in set(names[~blank])]
        return partitions, seasons

    def _covariates(self) -> pd.DataFrame:
        table, columns = self.tows.table, {}
        for name in self.settings.covariates:
            self.tows.table = table.assign(name, table.measurements(name))
            columns[table.resolve(name)] = self.tows.by_station(name, NEW)
        frame = pd.DataFrame(columns, index=range(self.tows.n_stations))
        if (gaps := frame.isna().any(axis=1)).any():
            warn(
                f"{plural(gaps.sum(), 'station')} lack a covariate, and are left out of that "
                f"regression: {listing(self.tows.names[gaps])}."
            )
        if flat := [name for name, own in frame[~gaps].items() if not own.std() > 0]:
            raise DataError(
                f"{table.name}: `{flat[0]}` does not vary between stations. Take it out of "
                "`covariates`."
            )
        return frame

    def lengths(self, settings: Length) -> list[LengthData]:
        curves = [
            _curve(text, settings.column)
            for text in settings.curves or [c.format(settings.column) for c in _CURVES]
        ]
        if isinstance(settings.weight, dict):
            found = find_labels(settings.weight, self.tows.species)
            if absent := [name for name, at in zip(settings.weight, found, strict=True) if at < 0]:
                warn(f"`length.weight` does not apply to {listing(absent)}, which no tow has.")
        rows = self.rows.dropna(subset="length")
        return [
            self._one_species(rows[rows["species"] == i], i, curves, settings)
            for i in range(len(self.tows.species))
        ]

    def _one_species(
        self, rows: pd.DataFrame, species: int, curves: list[Formula], settings: Length
    ) -> LengthData:
        lengths = np.unique(rows["length"])
        cells, cell = np.unique(
            rows["station"] * len(lengths) + np.searchsorted(lengths, rows["length"]),
            return_inverse=True,
        )
        station, at = np.divmod(cells, max(len(lengths), 1))
        counts, exposure = np.zeros((2, len(cells))), np.full((2, len(cells)), np.nan)
        counts[rows["vessel"], cell] = rows["count"]
        exposure[rows["vessel"], cell] = rows["effort"] * rows["sampled"]
        every = pd.DataFrame({"station": station, "species": species, "length": lengths[at]})
        for vessel, absent in enumerate(np.isnan(exposure)):
            sampled = self.sampling.at(vessel, every[absent], counts.sum(axis=0)[absent] > 0)
            exposure[vessel, absent] = self.effort[vessel, station[absent]] * sampled
        offset = np.log(exposure[NEW] / exposure[OLD]) if self.has_exposure else None
        caught = counts.sum(axis=0) > 0
        own = Rows(
            1, np.zeros(len(cells), dtype=np.intp), station, counts[OLD], counts[NEW], offset
        ).take(caught)
        name, old_rate = self.tows.species[species], (counts[OLD] / exposure[OLD])[caught]
        return LengthData(
            name,
            own,
            at[caught],
            lengths,
            old_rate,
            curves,
            settings,
            _weight(settings, name),
            self.settings.z,
        )

    def pools(self) -> dict[str, list[int]]:
        pools, species = {}, self.tows.species
        for name, members in self.settings.pools.items():
            found = find_labels(members, species)
            if (found < 0).any() or not members:
                absent = members[int(np.argmin(found))] if members else ""
                raise SpecError(
                    f"the pool `{name}` lists `{absent}`, which no tow has. "
                    f"{suggest(absent, species)}"
                )
            pools[name] = found.tolist()
        every = [member for members in pools.values() for member in members]
        if twice := [species[member] for member in every if every.count(member) > 1]:
            raise SpecError(f"`{twice[0]}` is listed twice. Keep it in one pool.")
        return pools


def _curve(text: str, column: str) -> Formula:
    curve = parse_formula(text)
    others = [name for name in columns_of(curve.terms) if name_key(name) != name_key(column)]
    if (
        others
        or curve.random
        or any(v.basis == "factor" for term in curve.fixed for v in term.variables)
    ):
        raise SpecError(
            f"the curve `{text}` must be a function of `{column}` alone, such as ns({column}, 3)."
        )
    return curve.renamed(lambda _: str(column))


def _weight(settings: Length, species: str) -> LengthWeight | None:
    if not isinstance(settings.weight, dict):
        return settings.weight
    position = find_labels([species], settings.weight)[0]
    return list(settings.weight.values())[position] if position >= 0 else None
