"""Clusters or components as columns of the trips, and the tables that describe them."""

from dataclasses import dataclass

import numpy as np
import pandas as pd

from fishidx.base.arrays import Floats, Ints, Mask, combine, representatives, sum_by
from fishidx.base.labels import codes_of, level_values
from fishidx.spec.settings.species import SelectSpecies
from fishidx.species.clusters import explained_by_number, find_clusters
from fishidx.species.composition import MakeUp, find_components

_NUMBERS_SHOWN = 10


@dataclass(frozen=True)
class Fleet:
    """What else is known of the trips."""

    year: pd.Series  # a factor
    hit: Mask  # caught the target
    target_share: Floats  # of the trip's whole catch
    vessel: Ints | None  # -1 where it is not known

    def vessels(self, group: Ints, size: int) -> pd.arrays.IntegerArray:
        """How many there are in each group, for the report to withhold those with few."""
        if self.vessel is None:
            return pd.array([None] * size, dtype="Int64")
        known = self.vessel >= 0
        group, vessel = group[known], self.vessel[known]
        pairs = combine([(group, size), (vessel, int(vessel.max(initial=0)) + 1)], len(group))
        return pd.array(np.bincount(group[representatives(*pairs)], minlength=size), dtype="Int64")

    def years(self) -> tuple[Ints, list[object]]:
        """Trips with no year come last, in a class that the tables leave out."""
        codes, labels = codes_of(self.year)
        return np.where(codes < 0, len(labels), codes.astype(np.intp)), level_values(labels)


@dataclass(frozen=True)
class Tactics:
    values: Floats  # a row for each trip: the number of its cluster, or its scores
    names: list[str]  # of the clusters, or the components
    tables: dict[str, pd.DataFrame]


def by_clusters(make_up: MakeUp, fleet: Fleet, settings: SelectSpecies, in_full: bool) -> Tactics:
    """`in_full` also tries other numbers of clusters, which only `select-species` shows."""
    k = settings.clusters
    partition = find_clusters(make_up, k, settings.seed)
    codes, names, size = partition.codes, partition.names, len(partition.names)
    n, positive = np.bincount(codes), np.bincount(codes[fleet.hit], minlength=size)
    clusters = {
        "cluster": names,
        "n": n,
        "n_positive": positive,
        "prop_positive": positive / n,
        "target_share": sum_by(codes, fleet.target_share, size) / n,
        "n_vessels": fleet.vessels(codes, size),
    }
    most = max(_NUMBERS_SHOWN, k + 2)
    others = explained_by_number(make_up, most, settings.seed) if in_full else {}
    tables = {
        "clusters": pd.DataFrame(clusters),
        "cluster_species": _by_species(
            "cluster", names[:k], make_up, "share", partition.shares[:k]
        ),
        "clusters_by_year": _clusters_by_year(codes, names, fleet),
        "explained": _explained(others | {k: partition.explained}, k),
    }
    return Tactics(codes, names, tables)


def by_components(make_up: MakeUp, fleet: Fleet, settings: SelectSpecies) -> Tactics:
    k, names = settings.components, settings.made
    components = find_components(make_up, k)
    running = np.cumsum(components.explained)[: max(_NUMBERS_SHOWN, k + 2)]
    tables = {
        "loadings": _by_species("component", names, make_up, "loading", components.loadings.T),
        "components_by_year": _components_by_year(components.scores, names, fleet),
        "explained": _explained(dict(enumerate(running, start=1)), k),
    }
    return Tactics(components.scores, names, tables)


def _by_species(
    kind: str, names: list[str], make_up: MakeUp, column: str, values: Floats
) -> pd.DataFrame:
    pairs = pd.MultiIndex.from_product([names, make_up.species], names=[kind, "species"])
    return pairs.to_frame(index=False).assign(**{column: values.ravel()})


def _explained(shares: dict[int, float], chosen: int) -> pd.DataFrame:
    table = pd.DataFrame(sorted(shares.items()), columns=["number", "explained_pct"])
    return table.assign(
        explained_pct=100 * table["explained_pct"], chosen=table["number"] == chosen
    )


def _clusters_by_year(codes: Ints, names: list[str], fleet: Fleet) -> pd.DataFrame:
    year, years = fleet.years()
    cell, size = year * len(names) + codes, (len(years) + 1) * len(names)
    pairs = pd.MultiIndex.from_product([years, names], names=["year", "cluster"])
    table, shown = pairs.to_frame(index=False), slice(len(pairs))
    table["n"] = np.bincount(cell, minlength=size)[shown]
    table["share"] = table["n"] / table.groupby("year")["n"].transform("sum")
    return table.assign(n_vessels=fleet.vessels(cell, size)[shown])


def _components_by_year(scores: Floats, names: list[str], fleet: Fleet) -> pd.DataFrame:
    year, years = fleet.years()
    groups, shown = pd.DataFrame(scores).groupby(year), slice(len(years))
    pairs = pd.MultiIndex.from_product([years, names], names=["year", "component"])
    return pairs.to_frame(index=False).assign(
        n=np.bincount(year)[shown].repeat(len(names)),
        mean=groups.mean().to_numpy()[shown].ravel(),
        sd=groups.std().to_numpy()[shown].ravel(),
        n_vessels=fleet.vessels(year, len(years) + 1)[shown].repeat(len(names)),
    )
