"""The `calibrate` section, resolved against the tows."""

import numpy as np
import pandas as pd

from fishidx.audit import pairing
from fishidx.audit.ledger import record
from fishidx.audit.of_tows import in_tows
from fishidx.base.arrays import NEW, OLD, Floats, ratio
from fishidx.base.errors import DataError, SpecError
from fishidx.base.labels import as_factor, find_labels, natural_order
from fishidx.base.messages import note, warn
from fishidx.base.text import listing, plural, suggest
from fishidx.calibration.experiment import ALL, Experiment, Partition
from fishidx.calibration.lengths.length_data import LengthData
from fishidx.calibration.raising.totals import Totals
from fishidx.commands.calibrate.curve_formulas import read_curves
from fishidx.prepare.joined_tows import JoinedTows
from fishidx.prepare.tows import Tows
from fishidx.spec.settings.calibrate import Length, LengthWeight


class Assembler:
    """`measured` holds the lengths, and may be the same as `tows`."""

    def __init__(self, tows: Tows, measured: Tows) -> None:
        self.tows, self.measured, self.settings = tows, measured, tows.settings
        self.wanted = np.arange(len(tows.species))[tows.wanted]
        self.totals = self._checked(tows)
        self.at_length = self.totals if measured is tows else self._checked(measured)

    def _checked(self, tows: Tows) -> Totals:
        pairing.check_values(tows)
        if self.settings.length and not tows.joined:
            tows.drop_blank_lengths()
        pairing.check_pairing(tows)
        pairing.check_exposure(tows)
        record(in_tows(tows))
        if isinstance(tows, JoinedTows):
            pairing.check_weights_add_up(tows)
            tows.sum_repeats()
        has_exposure = bool(self.settings.effort or self.settings.sampled)
        return Totals(tows.rows, len(tows.species), has_exposure)

    def experiment(self) -> Experiment:
        totals, weights = self.totals, None
        if self.settings.weight:
            both = totals.weights()
            record(pairing.review_weights(self.tows, totals.total(totals.rows["count"]), both))
            weights = both[OLD], both[NEW]
        pairs, sampled = totals.pairs()
        record(pairing.review_fractions(self.tows, totals.sampling.in_doubt))
        groups = self._partitions()
        every = Experiment(self.tows.species, pairs, weights, *groups, self._covariates(), sampled)
        return every.of(self.wanted) if len(self.wanted) < len(pairs) else every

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
        if flat := [name for name, column in frame[~gaps].items() if not column.std() > 0]:
            raise DataError(
                f"{table.name}: `{flat[0]}` does not vary between stations. Take it out of "
                "`covariates`."
            )
        return frame

    def lengths(self, settings: Length) -> list[LengthData]:
        curves = read_curves(settings, self.at_length.rows["length"].dropna().unique())
        if isinstance(settings.weight, dict):
            positions = find_labels(settings.weight, self.tows.species)
            if absent := [
                name for name, at in zip(settings.weight, positions, strict=True) if at < 0
            ]:
                warn(f"`length.weight` does not apply to {listing(absent)}, which no tow has.")
        shares = self._measured_shares() if self.tows.joined else None
        each = [
            LengthData(
                self.tows.species[i],
                *self.at_length.at_length(i, None if shares is None else shares[:, i]),
                self.tows.names,
                curves,
                settings,
                _weight(settings, self.tows.species[i]),
                self.settings.z,
            )
            for i in self.wanted
        ]
        if self.measured is not self.tows:
            record(pairing.review_fractions(self.measured, self.at_length.sampling.in_doubt))
        return each

    def _measured_shares(self) -> Floats:
        """Vessels by species by stations: how much of each catch its lengths account for."""
        whole, lengths = self.totals.whole(), self.at_length
        excess = lengths.whole(measured_only=True, raised=False) > whole + 0.5
        pairing.check_measured(self.measured, excess)
        rows = self.measured.rows
        if len(blank := rows[rows["length"].isna() & (rows["count"] > 0)]):
            note(
                f"{self.measured.lines_of(blank, 'count')[0].name}: {blank['count'].sum():,g} fish "
                "have no length. The measured fish of their catches are raised to stand for them."
            )
        # A zero says as much as the part of the catch that was looked through.
        of_zero = 1.0 if self.measured.column_of("sampled") else np.array(self.totals.pairs()[1])
        shares = np.where(whole == 0, of_zero, ratio(lengths.whole(measured_only=True), whole))
        record(pairing.review_unmeasured(self.measured, ~(shares > 0).all(axis=0)))
        return shares

    def pools(self) -> dict[str, list[int]]:
        pools, species = {}, self.tows.species
        for name, members in self.settings.pools.items():
            at = find_labels(members, species)
            if (at < 0).any() or not members:
                absent = members[int(np.argmin(at))] if members else ""
                raise SpecError(
                    f"the pool `{name}` lists `{absent}`, which no tow has. "
                    f"{suggest(absent, species)}"
                )
            pools[name] = at.tolist()
        every = [member for members in pools.values() for member in members]
        if twice := [species[member] for member in every if every.count(member) > 1]:
            raise SpecError(f"`{twice[0]}` is listed twice. Keep it in one pool.")
        return {name: np.searchsorted(self.wanted, pool).tolist() for name, pool in pools.items()}


def _weight(settings: Length, species: str) -> LengthWeight | None:
    if not isinstance(settings.weight, dict):
        return settings.weight
    position = find_labels([species], settings.weight)[0]
    return list(settings.weight.values())[position] if position >= 0 else None
