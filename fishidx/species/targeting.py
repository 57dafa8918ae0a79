"""The tables that describe targeting clusters, or principal components of the catch."""

from dataclasses import dataclass

import numpy as np
import pandas as pd

from fishidx.base.arrays import Floats, Ints, Mask, count_distinct, sum_by
from fishidx.base.labels import codes_of, level_values
from fishidx.spec.settings.species import SelectSpecies
from fishidx.species.clusters import Clusters, explained_by_number
from fishidx.species.composition import Components, Composition

Tables = dict[str, pd.DataFrame]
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
        counts = [None] * size if self.vessel is None else count_distinct(group, self.vessel, size)
        return pd.array(counts, dtype="Int64")

    def years(self) -> tuple[Ints, list[object]]:
        """Trips with no year come last, in a class that the tables leave out."""
        codes, labels = codes_of(self.year)
        return np.where(codes < 0, len(labels), codes.astype(np.intp)), level_values(labels)


def cluster_tables(
    clusters: Clusters, composition: Composition, fleet: Fleet, kept: Mask, settings: SelectSpecies
) -> Tables:
    codes, names, size = clusters.values, clusters.names, len(clusters.names)
    n, positive = np.bincount(codes), np.bincount(codes[fleet.hit], minlength=size)
    summary = pd.DataFrame({"cluster": names, "n": n, "n_positive": positive})
    summary["prop_positive"] = positive / n
    summary["target_share"] = sum_by(codes, fleet.target_share, size) / n
    summary["n_vessels"] = fleet.vessels(codes, size)
    summary["kept"] = sum_by(codes, kept, size) > 0
    k = settings.clusters
    shares = _combinations(cluster=names[:k], species=composition.species)
    others = explained_by_number(composition, max(_NUMBERS_SHOWN, k + 2), settings.seed)
    return {
        "clusters": summary,
        "cluster_species": shares.assign(share=clusters.shares[:k].ravel()),
        "clusters_by_year": _clusters_by_year(codes, names, fleet),
        "explained": _explained(others | {k: clusters.explained}, k),
    }


def component_tables(components: Components, composition: Composition, fleet: Fleet) -> Tables:
    names = components.names
    loadings = _combinations(component=names, species=composition.species)
    running = np.cumsum(components.explained)[: max(_NUMBERS_SHOWN, len(names) + 2)]
    return {
        "loadings": loadings.assign(loading=components.loadings.T.ravel()),
        "components_by_year": _components_by_year(components.values, names, fleet),
        "explained": _explained(dict(enumerate(running, start=1)), len(names)),
    }


def _combinations(**columns: list) -> pd.DataFrame:
    return pd.MultiIndex.from_product(columns.values(), names=list(columns)).to_frame(index=False)


def _explained(shares: dict[int, float], chosen: int) -> pd.DataFrame:
    table = pd.DataFrame(sorted(shares.items()), columns=["number", "explained_pct"])
    table["explained_pct"] *= 100
    return table.assign(chosen=table["number"] == chosen)


def _clusters_by_year(codes: Ints, names: list[str], fleet: Fleet) -> pd.DataFrame:
    year, years = fleet.years()
    cell, size = year * len(names) + codes, (len(years) + 1) * len(names)
    table = _combinations(year=years, cluster=names)
    table["n"] = np.bincount(cell, minlength=size)[: len(table)]
    table["share"] = table["n"] / table.groupby("year")["n"].transform("sum")
    return table.assign(n_vessels=fleet.vessels(cell, size)[: len(table)])


def _components_by_year(scores: Floats, names: list[str], fleet: Fleet) -> pd.DataFrame:
    year, years = fleet.years()
    groups, shown = pd.DataFrame(scores).groupby(year), slice(len(years))
    return _combinations(year=years, component=names).assign(
        n=np.bincount(year)[shown].repeat(len(names)),
        mean=groups.mean().to_numpy()[shown].ravel(),
        sd=groups.std().to_numpy()[shown].ravel(),
        n_vessels=fleet.vessels(year, len(years) + 1)[shown].repeat(len(names)),
    )
