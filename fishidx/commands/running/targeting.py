"""`select_species` by clusters or components: the trips with the columns that it makes."""

from dataclasses import dataclass

import numpy as np
import pandas as pd
from scipy import sparse

from fishidx.audit.log import describe
from fishidx.base import messages
from fishidx.base.arrays import Floats, Ints, Mask, ratio, sum_by
from fishidx.base.errors import DataError, SpecError
from fishidx.base.labels import as_factor, codes_of, find_labels
from fishidx.base.text import name_key, plural, ticked
from fishidx.commands.running.batch import Keys, Tables, each_group, stack_groups
from fishidx.prepare.trips import Trips
from fishidx.spec.columns import VESSEL_NAMES, vessel_columns
from fishidx.spec.fields import columns_named
from fishidx.spec.load import LoadedSpec
from fishidx.spec.settings.species import SelectSpecies
from fishidx.species.composition import main_species, make_up_of
from fishidx.species.occurrences import Occurrences, kept_by_year, two_by_two
from fishidx.species.targeting import Fleet, Tactics, by_clusters, by_components

SECTION = "select_species"


@dataclass(frozen=True)
class _Region:
    keys: Keys
    rows: Ints  # its trips that have a known make-up
    kept: Mask  # of those
    tactics: Tactics
    tables: Tables


def with_tactics(
    loaded: LoadedSpec, trips: Trips, year: str, in_full: bool
) -> tuple[Trips, Tables]:
    """Every trip has a region and a known catch of the target."""
    settings: SelectSpecies = loaded.section(SECTION)
    _review(loaded, settings, trips)
    finder, regions = _Finder(loaded, trips, year, in_full), []
    for keys, rows in each_group(trips, settings.by):
        try:
            with messages.about(describe(keys)):
                regions.append(finder.region(keys, np.flatnonzero(rows)))
        except DataError as error:
            raise DataError(f"{describe(keys)}: {error}" if keys else str(error)) from error
    with loaded.at(SECTION, "keep_clusters"):
        _review_kept(settings.keep_clusters, regions)
    rows = np.concatenate([region.rows for region in regions])
    known, order = np.bincount(rows, minlength=len(trips.table)) > 0, np.argsort(rows)
    if not known.all():
        trips = trips.keep(known).logged(
            "missing", f"the catch of a main species in {plural((~known).sum(), 'trip')}"
        )
    for name, values in zip(settings.made, _columns(settings, regions), strict=True):
        trips = trips.assign(name, values[order])
    trips = trips.keep(np.concatenate([region.kept for region in regions])[order])
    tables = stack_groups([(region.keys, region.tables) for region in regions])
    return trips.logged(SECTION, settings.method), tables


class _Finder:
    def __init__(self, loaded: LoadedSpec, trips: Trips, year: str, in_full: bool) -> None:
        self.settings: SelectSpecies = loaded.section(SECTION)
        self.catches, target = trips.needs_catches(SECTION)
        self.trips, self.year, self.in_full = trips, trips.table.factor(year), in_full
        self.target, self.catch = self.catches.locate(target)[0], trips.target_catch()
        self.amounts = self.catches.amounts.tocsr()
        self.vessel = _vessels(loaded, trips) if in_full else None

    def region(self, keys: Keys, rows: Ints) -> _Region:
        settings, amounts = self.settings, self.amounts[self.trips.positions[rows]].tocsc()
        left_out = None if settings.count_target else self.target
        species = main_species(amounts, self.catches.species, left_out, settings.catch_share)
        counts = Occurrences(amounts > 0, self.catches.species, self.catch[rows] > 0, self.target)
        species = counts.counts().loc[species.index].join(species.drop(columns="species"))
        main = species.loc[species["selected"], "species"]
        amounts = amounts[:, main.index.to_numpy()].tocsr()
        if not (known := self._known(amounts, rows, main.tolist())).all():
            rows, amounts = rows[known], amounts[known]
        make_up, fleet = make_up_of(amounts, main.tolist()), self._fleet(rows)
        if settings.method == "clusters":
            tactics = by_clusters(make_up, fleet, settings, self.in_full)
        else:
            tactics = by_components(make_up, fleet, settings)
        kept = _kept(tactics, settings)
        summary = pd.DataFrame([two_by_two(kept, fleet.hit)]).assign(
            n_without_make_up=make_up.empty.sum(), n_vessels=fleet.vessels(0 * rows, 1)
        )
        tables = {"species": species, "classification": summary, **tactics.tables}
        tables["trips_by_year"] = kept_by_year(fleet.year, kept, fleet.hit)
        if "clusters" in tables:
            is_kept = sum_by(tactics.values, kept, len(tactics.names)) > 0
            tables["clusters"] = tables["clusters"].assign(kept=is_kept)
        return _Region(keys, rows, kept, tactics, tables)

    def _known(self, amounts: sparse.csr_array, rows: Ints, species: list[str]) -> Mask:
        unknown = np.isnan(amounts.sum(axis=1))
        if unknown.any():
            names = ticked(species[at] for at in np.unique(amounts.indices[np.isnan(amounts.data)]))
            table = self.trips.table
            where = table.describe(np.isin(np.arange(len(table)), rows[unknown]))
            fault = f"{where} lack the catch of {names}, so their make-up is not known"
            remedy = "Fill in the catches, or list those species in `ignore` under `catches`."
            if unknown.all():
                raise DataError(f"All {fault}. {remedy}")
            messages.warn(f"{fault}, and they are left out. {remedy}")
        return ~unknown

    def _fleet(self, rows: Ints) -> Fleet:
        catch, total = self.catch[rows], self.catches.totals[self.trips.positions[rows]]
        return Fleet(
            as_factor(self.year.iloc[rows]),
            catch > 0,
            np.nan_to_num(ratio(catch, total)),
            None if self.vessel is None else self.vessel[rows],
        )


def _kept(tactics: Tactics, settings: SelectSpecies) -> Mask:
    if settings.method == "clusters" and settings.keep_clusters:
        return np.isin(tactics.values, find_labels(settings.keep_clusters, tactics.names))
    return np.ones(len(tactics.values), dtype=bool)


def _columns(settings: SelectSpecies, regions: list[_Region]) -> list[Floats | pd.Categorical]:
    if settings.method == "components":
        return list(np.concatenate([region.tactics.values for region in regions]).T)
    levels = pd.Index([name for region in regions for name in region.tactics.names]).unique()
    codes = [levels.get_indexer(region.tactics.names)[region.tactics.values] for region in regions]
    return [pd.Categorical.from_codes(np.concatenate(codes), levels, ordered=True)]


def _vessels(loaded: LoadedSpec, trips: Trips) -> Ints | None:
    """The column that the spec calls so; else one named like it, in the spec or in the table."""
    index, table, private = loaded.spec.standardize, trips.table, vessel_columns(loaded.spec)
    names = [index.vessel] if index and index.vessel else []
    names += [step.core_vessels.vessel for step in loaded.spec.prepare if step.core_vessels]
    names += [
        name for name in (*sorted(private), *table.frame) if VESSEL_NAMES.match(name_key(name))
    ]
    if not (name := next(filter(None, map(table.find, [*names, *sorted(private)])), None)):
        return None
    messages.note(f"`n_vessels` counts the values of `{name}`.")
    return codes_of(table.column(name))[0]


def _review(loaded: LoadedSpec, settings: SelectSpecies, trips: Trips) -> None:
    with loaded.at(SECTION):
        for name in filter(trips.table.find, settings.made):
            raise SpecError(f"the trips have a column `{name}` already. Give `into` another name.")
    if settings.count_target:
        messages.warn(
            "With `count_target`, the make-up is computed from the catch that the model explains. "
            "It can absorb a real change in abundance. Check the index without it."
        )
    if not (index := loaded.spec.standardize):
        return
    in_model = set(map(name_key, columns_named(index.model_copy(update={"by": []}))))
    terms = [name for name in settings.made if name_key(name) in in_model]
    groups = set(map(name_key, index.by))
    used = terms or [name for name in settings.made if name_key(name) in groups]
    if used and (pooled := [name for name in settings.by if name_key(name) not in groups]):
        with loaded.at(SECTION, "by"):
            raise SpecError(
                f"`{used[0]}` then means something else in each {ticked(pooled)}, so one model "
                "cannot use it for all. Give `standardize` the same `by`, or remove this one."
            )
    if not (used or (settings.method == "clusters" and settings.keep_clusters)):
        messages.warn(
            f"`standardize` does not use {ticked(settings.made)}, so the index takes no account "
            "of targeting. Add it to the formula, or to the candidates."
        )


def _review_kept(wanted: list[str], regions: list[_Region]) -> None:
    """Regions may well have different clusters, but each name must be that of some."""
    if "clusters" not in regions[0].tables:
        return
    absent = np.array([find_labels(wanted, region.tactics.names) < 0 for region in regions])
    if (nowhere := absent.all(axis=0)).any():
        known = dict.fromkeys(name for region in regions for name in region.tactics.names)
        raise SpecError(
            f"there is no cluster `{wanted[nowhere.argmax()]}`. The clusters are "
            f"{ticked(known, 30)}."
        )
    for region, lacking in zip(regions, absent, strict=True):
        if lacking.any():
            messages.warn(
                f"{describe(region.keys)} has no cluster {ticked(np.array(wanted)[lacking])}, and "
                f"keeps {plural(region.kept.sum(), 'trip')}. Its clusters are "
                f"{ticked(region.tactics.names, 30)}."
            )
