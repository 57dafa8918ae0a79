"""`select_species` by clusters or components: the new columns, and their tables."""

from dataclasses import dataclass

import numpy as np
import pandas as pd
from scipy import sparse

from fishidx.audit.log import describe
from fishidx.base import messages
from fishidx.base.arrays import Floats, Ints, Mask, ratio
from fishidx.base.errors import DataError, SpecError
from fishidx.base.labels import as_factor, codes_of, find_labels
from fishidx.base.text import name_key, plural, ticked
from fishidx.commands.running.batch import Keys, Tables, each_group, stack_groups
from fishidx.prepare.trips import Trips
from fishidx.spec.columns import VESSEL_NAMES, vessel_columns
from fishidx.spec.fields import columns_named
from fishidx.spec.load import LoadedSpec
from fishidx.spec.settings.species import SelectSpecies
from fishidx.species.clusters import Clusters, find_clusters
from fishidx.species.composition import (
    Components,
    Composition,
    composition_of,
    find_components,
    main_species,
)
from fishidx.species.occurrences import Occurrences, kept_by_year, two_by_two
from fishidx.species.targeting import Fleet, cluster_tables, component_tables

SECTION = "select_species"


@dataclass(frozen=True)
class _Region:
    keys: Keys
    rows: Ints  # its trips that have a known catch composition
    kept: Mask  # of those
    species: pd.DataFrame
    composition: Composition
    fit: Clusters | Components


class Targeting:
    """Each region's clusters or components. Every trip has a region and a known target catch."""

    def __init__(self, loaded: LoadedSpec, trips: Trips, year: str) -> None:
        self.settings: SelectSpecies = loaded.section(SECTION)
        _review(loaded, self.settings, trips)
        self.loaded, self.trips, self.year = loaded, trips, trips.table.factor(year)
        self.catches, target = trips.needs_catches(SECTION)
        self.target, self.catch = self.catches.locate(target)[0], trips.target_catch()
        self.regions, amounts = list[_Region](), self.catches.amounts.tocsr()
        for keys, rows in each_group(trips, self.settings.by):
            try:
                with messages.about(describe(keys)):
                    self.regions.append(self._region(keys, np.flatnonzero(rows), amounts))
            except DataError as error:
                raise DataError(f"{describe(keys)}: {error}" if keys else str(error)) from error
        if self.settings.method == "clusters":
            with loaded.at(SECTION, "keep_clusters"):
                _review_kept(self.settings.keep_clusters, self.regions)

    def _region(self, keys: Keys, rows: Ints, amounts: sparse.csr_array) -> _Region:
        settings, amounts = self.settings, amounts[self.trips.positions[rows]].tocsc()
        left_out = None if settings.count_target else self.target
        species = main_species(amounts, self.catches.species, left_out, settings.catch_share)
        counts = Occurrences(amounts > 0, self.catches.species, self.catch[rows] > 0, self.target)
        species = counts.counts().loc[species.index].join(species.drop(columns="species"))
        main = species.loc[species["selected"], "species"]
        amounts = amounts[:, main.index.to_numpy()].tocsr()
        if not (known := self._known(amounts, rows, main.tolist())).all():
            rows, amounts = rows[known], amounts[known]
        composition, kept = composition_of(amounts, main.tolist()), np.ones(len(rows), dtype=bool)
        if settings.method == "components":
            components = find_components(composition, settings.made)
            return _Region(keys, rows, kept, species, composition, components)
        clusters = find_clusters(composition, settings.clusters, settings.seed)
        if settings.keep_clusters:
            kept = np.isin(clusters.values, find_labels(settings.keep_clusters, clusters.names))
        return _Region(keys, rows, kept, species, composition, clusters)

    def _known(self, amounts: sparse.csr_array, rows: Ints, species: list[str]) -> Mask:
        unknown = np.isnan(amounts.sum(axis=1))
        if unknown.any():
            names = ticked(species[at] for at in np.unique(amounts.indices[np.isnan(amounts.data)]))
            table = self.trips.table
            where = table.describe(np.isin(np.arange(len(table)), rows[unknown]))
            fault = f"{where} lack the catch of {names}, so their catch composition is not known"
            remedy = "Fill in the catches, or list those species in `ignore` under `catches`."
            if unknown.all():
                raise DataError(f"All {fault}. {remedy}")
            messages.warn(f"{fault}, and they are left out. {remedy}")
        return ~unknown

    def kept_trips(self) -> Trips:
        """With their cluster or their scores as new columns."""
        trips, rows = self.trips, np.concatenate([region.rows for region in self.regions])
        known, order = np.bincount(rows, minlength=len(trips.table)) > 0, np.argsort(rows)
        if not known.all():
            rule = f"the catch of a main species in {plural((~known).sum(), 'trip')}"
            trips = trips.keep(known).logged("missing", rule)
        for name, values in zip(self.settings.made, self._columns(), strict=True):
            trips = trips.assign(name, values[order])
        kept = np.concatenate([region.kept for region in self.regions])
        return trips.keep(kept[order]).logged(SECTION, self.settings.method)

    def _columns(self) -> list[Floats | pd.Categorical]:
        fits = [region.fit for region in self.regions]
        if self.settings.method == "components":
            return list(np.concatenate([fit.values for fit in fits]).T)
        levels = pd.Index([name for fit in fits for name in fit.names]).unique()
        codes = [levels.get_indexer(fit.names)[fit.values] for fit in fits]
        return [pd.Categorical.from_codes(np.concatenate(codes), levels, ordered=True)]

    def tables(self) -> Tables:
        """For clusters they take a further search, of other numbers of clusters."""
        vessel = _vessels(self.loaded, self.trips)
        return stack_groups([(each.keys, self._tables(each, vessel)) for each in self.regions])

    def _tables(self, region: _Region, vessel: Ints | None) -> Tables:
        rows, kept, composition = region.rows, region.kept, region.composition
        catch, total = self.catch[rows], self.catches.totals[self.trips.positions[rows]]
        year, share = as_factor(self.year.iloc[rows]), np.nan_to_num(ratio(catch, total))
        fleet = Fleet(year, catch > 0, share, None if vessel is None else vessel[rows])
        summary = pd.DataFrame([two_by_two(kept, fleet.hit)])
        summary["n_without_make_up"] = composition.empty.sum()
        summary["n_vessels"] = fleet.vessels(0 * rows, 1)
        tables = {"species": region.species, "classification": summary}
        if isinstance(region.fit, Clusters):
            tables |= cluster_tables(region.fit, composition, fleet, kept, self.settings)
        else:
            tables |= component_tables(region.fit, composition, fleet)
        return tables | {"trips_by_year": kept_by_year(year, kept, fleet.hit)}


def _vessels(loaded: LoadedSpec, trips: Trips) -> Ints | None:
    """The column that the spec calls so; else one named like it, in the spec or in the table."""
    index, table = loaded.spec.standardize, trips.table
    private = sorted(vessel_columns(loaded.spec))
    names = [index.vessel] if index and index.vessel else []
    names += [step.core_vessels.vessel for step in loaded.spec.prepare if step.core_vessels]
    names += [name for name in (*private, *table.frame) if VESSEL_NAMES.match(name_key(name))]
    if not (name := next(filter(None, map(table.find, [*names, *private])), None)):
        return None
    messages.note(f"`n_vessels` counts the values of `{name}`.")
    return codes_of(table.column(name))[0]


def _review(loaded: LoadedSpec, settings: SelectSpecies, trips: Trips) -> None:
    with loaded.at(SECTION):
        for name in filter(trips.table.find, settings.made):
            raise SpecError(f"the trips have a column `{name}` already. Give `into` another name.")
        if "year" in map(trips.table.resolve, settings.by):
            raise SpecError(
                "the tables by year have a column `year` of their own, so the groups cannot be "
                "called that. Use `rename` under `prepare`, and name the new column in `by`."
            )
    if settings.count_target:
        messages.warn(
            "With `count_target`, the composition is computed from the catch that the model "
            "explains. It can absorb a real change in abundance. Check the index without it."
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


def _review_kept(names: list[str], regions: list[_Region]) -> None:
    """Regions may well have different clusters, but each name must be that of some."""
    absent = np.array([find_labels(names, region.fit.names) < 0 for region in regions])
    if (nowhere := absent.all(axis=0)).any():
        known = dict.fromkeys(name for region in regions for name in region.fit.names)
        raise SpecError(
            f"there is no cluster `{names[nowhere.argmax()]}`. The clusters are "
            f"{ticked(known, 30)}."
        )
    for region, lacking in zip(regions, absent, strict=True):
        if lacking.any():
            messages.warn(
                f"{describe(region.keys)} has no cluster {ticked(np.array(names)[lacking])}, and "
                f"keeps {plural(region.kept.sum(), 'trip')}. Its clusters are "
                f"{ticked(region.fit.names, 30)}."
            )
