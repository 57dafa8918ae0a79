"""The `calibrate` section, resolved against the tows."""

import numpy as np
import pandas as pd

from fishidx.audit import of_tows
from fishidx.audit.log import record
from fishidx.base.arrays import NEW, OLD, Floats, ratio
from fishidx.base.errors import DataError, SpecError
from fishidx.base.labels import as_factor, find_labels, label_of, natural_order
from fishidx.base.messages import note, warn
from fishidx.base.text import listing, name_key, plural, suggest
from fishidx.calibration.experiment import ALL, Experiment, Partition
from fishidx.calibration.lengths.curves import LengthData
from fishidx.calibration.raising import Totals
from fishidx.models.formula import Formula, parse_formula
from fishidx.models.matrices.bases import covariate_values
from fishidx.models.variables import columns_of, variables_of
from fishidx.prepare.joined_tows import JoinedTows
from fishidx.prepare.tows import Tows
from fishidx.spec.settings.calibrate import LENGTH_FAMILIES, Length, LengthWeight

_CURVES = ("1", "`{}`", "ns(`{}`, 2)", "ns(`{}`, 3)", "ns(`{}`, 4)")
_SMOOTH = "s(`{}`)"


class Assembler:
    """`measured` holds the lengths, and may be the same as `tows`."""

    def __init__(self, tows: Tows, measured: Tows) -> None:
        self.tows, self.measured, self.settings = tows, measured, tows.settings
        self.chosen = np.arange(len(tows.species))[tows.required]
        self.totals = self._checked(tows)
        self.at_length = self.totals if measured is tows else self._checked(measured)

    def _checked(self, tows: Tows) -> Totals:
        of_tows.check_values(tows)
        if self.settings.length and not tows.joined:
            tows.drop_blank_lengths()
        of_tows.check_pairing(tows)
        of_tows.check_exposure(tows)
        record(of_tows.in_tows(tows))
        if isinstance(tows, JoinedTows):
            of_tows.check_weights_add_up(tows)
            tows.sum_repeats()
        has_exposure = bool(self.settings.effort or self.settings.sampled)
        return Totals(tows.rows, len(tows.species), has_exposure)

    def experiment(self) -> Experiment:
        totals, weights = self.totals, None
        if self.settings.weight:
            both = totals.weights()
            record(of_tows.review_weights(self.tows, totals.total(totals.rows["count"]), both))
            weights = both[OLD], both[NEW]
        pairs, sampled = totals.pairs()
        record(of_tows.review_fractions(self.tows, totals.sampling.in_doubt))
        groups = self._partitions()
        every = Experiment(self.tows.species, pairs, weights, *groups, self._covariates(), sampled)
        return every.of(self.chosen) if len(self.chosen) < len(pairs) else every

    def _partitions(self) -> tuple[list[Partition], list[str]]:
        names = pd.Series([""] * self.tows.n_stations, dtype=object)
        partitions, seasons = [Partition(np.zeros(len(names), dtype=np.intp), [ALL])], list[str]()
        for depth, column in enumerate(self.settings.groups):
            labels = as_factor(self.tows.by_station(column)).astype(object)
            blank = labels.isna()
            if depth == 0:
                unnamed = (blank | (labels == ALL)).to_numpy()[self.tows.rows["station"]]
                remedy = "Give each station a group with another name."
                self.tows.refuse(unnamed, f"`{column}` is missing or `{ALL}`", remedy)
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
        curves = _read_curves(settings, self.at_length.rows["length"].dropna().unique())
        if isinstance(settings.weight, dict):
            names = np.array(list(settings.weight), dtype=object)
            if absent := list(names[find_labels(names, self.tows.species) < 0]):
                warn(f"`length.weight` does not apply to {listing(absent)}, which no tow has.")
        shares = self._measured_shares() if self.tows.joined else None
        each, stations, z = [], self.tows.names, self.settings.z
        for i in self.chosen:
            species = self.tows.species[i]
            catches = self.at_length.at_length(i, None if shares is None else shares[:, i])
            weight = _weight(settings, species)
            each.append(LengthData(species, *catches, stations, curves, settings, weight, z))
        if self.measured is not self.tows:
            record(of_tows.review_fractions(self.measured, self.at_length.sampling.in_doubt))
        return each

    def _measured_shares(self) -> Floats:
        """Vessels by species by stations: how much of each catch its lengths account for."""
        whole, lengths = self.totals.whole(), self.at_length
        excess = lengths.whole(measured_only=True, raised=False) > whole + 0.5
        of_tows.check_measured(self.measured, excess)
        rows = self.measured.rows
        if len(blank := rows[rows["length"].isna() & (rows["count"] > 0)]):
            note(
                f"{self.measured.lines_of(blank, 'count')[0].name}: {blank['count'].sum():,g} fish "
                "have no length. The measured fish of their catches are raised to stand for them."
            )
        # A zero says as much as the part of the catch that was looked through.
        of_zero = 1.0 if self.measured.column_of("sampled") else np.array(self.totals.pairs()[1])
        shares = np.where(whole == 0, of_zero, ratio(lengths.whole(measured_only=True), whole))
        record(of_tows.review_unmeasured(self.measured, ~(shares > 0).all(axis=0)))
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
        return {name: np.searchsorted(self.chosen, pool).tolist() for name, pool in pools.items()}


def _weight(settings: Length, species: str) -> LengthWeight | None:
    if not isinstance(settings.weight, dict):
        return settings.weight
    position = find_labels([species], settings.weight)[0]
    return list(settings.weight.values())[position] if position >= 0 else None


def _read_curves(settings: Length, lengths: Floats) -> list[Formula]:
    has_stations = any(LENGTH_FAMILIES[name].stations for name in settings.family)
    usual = [curve.format(settings.column) for curve in (*_CURVES, *[_SMOOTH] * has_stations)]
    return [_curve(text, settings.column, lengths) for text in settings.curves or usual]


def _curve(text: str, column: str, lengths: Floats) -> Formula:
    curve = parse_formula(text)
    if curve.random:
        raise SpecError(
            f"the curve `{text}` has a random term. For an effect of the station, leave it out and "
            "write `family: glmm` or `family: random-curves`."
        )
    others = [name for name in columns_of(curve.terms) if name_key(name) != name_key(column)]
    if others or any(variable.basis == "factor" for variable in variables_of(curve.fixed)):
        raise SpecError(
            f"the curve `{text}` must be a function of `{column}` alone, such as ns({column}, 3)."
        )
    if curve.smooths and (len(curve.fixed) > 1 or len(variables_of(curve.fixed)[0].covariates) > 1):
        raise SpecError(
            f"the curve `{text}` has more than a smooth of the length. Write s({column}) alone: it "
            "holds the straight line too."
        )
    curve = curve.renamed(lambda _: str(column))
    for node in (node for variable in variables_of(curve.fixed) for node in variable.covariates):
        if (bad := ~np.isfinite(covariate_values(node, {column: lengths}))).any():
            raise SpecError(
                f"the curve `{text}` has no value where `{column}` is "
                f"{listing(map(label_of, np.sort(lengths[bad]).tolist()), 3)}. Correct the "
                "lengths, or choose another curve."
            )
    return curve
