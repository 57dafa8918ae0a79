"""Dockside interviews of anglers, of whom a shrinking share fish the reefs."""

import numpy as np
import pandas as pd

from fishidx.base.arrays import Floats, Mask
from fishidx.examples import draws
from fishidx.examples.draws import Fishery, Rng

_STATES = {"FL": -0.5, "AL": 0.4, "MS": -0.1, "LA": 0.2}
# The probability of each species on a reef trip in the east, on one in the west, and on others.
_OTHERS = {
    "red porgy": (0.6, 0.01, 0.002),
    "triggerfish": (0.65, 0.6, 0.003),
    "amberjack": (0.35, 0.55, 0.002),
    "cobia": (0.03, 0.55, 0.004),
    "seatrout": (0.01, 0.01, 0.3),
    "mackerel": (0.2, 0.2, 0.2),
}


def red_snapper(rng: Rng) -> Fishery:
    trend = draws.abundance(1992, 2003, 0.9)
    year, time = draws.sampled_years(trend, 1100)
    n, date = len(year), draws.dates(rng, year)
    state = rng.choice(4, n, p=[0.3, 0.2, 0.15, 0.35])
    shore, charter = rng.random(n) < 0.04, rng.random(n) < 0.45 - 0.5 * time
    mode = np.select([shore, charter], ["SH", "CB"], "PB")
    ocean = (mode != "SH") & (rng.random(n) < 0.96)
    reef = ocean & (rng.random(n) < 0.22 - 0.12 * time)
    closed = (year >= 1997) & (date.dt.month >= 11).to_numpy()
    anglers, hours = rng.integers(1, 7, n), rng.integers(3, 9, n)
    effect = np.array(list(_STATES.values()))[state] + 0.8 * ((mode == "CB") - 0.5)
    log_odds, log_rate = draws.delta_parts(trend[year].to_numpy(), 0.62)
    log_odds += effect - 1.3 * (closed - 0.5)
    log_rate += 0.7 * effect + rng.normal(0, 0.13, (len(trend), 4))[year - year.min(), state]
    rate = draws.delta_lognormal(rng, log_odds, log_rate, 0.6)
    snapper = reef * draws.rounded(anglers * hours * rate, 0)
    habitat = np.where(reef, state == 3, 2)
    catches = [_kept_and_released(rng, "red snapper", snapper, closed)]
    for species, by_habitat in _OTHERS.items():
        count = (rng.random(n) < np.array(by_habitat)[habitat]) * rng.geometric(0.4, n)
        catches.append(_kept_and_released(rng, species, count, np.zeros(n, dtype=bool)))
    trips = pd.DataFrame({"trip": np.arange(1, n + 1), "date": date})
    trips = trips.assign(state=np.array(list(_STATES))[state], mode=mode)
    trips = trips.assign(waters=np.where(ocean, "ocean", "bay"), anglers=anglers, hours=hours)
    catch = pd.concat(catches).sort_values("trip", kind="stable")
    return {"angler_trips": trips, "angler_catch": catch}, {"red snapper": trend}


def _kept_and_released(rng: Rng, species: str, count: Floats, closed: Mask) -> pd.DataFrame:
    rows = np.flatnonzero(count)
    shares = np.where(closed[rows, None], [0.0, 0.05, 0.95], [0.55, 0.05, 0.4])
    a, b1, b2 = rng.multinomial(count[rows].astype(int), shares).T
    return pd.DataFrame({"trip": rows + 1, "species": species, "a": a, "b1": b1, "b2": b2})
