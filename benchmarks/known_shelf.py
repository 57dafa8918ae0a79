"""The bias and coverage of indices with smooths and with fields, where the truth is known.

python known_shelf.py smooths|fields DRAWS [FOLDER ...]; each folder has trips, grid and truth.
"""

import sys
import tempfile
import warnings
from pathlib import Path

import numpy as np
import pandas as pd
from scipy import special

import fishidx
from fishidx.examples.shelf import shelf

PLAIN = {"year": "year", "effort": "effort", "diagnostics": {"steps": False, "retrospective": 0}}
FAMILIES = ("delta-lognormal", "delta-gamma", "tweedie", "negative-binomial")
TERMS = "year + factor(month) + poly(log(depth), 2) + temperature + (1 | vessel)"


def curves(depth: np.ndarray, month: np.ndarray) -> np.ndarray:
    """A bump, a step and a season. None is a spline."""
    bump, step = np.exp(-(((depth - 80) / 35) ** 2)), special.expit((depth - 150) / 12)
    return bump - 0.6 * step + 0.25 * np.exp(np.sin(month * np.pi / 6)) - 0.5


def smooth_draw(family: str, seed: int, grid: Path) -> pd.DataFrame:
    rng, time, cells = np.random.default_rng(seed), np.arange(1600) // 200, pd.read_csv(grid)
    depth, month = (20 + 180 * rng.beta(1.2 + 0.2 * time, 2)).round(), rng.integers(1, 13, 1600)
    eta, at_cells = curves(depth, month) - 0.1 * time, curves(cells["depth"], cells["month"])
    at_cells = at_cells.to_numpy() - 0.1 * np.arange(8)[:, None]
    caught, mean = rng.random(1600) < special.expit(1 + eta), np.exp(eta)
    catch = {
        "delta-lognormal": caught * mean * rng.lognormal(-0.32, 0.8, 1600),
        "delta-gamma": caught * mean * rng.gamma(1.5, 1 / 1.5, 1600),
        "tweedie": rng.gamma(rng.poisson(2 * mean**0.5), mean**0.5 / 2),
        "negative-binomial": rng.poisson(mean * rng.gamma(2, 0.5, 1600)),
    }[family]
    truth = np.exp(at_cells) * (special.expit(1 + at_cells) if "delta" in family else 1)
    settings = PLAIN | {"family": family, "index": {"average": "response", "grid": grid}}
    settings |= {
        "formula": 'year + s(depth) + s(month, bs = "cc")',
        "cycles": {"month": [0.5, 12.5]},
    }
    trips = pd.DataFrame(
        {"year": time, "depth": depth, "month": month, "effort": 1, "catch": catch}
    )
    return fishidx.standardize({"standardize": settings}, trips)["index"].assign(
        truth=truth.mean(axis=1)
    )


def field_draw(folder: Path, fields: bool) -> pd.DataFrame:
    index = {"average": "response", "total": True, "grid": folder / "grid.csv", "weight": "area"}
    settings = PLAIN | {"family": "delta-gamma", "formula": TERMS, "index": index}
    settings |= {"space": {"x": "X", "y": "Y", "mesh": {"vertices": 200}}} if fields else {}
    found = fishidx.standardize({"data": folder / "trips.csv", "standardize": settings})["index"]
    return found.assign(truth=pd.read_csv(folder / "truth.csv")["total"])


def made(folder: Path, seed: int) -> Path:
    trips, grid, totals = shelf(np.random.default_rng(seed), 4_000, 10, 10)
    (folder := folder / str(seed)).mkdir()
    for name, table in (("trips", trips), ("grid", grid), ("truth", totals.to_frame("total"))):
        table.to_csv(folder / f"{name}.csv", index=False)
    return folder


def show(name: str, draws: list[pd.DataFrame]) -> None:
    errors = np.log([draw["index"] / draw["truth"] for draw in draws])
    held = np.mean([draw["truth"].between(draw["lower"], draw["upper"]) for draw in draws], axis=1)
    trend = np.sqrt(np.mean((errors - errors.mean(axis=1, keepdims=True)) ** 2))
    error = 100 * held.std(ddof=1) / len(held) ** 0.5
    print(
        f"| {name} | {np.expm1(errors).mean():+.1%} | {trend:.3f} | {held.mean():.1%} ± "
        f"{error:.1f} |",
        flush=True,
    )


def main(study: str, draws: int, folders: list[Path], scratch: Path) -> None:
    print("| Model | Bias | Error of the log trend | Coverage |\n| --- | --- | --- | --- |")
    if study == "smooths":
        cells = pd.MultiIndex.from_product(
            [range(30, 200, 20), range(1, 13)], names=["depth", "month"]
        )
        cells.to_frame().to_csv(grid := scratch / "grid.csv", index=False)
        for family in FAMILIES:
            show(f"`{family}`", [smooth_draw(family, seed, grid) for seed in range(draws)])
        return
    folders = folders or [made(scratch, seed) for seed in range(draws)]
    for name, fields in (("Without fields", False), ("With fields", True)):
        show(name, [field_draw(folder, fields) for folder in folders])


if __name__ == "__main__":
    warnings.simplefilter("ignore", fishidx.FishidxWarning)
    with tempfile.TemporaryDirectory() as settings:
        main(sys.argv[1], int(sys.argv[2]), [Path(path) for path in sys.argv[3:]], Path(settings))
