"""The coverage of the 95% intervals of the scaled index, under the model's and the robust errors.

python robust_errors.py [DRAWS [WORDS]] prints the table of docs/errors.md, or its rows that have
these words. All data are synthetic.
"""

import sys
import warnings

import joblib
import numpy as np
import pandas as pd
from scipy import special

import fishidx

YEARS = 8
TREND = np.linspace(0.3, -0.3, YEARS)
QUICK = {"steps": False, "retrospective": 0, "draws": 0, "residual_rows": 0}


def draw(seed, family, n=800, sets=1, by_trip=0.0, by_vessel=0.0, by_vessel_year=0.0, curved=False):
    """Sets, and the true index. The SDs are of effects on both parts."""
    rng = np.random.default_rng(seed)
    trip = np.arange(n) // sets
    time, depth = trip % YEARS, rng.uniform(0, 1, n).round(2)
    # Each vessel fishes in three years.
    vessel = 4 * time + rng.integers(12, size=n)[trip]
    eta = TREND[time] + (np.sin(5 * depth) if curved else depth - 0.5) * 0.6
    for sd, codes in (
        (by_trip, trip),
        (by_vessel, vessel),
        (by_vessel_year, vessel * YEARS + time),
    ):
        eta = eta + rng.normal(0, sd, codes.max() + 1)[codes]
    caught, mean = rng.random(n) < special.expit(0.5 + eta - TREND[time]), np.exp(eta)
    catch = {
        "delta-lognormal": caught * rng.lognormal(eta, 0.8),
        "delta-gamma": caught * rng.gamma(1.2, mean / 1.2),
        "tweedie": rng.gamma(rng.poisson(mean**0.5), mean**0.5),
        "negative-binomial": rng.poisson(3 * mean * rng.gamma(1.5, 1 / 1.5, n)),
        "poisson": rng.poisson(2 * mean),
    }[family]
    labels = {"trip": trip, "vessel": [f"boat {v}" for v in vessel]}
    return pd.DataFrame({"year": 2001 + time, **labels, "depth": depth, "catch": catch}), np.exp(
        TREND
    )


def held(seed, family, population, formula, clusters):
    """For each kind of error, whether each year's interval holds the truth."""
    sets, truth = draw(seed, family, **population)
    settings = {"year": "year", "family": family, "formula": formula, "diagnostics": QUICK}
    shares = []
    for index in ({}, {"errors": "robust", "clusters": clusters}):
        with warnings.catch_warnings(action="ignore", category=fishidx.FishidxWarning):
            spec = {"standardize": settings | {"index": index}}
            table = fishidx.standardize(spec, sets, jobs=1)["index"]
        scaled = truth / truth.mean()
        shares.append(
            np.mean((table["canonical_lower"] < scaled) & (scaled < table["canonical_upper"]))
        )
    return shares


PLAIN, RANDOM, FIXED = "year + depth", "year + depth + (1 | vessel)", "year + depth + vessel"
VESSEL_YEARS = {"by_vessel": 0.3, "by_vessel_year": 0.4}
CASES = {
    **{
        f"True `{family}`": (family, {}, PLAIN, [])
        for family in ("delta-lognormal", "delta-gamma", "tweedie", "negative-binomial", "poisson")
    },
    "True `delta-gamma`, 25 sets a year": ("delta-gamma", {"n": 200}, PLAIN, []),
    "True `delta-gamma`, with a smooth": (
        "delta-gamma",
        {"curved": True},
        "year + s(depth, k = 6)",
        [],
    ),
    "True `delta-lognormal`, random vessels": ("delta-lognormal", {"by_vessel": 0.4}, RANDOM, []),
    "True `poisson`, random vessels": ("poisson", {"by_vessel": 0.4}, RANDOM, []),
    "True `delta-lognormal`, random vessels named as clusters": (
        "delta-lognormal",
        {"by_vessel": 0.4},
        RANDOM,
        ["vessel"],
    ),
    "Clustered: 20 trips a year": ("delta-lognormal", {"sets": 5, "by_trip": 0.6}, PLAIN, ["trip"]),
    "Clustered: 5 trips a year": ("delta-lognormal", {"sets": 20, "by_trip": 0.6}, PLAIN, ["trip"]),
    "Clustered: 10 trips a year, `tweedie`": (
        "tweedie",
        {"sets": 10, "by_trip": 0.6},
        PLAIN,
        ["trip"],
    ),
    "Clustered: vessel-years, random vessels": (
        "delta-gamma",
        VESSEL_YEARS,
        RANDOM,
        ["vessel", "year"],
    ),
    "Clustered: vessel-years, fixed vessels": (
        "negative-binomial",
        VESSEL_YEARS,
        FIXED,
        ["vessel", "year"],
    ),
}


def main(draws, words):
    for name, case in CASES.items():
        if words in name:
            shares = joblib.Parallel(-1)(joblib.delayed(held)(i, *case) for i in range(draws))
            model, robust = np.mean(shares, axis=0)
            print(f"| {name} | {model:.1%} | {robust:.1%} |", flush=True)


if __name__ == "__main__":
    main(int(sys.argv[1]) if sys.argv[1:] else 100, " ".join(sys.argv[2:]))
