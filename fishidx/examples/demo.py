"""A longline fishery whose stock falls while its boats learn where to fish."""

import numpy as np
import pandas as pd

from fishidx.examples import draws
from fishidx.examples.draws import Fishery, Rng

_AREAS = {"north": -0.6, "bank": -0.15, "south": 0.15, "canyon": 0.6}
_CENTRES = np.array([[-66.5, 43.5], [-67.5, 41.5], [-70.0, 40.5], [-68.5, 40.5]])


def longline(rng: Rng) -> Fishery:
    trend = draws.abundance(2005, 2024, -0.9)
    year, time = draws.sampled_years(trend, 200)
    n = len(year)
    area = draws.choose(rng, list(_AREAS.values()), 4 * time)
    vessel, autumn = rng.integers(30, size=n), rng.random(n) < 0.5
    depth = np.round(rng.lognormal(np.log(120) + 0.5 * time, 0.35))
    log_depth = np.log(depth / 125)
    effect = np.array(list(_AREAS.values()))[area] + 0.3 * (autumn - 0.5)
    effect += 0.7 * log_depth - 0.6 * log_depth**2
    log_odds, log_rate = draws.delta_parts(trend[year].to_numpy(), 0.65)
    log_odds += effect + rng.normal(0, 0.3, 30)[vessel]
    log_rate += 1.5 + 0.8 * effect + rng.normal(0, 0.25, 30)[vessel]
    hours = np.round(rng.uniform(3, 12, n), 1)
    place = np.round(_CENTRES[area] + rng.normal(0, 0.45, (n, 2)), 2)
    trips = {
        "year": year,
        "area": np.array(list(_AREAS))[area],
        "season": np.where(autumn, "autumn", "spring"),
        "vessel": [f"V{number + 1:02}" for number in vessel],
        "longitude": place[:, 0],
        "latitude": place[:, 1],
        "depth": depth.astype(int),
        "hours": hours,
        "catch_kg": draws.rounded(hours * draws.delta_lognormal(rng, log_odds, log_rate, 0.7), 1),
    }
    return {"trips": pd.DataFrame(trips)}, {"demo": trend}
