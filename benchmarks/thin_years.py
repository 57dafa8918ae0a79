"""The coverage of each `interval` in years with few positive trips, no zeros, or no catch.

python thin_years.py [DRAWS]. Each draw has ten ordinary years and thirty small ones.
"""

import sys
import warnings

import numpy as np
import pandas as pd
from scipy import special

import fishidx

FAMILIES = ("delta-lognormal", "delta-gamma", "delta-truncated-poisson", "negative-binomial")
FAMILIES += ("tweedie",)
CLASSES = ("0", "1", "2", "3 to 5", "6 to 10", "no zeros")
AREAS = np.array([-0.5, 0.0, 0.5])


def draw(family: str, rng: np.random.Generator) -> tuple[pd.DataFrame, np.ndarray]:
    """The trips, and each year's true index in the middle area, for a typical vessel."""
    sizes = np.r_[np.full(10, 80), rng.integers(3, 30, 30)]
    odds, level = rng.normal(0, 1.3, len(sizes)), rng.normal(0, 0.4, len(sizes))
    year = np.repeat(np.arange(len(sizes)), sizes)
    area, vessel = rng.integers(3, size=len(year)), rng.integers(15, size=len(year))
    shift = AREAS[area] + rng.normal(0, 0.2, 15)[vessel]
    caught, mean = (
        rng.random(len(year)) < special.expit(odds[year] + shift),
        np.exp(level[year] + shift),
    )
    truth = special.expit(odds) * np.exp(level)
    if family == "delta-lognormal":
        catch = caught * mean * rng.lognormal(-0.5, 1, len(year))
    elif family == "delta-gamma":
        catch = caught * mean * rng.gamma(1.2, 1 / 1.2, len(year))
    elif family == "delta-truncated-poisson":
        first = -np.log1p(rng.random(len(year)) * np.expm1(-2 * mean))  # when the first fish bit
        catch = caught * (1 + rng.poisson(2 * mean - first))
        truth *= 2 / -np.expm1(-2 * np.exp(level))
    else:
        mean, truth = np.exp(odds[year] + shift), np.exp(odds)
        counts = rng.poisson(mean * rng.gamma(1.2, 1 / 1.2, len(year)))
        amounts = rng.gamma(rng.poisson(0.7 * mean**0.5), mean**0.5 / 0.7)
        catch = amounts if family == "tweedie" else counts
    names = {"area": np.array(list("abc"))[area], "vessel": vessel}
    return pd.DataFrame({"year": year + 2001, **names, "catch": catch}), truth


def small_years(family: str, seed: int) -> pd.DataFrame:
    trips, truth = draw(family, np.random.default_rng(seed))
    settings = {"year": "year", "family": family, "formula": "year + area + (1 | vessel)"}
    settings["diagnostics"] = {"steps": False, "retrospective": 0, "draws": 0}
    settings["index"] = {"interval": "likelihood"}
    index = fishidx.standardize({"standardize": settings}, trips, jobs=1)["index"]
    covered = {
        "lognormal": np.log(index["index"].where(index["index"] > 0) / truth).abs()
        <= 1.96 * index["se_log"],
        "likelihood": (index["lower"] <= truth) & (truth <= index["upper"]),
    }
    kind = pd.cut(index["n_positive"], [-1, 0, 1, 2, 5, 10], labels=CLASSES[:5]).astype(object)
    kind[index["n_positive"] == index["n"]] = CLASSES[5]
    return pd.DataFrame(covered).assign(kind=kind)[10:]


def main(draws: int) -> None:
    print("| Family | " + " | ".join(CLASSES) + " |\n|" + " --- |" * (len(CLASSES) + 1))
    for family in FAMILIES:
        years = pd.concat(small_years(family, seed) for seed in range(draws)).groupby("kind")
        found = years.mean().assign(n=years.size()).reindex(CLASSES)
        cells = (f"{a:.0%} / {b:.1%} ({n:.0f})" for a, b, n in found.to_numpy(float))
        print(f"| `{family}` | {' | '.join(cells)} |", flush=True)


if __name__ == "__main__":
    warnings.simplefilter("ignore", fishidx.FishidxWarning)
    main(int(sys.argv[1]) if len(sys.argv) > 1 else 150)
