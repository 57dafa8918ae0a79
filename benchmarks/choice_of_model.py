"""How often cross-validation picks the true family, and tells a real field from none.

python choice_of_model.py [DRAWS]
"""

import sys
import warnings

import numpy as np
import pandas as pd
from scipy import special

import fishidx
from fishidx.reporting.checklist import clearly_worse

FAMILIES = ("delta-lognormal", "delta-gamma", "tweedie")
PLAIN = {"year": "year", "diagnostics": {"steps": False, "retrospective": 0, "draws": 0}}


def ranking(
    trips: pd.DataFrame, settings: dict, alternatives: dict, **folds: object
) -> pd.DataFrame:
    settings = (
        PLAIN | settings | {"cross_validation": {"alternatives": alternatives, "folds": 5} | folds}
    )
    found = fishidx.standardize({"standardize": settings}, trips, jobs=1)
    return found["cross_validation"].set_index("alternative")


def family_draw(family: str, seed: int, n: int = 1000) -> pd.DataFrame:
    rng = np.random.default_rng(seed)
    year, area = rng.integers(6, size=n), rng.integers(4, size=n)
    mean = np.exp(0.5 * area - 0.15 * year)
    caught = rng.random(n) < special.expit(1 - 0.2 * year + 0.3 * (area % 2))
    catch = {
        "delta-lognormal": caught * mean * rng.lognormal(0, 0.8, n),
        "delta-gamma": caught * mean * rng.gamma(1.5, 1, n),
        "tweedie": rng.gamma(rng.poisson(mean**0.5), mean**0.5),
    }[family]
    trips = pd.DataFrame({"year": year, "area": area, "catch": catch})
    others = {name: {"family": name} for name in FAMILIES if name != family}
    return ranking(trips, {"family": family, "formula": "year + factor(area)"}, others)


def field_draw(sd: float, seed: int, n: int = 600) -> pd.DataFrame:
    """A lasting patchiness of this standard deviation, on a square of 100 km."""
    rng = np.random.default_rng(seed)
    year, xy = rng.integers(4, size=n), rng.uniform(0, 100, (n, 2))
    waves = np.cos(xy @ rng.normal(0, 0.05, (2, 40)) + rng.uniform(0, 7, 40)).sum(axis=1) / 20**0.5
    catch = rng.poisson(np.exp(1 - 0.15 * year + sd * waves) * rng.gamma(2, 0.5, n))
    trips = pd.DataFrame({"year": year, "x": xy[:, 0], "y": xy[:, 1], "catch": catch})
    space = {"x": "x", "y": "y", "spatiotemporal": "none", "mesh": {"vertices": 100}, "cell": 10}
    settings = {"family": "negative-binomial", "space": space, "index": {"average": "response"}}
    return ranking(trips, settings, {"none": {"space": False}}, hold_out="blocks")


def show(truth: str, tables: list[pd.DataFrame]) -> None:
    first = np.array([table.index[0] == "main" for table in tables])
    clear = np.array([clearly_worse(table).iloc[1] for table in tables])
    print(
        f"| {truth} | {first.sum()} | {(first & clear).sum()} | {(~first & clear).sum()} |",
        flush=True,
    )


def main(draws: int) -> None:
    print("| Truth, and model | Ranked first | Clearly | Clearly beaten |")
    print("| --- " * 4 + "|")
    for family in FAMILIES:
        show(f"`{family}`", [family_draw(family, seed) for seed in range(draws)])
    for sd in (0.5, 0):
        show(f"A field of SD {sd}", [field_draw(sd, seed) for seed in range(draws)])


if __name__ == "__main__":
    warnings.simplefilter("ignore", fishidx.FishidxWarning)
    main(int(sys.argv[1]) if len(sys.argv) > 1 else 20)
