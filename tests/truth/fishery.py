"""An unkind synthetic fishery whose trend is known.

Fish are met in groups, at a rate in proportion to effort, so no family's model is exactly true.
The fleet moves to better ground, trips lengthen, and vessels are replaced by better ones. One area
never has a catch and one nearly always has; some cells are empty, and one year is thin.
"""

from dataclasses import dataclass

import numpy as np
import pandas as pd

YEARS = np.arange(2001, 2009)
AREAS = np.array(["bank", "deep", "inshore", "ledge", "sand", "shelf", "slope", "sound"])
QUALITY = np.array([2.2, -0.5, -0.3, 0.2, -np.inf, 0.0, 0.4, -0.1])
KM2 = np.array([40, 150, 80, 100, 120, 900, 120, 60])
REGIONS = {"north": -0.11, "south": 0.07}  # the yearly change in log abundance
RHO = 2.5  # of the ship that takes over in the second half
ADULT_SHARE = np.linspace(0.75, 0.4, len(YEARS))
CATCHABILITY = 0.3
_VESSELS = 40
_CENTRES = 10.0 * np.arange(len(AREAS))  # the areas lie side by side, 10 km by 50


@dataclass(frozen=True)
class Fishery:
    trips: pd.DataFrame  # `of_vessel` and `of_gear` are their true effects on the log rate
    catches: pd.DataFrame
    grid: pd.DataFrame
    density: dict  # by region: years by areas


def draw_fishery(
    seed,
    *,
    counts=False,
    zeros=True,
    clumped=True,
    regions=False,
    local=False,
    converted=False,
    other_trips=False,
    curved=False,
    mapped=False,
    slopes=False,
    n=220,
):
    """`local` gives each area a course of its own; `other_trips` adds ones after other fish."""
    rng = np.random.default_rng(seed)
    names = list(REGIONS) if regions else ["north"]
    density = {name: _density(REGIONS[name], local, zeros, rng) for name in names}
    trips = pd.concat([_trips(name, n, local, rng) for name in names], ignore_index=True)
    trips["trip"] = np.arange(len(trips)) + 1
    time, area = trips["year"].to_numpy() - YEARS[0], trips.pop("at").to_numpy()
    rate = np.choose(
        trips["region"] == "south", [density[each][time, area] for each in (names * 2)[:2]]
    )
    power = rng.normal(0, 0.25, _VESSELS) + np.linspace(-0.15, 0.15, _VESSELS)
    trips["of_vessel"], trips["of_gear"] = power[trips["vessel"]], 0.4 * (trips["gear"] == "net")
    rate = rate * np.exp(trips["of_vessel"] + trips["of_gear"]).to_numpy()
    rate = rate * _tide(trips, slopes, np.random.default_rng([seed, 3]))
    rate = rate * _covariates(trips, area, curved, mapped, np.random.default_rng([seed, 1]))
    trips["ship"] = np.where(time >= 4, "new", "old") if converted else "old"
    rate *= np.where(trips["ship"] == "new", RHO, 1)
    elsewhere = (rng.random(len(trips)) < 0.1 + 0.05 * time) & other_trips
    mean = CATCHABILITY * rate * trips["hours"].to_numpy() * ~elsewhere
    groups = rng.poisson(mean * (rng.gamma(3, 1 / 3, len(mean)) if clumped else 1))
    if not counts:
        sizes = groups if zeros else mean
        groups = sizes * rng.lognormal(-0.08, 0.4, len(mean))
    trips["vessel"] = "boat " + trips["vessel"].astype(str)
    grid = pd.concat(
        pd.DataFrame({"region": name, "area": AREAS, "km2": np.roll(KM2, i), "x": _CENTRES, "y": 0})
        for i, name in enumerate(names)
    )
    other = np.random.default_rng([seed, 2])  # of columns that have no bearing on the catch
    trips["half"], trips["sampling"] = (
        other.integers(1, 3, len(trips)),
        other.uniform(1, 5, len(trips)),
    )
    trips["sets"] = np.ceil(trips["hours"] / 4)
    trips["km2"] = trips.merge(grid, "left", ["region", "area"])["km2"].to_numpy()
    return Fishery(trips, _catches(trips, groups, counts, elsewhere, rng), grid, density)


def _covariates(trips, area, curved, mapped, rng):
    """The fleet drifts along depth and to the north. Neither effect is a spline or a field."""
    drift = (trips["year"].to_numpy() - YEARS[0]) / len(YEARS)
    deep, north = rng.beta(1 + drift, 2 - drift, (2, len(trips)))
    trips["depth"] = np.round(20 + 200 * deep)
    trips["x"], trips["y"] = _CENTRES[area] + rng.uniform(-5, 5, len(trips)), 50 * north - 25
    return np.exp(depth_effect(20 + 200 * deep) * curved + 0.5 * np.tanh(4 * north - 2) * mapped)


def depth_effect(depth):
    return 0.8 * (np.exp(-(((depth - 80) / 50) ** 2)) - 0.4)


def _tide(trips, slopes, rng):
    """Each vessel answers to the tide in its own way."""
    trips["tide"] = rng.uniform(-1, 1, len(trips)).round(2)
    return np.exp(slopes * rng.normal(0, 0.3, _VESSELS)[trips["vessel"]] * trips["tide"].to_numpy())


def _density(trend, local, zeros, rng):
    time = np.arange(len(YEARS))[:, None] - 3.5
    quality = QUALITY if zeros else np.nan_to_num(QUALITY, neginf=-1.0)
    of_area = rng.normal(0, 0.3, (len(YEARS), len(AREAS))) if local else 0
    return np.exp(trend * time + rng.normal(0, 0.1, time.shape) + quality + of_area)


def _trips(region, n, local, rng):
    sizes = np.where(YEARS == 2003, n // 6, n)
    time = np.repeat(np.arange(len(YEARS)), sizes)
    appeal = np.exp(0.2 * (time[:, None] - 3.5) * np.clip(QUALITY, -1, 1))
    appeal[:, [0, 4]] *= 0.4
    if not local:  # a fixed interaction needs every cell
        appeal[(time == 1), 1] = appeal[(time == 6), 2] = 0
    at = (
        rng.random((len(time), 1)) > (appeal / appeal.sum(axis=1, keepdims=True)).cumsum(axis=1)
    ).sum(1)
    if local:
        at[time == 2] = np.arange(sizes[2]) % len(AREAS)
    return pd.DataFrame(
        {
            "region": region,
            "year": YEARS[time],
            "at": at,
            "area": AREAS[at],
            "gear": np.where(rng.random(len(time)) < 0.2 + 0.08 * time, "net", "hook"),
            "moon": rng.choice(["new", "full"], len(time)),
            "vessel": 3 * time + rng.integers(_VESSELS - 21, size=len(time)),
            "hours": np.round(rng.lognormal(1.2 + 0.1 * time, 0.3), 1),
        }
    )


def _catches(trips, amount, counts, elsewhere, rng):
    share = ADULT_SHARE[trips["year"] - YEARS[0]]
    adults = rng.binomial(amount, share) if counts else amount * share
    rows = [("cod", 70, adults), ("cod", 30, amount - adults)]
    rows += [(name, 20, ~elsewhere & (rng.random(len(trips)) < 0.8)) for name in ("cusk", "ling")]
    rows += [(name, 20, elsewhere & (rng.random(len(trips)) < 0.8)) for name in ("bass", "tuna")]
    rows += [("skate", 20, np.ones(len(trips)))]
    table = pd.concat(
        pd.DataFrame({"trip": trips["trip"], "species": name, "cm": cm, "amount": 1.0 * each})
        for name, cm, each in rows
    )
    return table[table["amount"] > 0]
