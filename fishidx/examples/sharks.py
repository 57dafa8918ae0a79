"""Two shark series: a coastal longline survey, and interviews of offshore anglers."""

import numpy as np
import pandas as pd
from scipy import special

from fishidx.base.arrays import Ints
from fishidx.examples import draws
from fishidx.examples.draws import Fishery, Rng

_STATES = {"VA": 0.7, "MD": 0.35, "NJ": -0.3, "NY": -0.75}


def blacktip(rng: Rng) -> Fishery:
    """The survey moves into deeper water, where there are more sharks, as the stock falls."""
    trend = draws.abundance(2004, 2011, -0.8, wave=0.2)
    year, time = draws.sampled_years(trend, 220)
    n, date = len(year), draws.dates(rng, year, range(3, 11))
    month = date.dt.month.to_numpy()
    rain = np.round(rng.gamma(4, 1.3, (len(trend), 12)), 1)
    depth = np.round(np.clip(rng.normal(5.5 + 4 * time, 1.5), 1, None), 1)
    temperature = np.round(rng.normal(30 - 0.45 * (month - 7.5) ** 2, 1.5), 1)
    last_month = rain[year - year.min(), month - 2]
    log_mean = 0.25 * (depth - 5.5) + 0.08 * (temperature - 27) - 0.08 * (last_month - 5)
    count = rng.poisson(1.3 * trend[year].to_numpy() * np.exp(log_mean) * rng.gamma(2, 0.5, n))
    sets = {"set": np.arange(1, n + 1), "date": date, "location": rng.choice(["east", "west"], n)}
    salinity = np.round(rng.normal(24, 4, n), 1)
    sets |= {"depth": depth, "temperature": temperature, "salinity": salinity}
    sets |= {"oxygen": np.round(rng.normal(6.5, 1, n), 1), "hooks": 50, "soak_hours": 1}
    months = {"year": np.repeat(trend.index, 12), "month": np.tile(range(1, 13), len(trend))}
    tables = {"shark_sets": pd.DataFrame(sets), "shark_lengths": _measured(rng, count)}
    tables["rainfall"] = pd.DataFrame(months | {"inches": rain.ravel()})
    return tables, {"blacktip": trend}


def _measured(rng: Rng, count: Ints) -> pd.DataFrame:
    sets = np.repeat(np.arange(1, len(count) + 1), count)
    length = np.clip(rng.lognormal(np.log(820), 0.2, len(sets)), 380, 1650).astype(int)
    sex = rng.choice(["F", "M"], len(sets))
    return pd.DataFrame({"set": sets, "species": "blacktip", "sex": sex, "fork_length": length})


def rod_and_reel(rng: Rng) -> Fishery:
    """Sampling moves south, where both species are commoner, as they decline."""
    trends = {
        "sandbar": draws.abundance(1986, 2000, -1.2),
        "dusky": draws.abundance(1986, 2000, -0.7, wave=-0.2),
    }
    year, time = draws.sampled_years(trends["sandbar"], 450)
    n, month = len(year), rng.integers(6, 11, len(year))
    state = draws.choose(rng, list(_STATES.values()), 3.5 * time)
    temperature = np.round(rng.normal(73 - 1.2 * np.abs(month - 8), 3))
    lines, hours = rng.integers(2, 6, n), rng.integers(4, 9, n)
    chumming = rng.random(n) < 0.9
    trips = {"year": year, "month": month, "state": np.array(list(_STATES))[state]}
    trips["boat"] = rng.choice(["charter", "private"], n)
    trips["method"] = np.where(chumming, "chum", "troll")
    trips |= {"temperature": temperature.astype(int), "lines": lines, "hours": hours}
    effect = np.array(list(_STATES.values()))[state]
    for species, trend in trends.items():
        log_odds, log_rate = draws.delta_parts(trend[year].to_numpy(), 0.4)
        log_odds += effect + 0.1 * (temperature - 71.5) - 2 * ~chumming
        mean = 0.22 * lines * hours * np.exp(log_rate + 0.6 * effect + 0.12 * (month - 8))
        count = 1 + rng.poisson(np.maximum(mean - 1, 0) * rng.gamma(4, 0.25, n))
        trips[species] = count * (rng.random(n) < special.expit(log_odds))
    return {"shark_trips": pd.DataFrame(trips)}, trends
