"""Commercial logbooks: a small one with all its raw faults, and one of any size for benchmarks."""

import numpy as np
import pandas as pd

from fishidx.base.arrays import Floats
from fishidx.examples import draws
from fishidx.examples.draws import Fishery, Rng

_AREAS = {"G04": -0.6, "G08": -0.2, "G13": 0.2, "G17": 0.6}
_CLOSURES = [(f"{year}-03-01", f"{year}-04-15") for year in range(1999, 2006)]
# Each factor's levels, the SD of their effects, and how often a vessel keeps to its own.
_FACTORS = {
    "area": (10, 0.7, 0.75),
    "gear": (2, 0.9, 0.75),
    "crew": (3, 0.3, 0.75),
    "length": (4, 0.1, 0.75),
    "lines": (4, 0.5, 0.75),
    "hooks": (3, 0.3, 0.75),
    "away": (3, 0.1, 0.0),
    "hours": (6, 0.2, 0.0),
    "season": (4, 0.4, 0.0),
}


def king_mackerel(rng: Rng) -> Fishery:
    """The fleet turns from handlines to trolling, which catches more, as the stock falls."""
    trend = draws.abundance(1993, 2004, -0.7)
    year, time = draws.sampled_years(trend, 600)
    n = len(year)
    first_day = pd.to_datetime(pd.Series(year).astype(str) + "-07-01")
    date = first_day + pd.to_timedelta(rng.integers(365, size=n), "D")
    vessel = _uneven(rng, 90, n, 1.2)
    area, troll = rng.integers(4, size=n), rng.random(n) < 0.5 + 0.7 * time
    lines, hooks, hours = rng.integers(1, 5, n), rng.integers(1, 4, n), rng.integers(4, 25, n)
    closed = np.any([date.between(start, end) for start, end in _CLOSURES], axis=0)
    effect = np.array(list(_AREAS.values()))[area] + 1.2 * (troll - 0.5)
    log_odds, log_rate = draws.delta_parts(trend[year].to_numpy(), 0.6)
    log_odds += effect + rng.normal(0, 0.5, 90)[vessel] - 4 * closed
    log_rate += 0.8 * effect - 0.5 * np.log(hours / 12) + rng.normal(0, 0.3, 90)[vessel]
    rate = draws.delta_lognormal(rng, log_odds, log_rate, 0.7)
    kg = draws.rounded(lines * hooks * hours * rate, 0)
    length = np.where(rng.random(90) < 0.1, np.nan, rng.integers(25, 55, 90))
    slipped = np.where(rng.random(n) < 0.003, 10, 1)  # a digit too many
    trips = pd.DataFrame({"trip": np.arange(1, n + 1), "date": date})
    trips["vessel"] = [f"K{number + 1:02}" for number in vessel]
    trips["vessel_length"] = pd.array(length[vessel], "Int64")
    trips["crew"] = rng.integers(1, 5, n)
    trips = trips.assign(lines=lines * slipped, hooks=hooks, hours=hours)
    tables = {"logbook_trips": trips, "logbook_landings": _landings(rng, kg, area, troll)}
    tables["closures"] = pd.DataFrame(_CLOSURES, columns=["start", "end"])
    return tables, {"king mackerel": trend}


def _landings(rng: Rng, kg: Floats, area: Floats, troll: Floats) -> pd.DataFrame:
    """A row per trip, area and species. A few trips report a second area."""
    n = len(kg)
    trips = pd.DataFrame({"trip": np.arange(1, n + 1), "area": np.array(list(_AREAS))[area]})
    trips["gear"] = np.where(troll, "TR", "H")
    other = trips.assign(species="other", kg=rng.integers(5, 150, n))
    second = other[rng.random(n) < 0.04].assign(area="G21")
    mackerel = trips.assign(species="king mackerel", kg=kg.astype(int))[kg > 0]
    rows = [mackerel, other[(kg == 0) | (rng.random(n) < 0.2)], second]
    return pd.concat(rows).sort_values("trip", kind="stable")


def large_logbook(n: int, rng: Rng) -> pd.DataFrame:
    """21 years, nine unbalanced factors, 240 trips a vessel, vessel and year:area effects."""
    fleet = max(n // 240, 20)
    vessel, year = _uneven(rng, fleet, n, 1.5), _uneven(rng, 21, n, 12)
    trips = {"year": 1993 + year, "vessel": _labelled("V", vessel, fleet)}
    # The first row is the log odds of a catch, and the second the log of the positive rate.
    eta = np.outer([1, 0.6], np.cumsum(rng.normal(0, 0.12, 21))[year]) + np.array([[0.4], [1.0]])
    eta += rng.normal(0, [[0.8], [0.45]], (2, fleet))[:, vessel]
    for name, (levels, sd, loyalty) in _FACTORS.items():
        every = _uneven(rng, levels, n + fleet, 4)
        level = np.where(rng.random(n) < loyalty, every[n:][vessel], every[:n])
        eta += rng.normal(0, [[sd], [0.7 * sd]], (2, levels))[:, level]
        if name == "area":
            eta += rng.normal(0, [[0.25], [0.15]], (2, 21 * levels))[:, year * levels + level]
        trips[name] = _labelled(name[:3], level, levels)
    effort = draws.rounded(rng.lognormal(3, 0.6, n), 1)
    catch = draws.rounded(effort * draws.delta_lognormal(rng, eta[0], eta[1], 0.9), 2)
    return pd.DataFrame(trips | {"hook_hours": effort, "catch_kg": catch})


def _uneven(rng: Rng, levels: int, n: int, evenness: float) -> Floats:
    return rng.choice(levels, n, p=rng.dirichlet(np.full(levels, float(evenness))))


def _labelled(prefix: str, codes: Floats, levels: int) -> pd.Categorical:
    return pd.Categorical.from_codes(codes, [f"{prefix}{i + 1}" for i in range(levels)])
