"""A bottom trawl survey in the layout of an ICES DATRAS exchange file, with fewer fields."""

import numpy as np
import pandas as pd

from fishidx.examples import draws
from fishidx.examples.draws import Fishery, Rng

RECORDS = ("HH", "HL", "CA")  # tables of these names are the blocks of one file
COD, HADDOCK = 126436, 126437  # as the World Register of Marine Species numbers them
_MOST_MEASURED = 20


def exchange(rng: Rng) -> Fishery:
    """The stock falls while the survey moves to the shallower ground that it prefers."""
    trend = draws.abundance(2013, 2024, -0.9)
    year, time = draws.sampled_years(trend, 60)
    n = len(year)
    ship, haul = rng.choice(["ZZ01", "ZZ02"], n), np.arange(n) % 60 + 1
    key = pd.DataFrame({"Quarter": 1, "Country": "ZZ", "Ship": ship, "Gear": "GOV"})
    key = key.assign(StNo=haul + 100, HaulNo=haul, Year=year)
    depth = np.round(rng.lognormal(np.log(80) - 0.6 * time, 0.35)).astype(int)
    minutes, per_hour = rng.choice([15, 20, 30, 30, 30], n), rng.random(n) < 0.3
    hauls = key.assign(
        HaulDur=minutes,
        Depth=np.where(rng.random(n) < 0.01, -9, depth),
        HaulVal=np.where(rng.random(n) < 0.03, "I", "V"),
        DataType=np.where(per_hour, "C", "R"),
    )
    rates = {COD: 30 * trend[year].to_numpy() * (depth / 80) ** -1.5, HADDOCK: np.full(n, 6.0)}
    lengths = pd.concat(
        _lengths(rng, key, code, rate * minutes / 60, np.where(per_hour, 60 / minutes, 1))
        for code, rate in rates.items()
    ).sort_index(kind="stable")
    aged = lengths[lengths["SpecCode"] == COD].iloc[::40]
    ages = aged[[*key, "SpecCode", "LngtClass"]]
    ages = ages.assign(AgeRings=aged["LngtClass"] // 15, CANoAtLngt=1)
    tables = dict(zip(RECORDS, (hauls, lengths, ages), strict=True))
    for kind, table in tables.items():
        table.insert(0, "RecordType", kind)
    return tables, {"cod survey": trend}


def _lengths(
    rng: Rng, key: pd.DataFrame, code: int, mean: np.ndarray, to_unit: np.ndarray
) -> pd.DataFrame:
    """A large catch is sampled. Type C has the whole catch per hour, with a `SubFactor` of 1."""
    caught = rng.poisson(mean * rng.gamma(1.5, 1 / 1.5, len(mean)))
    factor = np.maximum(np.ceil(caught / _MOST_MEASURED), 1).astype(int)
    measured = rng.multinomial(rng.binomial(caught, 1 / factor), [0.5, 0.35, 0.15])
    haul, size = np.nonzero(measured)
    raised = to_unit[haul] != 1
    numbers = measured[haul, size] * np.where(raised, (factor * to_unit)[haul], 1)
    return key.iloc[haul].assign(
        SpecCode=code,
        SubFactor=np.where(raised, 1, factor[haul]),
        LngtClass=30 + 15 * size,
        HLNoAtLngt=numbers.astype(int),
    )
