"""The association statistic (Cass-Calay 2004, after Heinemann)."""

import numpy as np
import pandas as pd

from fishidx.base.arrays import Floats, ratio
from fishidx.base.messages import warn
from fishidx.species.occurrences import Occurrences, TripSelection, two_by_two


def association_statistic(
    with_target: Floats, trips: Floats, target_trips: int, total: int
) -> Floats:
    """A species' share of the target's trips over its share of all trips."""
    return ratio(1.0 * with_target * total, 1.0 * trips * target_trips)


def by_association(occurrences: Occurrences, threshold: float, min_trips: int) -> TripSelection:
    table, hit = occurrences.counts(), occurrences.hit
    trips, with_target = table["trips"].to_numpy(), table["trips_with_target"].to_numpy()
    judged, is_target = trips >= min_trips, table.index == occurrences.target
    statistic = np.where(
        judged, association_statistic(with_target, trips, hit.sum(), len(hit)), np.nan
    )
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
    return TripSelection(
        kept, {"species": table, "classification": pd.DataFrame([two_by_two(kept, hit)])}
    )
