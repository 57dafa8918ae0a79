"""How often each check of an assumption misses a fault, and how often it warns of none.

python assumption_checks.py [DRAWS [PART ...]] prints the tables of docs/assumptions.md. The parts
are `sound`, `faults` and `remedies`, whose data are synthetic, or a folder that holds sdmTMB's
surveys as pcod.csv, dogfish.csv and yelloweye.csv.
"""

import sys
import warnings
from pathlib import Path

import joblib
import numpy as np
import pandas as pd
from scipy import special

import fishidx

YEARS = 10
TREND = np.linspace(0.3, -0.3, YEARS)
QUICK = {"steps": False, "retrospective": 0, "draws": 0, "residual_rows": 0}
BY_AREA = {"areas": {"column": "area"}}
INTERACTIONS = {"method": "forward", "candidates": ["area"], "interactions": "all"}


def draw(seed, n=2000, *, sd=(0.8, 0.8), slopes=0.0, by_cell=0.0, by_vessel=0.0):
    """Trips for which each family is true, each in its own column, unless an argument spoils it.

    `sd` is that of the log catch in the first year and the last. `slopes` is how far the first area
    departs from the others over the years, and `by_cell` is the SD of a year in an area.
    """
    rng = np.random.default_rng(seed)
    time, area, vessel = np.arange(n) % YEARS, rng.integers(4, size=n), rng.integers(30, size=n)
    depth, along = rng.uniform(20, 200, n).round(), time / (YEARS - 1)
    eta = TREND[time] + 0.3 * area - 0.004 * depth + slopes * (along - 0.5) * (area == 0)
    eta += rng.normal(0, by_cell, (YEARS, 4))[time, area] + rng.normal(0, by_vessel, 30)[vessel]
    caught, spread = rng.random(n) < special.expit(0.5 + eta), sd[0] + (sd[1] - sd[0]) * along
    columns = {
        "delta-lognormal": caught * rng.lognormal(eta - spread**2 / 2, spread),
        "delta-gamma": caught * rng.gamma(1.2, np.exp(eta) / 1.2),
        "tweedie": rng.gamma(rng.poisson(np.exp(eta / 2)), np.exp(eta / 2)),
        "negative-binomial": rng.poisson(3 * np.exp(eta) * rng.gamma(1.5, 1 / 1.5, n)),
        "poisson": rng.poisson(np.exp(eta)),
    }
    labels = {"area": np.array(list("ABCD"))[area], "vessel": [f"boat {v}" for v in vessel]}
    return pd.DataFrame({"year": 2001 + time, **labels, "depth": depth, **columns})


def fit(trips, family="delta-lognormal", **settings):
    keys = {"year": "year", "catch": family, "family": family, "formula": "year + area + depth"}
    with warnings.catch_warnings(action="ignore", category=fishidx.FishidxWarning):
        spec = {"standardize": keys | {"diagnostics": QUICK} | settings}
        return fishidx.standardize(spec, trips, jobs=1)


def warned(result):
    return set(result["assumptions"].query("warned")["check"])


def with_huge_catch(trips, share):
    """The first trip gets this share of its year's catch."""
    others = trips.loc[trips["year"] == trips["year"][0], "delta-gamma"][1:].sum()
    return trips.assign(
        **{"delta-gamma": np.r_[others * share / (1 - share), trips["delta-gamma"][1:]]}
    )


def with_thin_level(trips, n):
    rows = trips.index[trips["delta-lognormal"] > 0][:n]
    return trips.assign(area=trips["area"].mask(trips.index.isin(rows), "E"))


def with_empty_cell(trips):
    return trips[(trips["year"] != 2003) | (trips["area"] != "D")]


def with_limit(trips, limit):
    return trips.assign(**{"negative-binomial": trips["negative-binomial"].clip(upper=limit)})


def heavy_tailed(seed, sd):
    return fit(draw(seed, sd=(sd, sd)), "tweedie", catch="delta-lognormal")


def under_weights(seed):
    """An area with few trips is most of the grid."""
    trips = draw(seed, slopes=1.2)
    trips = trips[(trips["area"] != "A") | (trips.index % 70 < 20)]
    sizes = {"column": "area", "table": {"A": 12, "B": 1, "C": 1, "D": 1}}
    return fit(trips, index={"areas": sizes}, selection=INTERACTIONS | {"method": "aic"})


SOUND = {
    **{
        f"`{family}`, {n // YEARS} trips a year": lambda seed, f=family, n=n: fit(draw(seed, n), f)
        for family in ("delta-lognormal", "delta-gamma", "tweedie", "negative-binomial")
        for n in (400, 2000)
    },
    "`delta-poisson`": lambda seed: fit(draw(seed), "delta-poisson", catch="poisson"),
    "Random vessels": lambda seed: fit(
        draw(seed, by_vessel=0.4), formula="year + area + depth + (1 | vessel)"
    ),
    "Selection over areas, with an empty cell": lambda seed: fit(
        with_empty_cell(draw(seed)), index=BY_AREA, selection=INTERACTIONS
    ),
}
ERRORS, TRENDS, LEFT_OUT = "Standard errors", "Trends by level", "Interactions left out"
FAULTS = {
    "Lognormal catches of SD 1.5, fitted as `tweedie`": (
        {ERRORS},
        lambda seed: heavy_tailed(seed, 1.5),
    ),
    "The SD of the log catch grows from 0.7 to 1.2": (
        {"Residual variance"},
        lambda seed: fit(draw(seed, sd=(0.7, 1.2))),
    ),
    "It grows from 0.8 to 1.05": (
        {"Residual variance"},
        lambda seed: fit(draw(seed, sd=(0.8, 1.05))),
    ),
    "One area's catch rate doubles against the others": (
        {TRENDS},
        lambda seed: fit(draw(seed, slopes=np.log(2))),
    ),
    "It rises by half": ({TRENDS}, lambda seed: fit(draw(seed, slopes=np.log(1.5)))),
    "One trip has half of its year's catch": (
        {"Single trips"},
        lambda seed: fit(with_huge_catch(draw(seed), 0.5), "delta-gamma"),
    ),
    "A fifth area has two trips": (
        {"Thin levels"},
        lambda seed: fit(with_thin_level(draw(seed), 2)),
    ),
    "`year:area` of SD 0.3 is skipped for an empty cell": (
        {LEFT_OUT},
        lambda seed: fit(with_empty_cell(draw(seed, by_cell=0.3)), selection=INTERACTIONS),
    ),
    "AIC drops `year:area`, where a thinly sampled area is most of the grid": (
        {LEFT_OUT, TRENDS, "Delta model on a grid"},
        under_weights,
    ),
    "A bag limit of 5 fish": (
        {"Catch limits"},
        lambda seed: fit(with_limit(draw(seed), 5), "negative-binomial"),
    ),
}


def in_areas(seed, quality, in_schools, n=3000):
    """Trips in equal areas, and the true index. Fish come in schools that are met at random, or
    else a delta model is true."""
    rng, trend = np.random.default_rng(seed), np.linspace(-0.6, 0.6, YEARS)
    time, area = np.arange(n) % YEARS, rng.integers(len(quality), size=n)
    eta = trend[:, None] + quality
    if in_schools:
        catch, density = rng.gamma(4 * rng.poisson(np.exp(eta[time, area])), 0.25), np.exp(eta)
    else:
        met, size = special.expit(2.5 * eta), np.exp(trend[:, None] / 2)
        catch = (rng.random(n) < met[time, area]) * rng.lognormal(0, 0.5, n) * size[time, 0]
        density = met * size
    columns = {"year": 2001 + time, "area": [f"area {a}" for a in area], "catch": catch}
    return pd.DataFrame(columns), density.mean(axis=1)


POOR = np.r_[np.full(3, -np.inf), np.linspace(-1, 0.5, 9)]
UNEVEN = np.log([0.2, 0.2, 0.3, 0.5, 0.5, 8])
RANDOM = {"formula": "year + area + (1 | year:area)"}
# The population; the model that is biased; and the check that should say so.
WEAKNESSES = {
    "A quarter of the areas have no catch": ((POOR, False), {}, "Link scale"),
    "The same, with fish in schools": ((POOR, True), {}, "Link scale"),
    "Schools, and one area 20 times as rich": (
        (UNEVEN, True),
        {"index": BY_AREA},
        "Delta model on a grid",
    ),
    "The same, with 1,000 trips": (
        (UNEVEN, True, 1000),
        {"index": BY_AREA},
        "Delta model on a grid",
    ),
}
REMEDIES = {
    "`areas`": {"index": BY_AREA},
    "`areas` and `(1 \\| year:area)`": {"index": BY_AREA} | RANDOM,
    "`tweedie`": {"family": "tweedie"},
}


def drift(seed, population, settings):
    """The bias of the log index from the first year to the last, and the checks that warn."""
    trips, truth = in_areas(seed, *population)
    result = fit(trips, **{"catch": "catch", "formula": "year + area"} | settings)
    error = np.log(result["index"]["index"] / truth)
    return np.polyfit(np.linspace(0, 1, YEARS), error, 1)[0], warned(result)


SURVEYS = {"pcod": "density", "dogfish": "catch_weight", "yelloweye": "catch_count"}


def survey(seed, file):
    """Real catches with their years shuffled, so that nothing changes over the years."""
    tows = pd.read_csv(file)
    years = np.random.default_rng(seed).permutation(tows["year"].rank(method="dense"))
    area = pd.qcut(tows["Y"], 3, labels=list("ABC")).astype(str)
    columns = {"year": years.astype(int), "area": area, "depth": tows["depth"]}
    return pd.DataFrame(columns | {"catch": tows[SURVEYS[file.stem]].astype(float)})


def spoiled(seed, file):
    """For each check, whether it warns of the shuffled catches, and of them with its fault."""
    tows = survey(seed, file)
    along, catch = (tows["year"] - 1) / (tows["year"].max() - 1), tows["catch"]
    caught, typical = catch[catch > 0], np.exp(np.log(catch[catch > 0]).mean())
    first = catch.index == caught.index[0]
    faults = {
        "Residual variance": {"catch": typical * (catch / typical) ** (1 + 0.5 * along)},
        TRENDS: {"catch": catch * 4 ** (along * (tows["area"] == "A"))},
        "Thin levels": {"area": tows["area"].mask(first, "E")},
        "Catch limits": {
            "catch": catch.clip(upper=np.where(along < 0.5, caught.quantile(0.7), np.inf))
        },
        "Single trips": {
            "catch": catch.mask(first, 3 * catch.groupby(tows["year"]).transform("sum"))
        },
    }
    keys = {"catch": "catch", "formula": "year + area + poly(log(depth), 2)"}
    plain = warned(fit(tows, **keys))
    families = dict.fromkeys(faults, "delta-lognormal") | {"Single trips": "delta-gamma"}
    return pd.DataFrame(
        {
            check: [
                check in plain,
                check not in warned(fit(tows.assign(**new), families[check], **keys)),
            ]
            for check, new in faults.items()
        }
    )


def repeated(function, draws, *arguments):
    return joblib.Parallel(-1)(joblib.delayed(function)(i, *arguments) for i in range(draws))


def main(draws, parts):
    for name, run in SOUND.items() if "sound" in parts else ():
        found = repeated(lambda seed, run=run: warned(run(seed)), draws)
        checks = pd.Series([check for each in found for check in each], dtype=str).value_counts()
        print(f"| {name} | {sum(map(bool, found))} of {draws} | {checks.to_dict()} |", flush=True)
    for name, (checks, run) in FAULTS.items() if "faults" in parts else ():
        found = repeated(lambda seed, run=run: warned(run(seed)), draws)
        print(f"| {name} | {sum(not checks & each for each in found)} of {draws} |", flush=True)
    for name, (population, settings, check) in WEAKNESSES.items() if "remedies" in parts else ():
        plain = repeated(drift, draws, population, settings)
        cells = [f"{sum(check not in said for _, said in plain)} of {draws}"]
        for found in (
            plain,
            *(repeated(drift, draws // 2, population, settings | r) for r in REMEDIES.values()),
        ):
            cells.append(f"{np.expm1(np.mean([bias for bias, _ in found])):+.0%}")
        print(f"| {name} | {' | '.join(cells)} |", flush=True)
    for folder in (Path(part) for part in parts if Path(part).is_dir()):
        files = [folder / f"{name}.csv" for name in SURVEYS]
        found = [each for file in files for each in repeated(spoiled, draws // 5, file)]
        for check, (false, missed) in sum(each.astype(int) for each in found).items():
            print(f"| {check} | {false} of {len(found)} | {missed} of {len(found)} |")


if __name__ == "__main__":
    main(int(sys.argv[1]) if sys.argv[1:] else 100, sys.argv[2:] or ["sound", "faults", "remedies"])
