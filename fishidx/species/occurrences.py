"""Judging trips by the species present; and the association statistic (Cass-Calay 2004)."""

from dataclasses import dataclass

import numpy as np
import pandas as pd
from scipy import sparse

from fishidx.base.arrays import Floats, Mask, ratio
from fishidx.base.labels import codes_of, level_values
from fishidx.base.messages import warn


@dataclass(frozen=True)
class Occurrences:
    present: sparse.csc_array  # trips by species, 1 where caught
    species: list[str]
    hit: Mask  # the trips that caught the target
    target: int  # its column

    def counts(self) -> pd.DataFrame:
        trips, with_target = (self.present.T @ v for v in (np.ones(len(self.hit)), 1.0 * self.hit))
        counts = {"trips": trips.astype(int), "trips_with_target": with_target.astype(int)}
        return pd.DataFrame({"species": self.species, **counts})


@dataclass(frozen=True)
class TripSelection:
    kept: Mask
    tables: dict[str, pd.DataFrame]
    probability: Floats | None = None


def two_by_two(kept: Mask, hit: Mask) -> dict[str, int]:
    return {
        "n": len(kept),
        "kept_positive": int((kept & hit).sum()),
        "kept_zero": int((kept & ~hit).sum()),
        "dropped_positive": int((~kept & hit).sum()),
        "dropped_zero": int((~kept & ~hit).sum()),
    }


def kept_by_year(year: pd.Series, kept: np.ndarray, hit: np.ndarray) -> pd.DataFrame:
    codes, years = codes_of(year)
    trips = pd.DataFrame({"n": True, "n_positive": hit, "n_kept": kept})
    table = trips.assign(n_kept_positive=kept & hit).groupby(codes).sum()
    labels = [*level_values(years), None]  # the last is for a missing year, whose code is -1
    values = [labels[code] for code in table.index]
    table.insert(0, "year", pd.Series(values, table.index, object if codes.min() < 0 else None))
    return table.assign(prop_kept=table["n_kept"] / table["n"]).reset_index(drop=True)


def association_statistic(
    with_target: Floats, trips: Floats, target_trips: int, total: int
) -> Floats:
    """A species' share of the target's trips over its share of all trips."""
    return ratio(1.0 * with_target * total, 1.0 * trips * target_trips)


def by_association(occurrences: Occurrences, threshold: float, min_trips: int) -> TripSelection:
    table, hit = occurrences.counts(), occurrences.hit
    trips, with_target = table["trips"].to_numpy(), table["trips_with_target"].to_numpy()
    judged, is_target = trips >= min_trips, table.index == occurrences.target
    statistic = association_statistic(with_target, trips, hit.sum(), len(hit))
    statistic[~judged] = np.nan
    selected = (statistic >= threshold) | is_target
    table["statistic"] = statistic
    table["common_occurrence_pct"] = 100 * ratio(with_target, trips)
    table["selected"] = selected
    cases = [is_target, ~judged, with_target == 0, with_target == trips]
    names = ["target", "too_few_trips", "never_with_target", "always_with_target"]
    table["status"] = np.select(cases, names, "ok")
    kept = hit | (occurrences.present @ (1.0 * selected) > 0)
    if not (selected & ~is_target).any():
        warn(
            f"No other species reaches the threshold of {threshold:g} (the most possible here is "
            f"{len(hit) / hit.sum():.3g}), so only trips with the target are kept and the index "
            "loses its zeros. Lower `threshold`."
        )
    table = table[trips > 0].sort_values("statistic", ascending=False, kind="stable")
    classification = pd.DataFrame([two_by_two(kept, hit)])
    return TripSelection(kept, {"species": table, "classification": classification})
