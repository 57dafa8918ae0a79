"""Write the benchmarks' synthetic inputs: python make_data.py FOLDER"""

import sys
from pathlib import Path

import numpy as np
import pandas as pd
import pyarrow as pa
import pyarrow.csv

from fishidx.examples.commercial import large_logbook
from fishidx.examples.shelf import shelf
from fishidx.examples.trawl import paired_tows

TRIPS, SPECIES = 1_000_000, 300


def write(path: Path, columns: pd.DataFrame | dict[str, np.ndarray]) -> None:
    pyarrow.csv.write_csv(pa.table(columns), path, pyarrow.csv.WriteOptions(quoting_style="none"))


def calibration(rng: np.random.Generator) -> pd.DataFrame:
    """From species on most tows to ones on a handful."""
    logs = rng.normal([0, 0.7, -2.3, 0.7, -1], [2.2, 0.4, 0.7, 0.5, 1], (SPECIES, 5))
    return paired_tows(rng, {f"species {i}": tuple(each) for i, each in enumerate(np.exp(logs))})


def community(folder: Path, rng: np.random.Generator) -> None:
    """Six species a trip, each with its own habitat, as a long table and as a wide one."""
    trips = {"trip": np.arange(TRIPS), "year": rng.integers(2000, 2025, TRIPS)}
    habitat = rng.integers(5, size=TRIPS)
    shares = 0.3 / np.arange(1, SPECIES + 1) ** 0.7
    caught = {
        f"s{i}": (rng.random(TRIPS) < share * np.where(habitat == i % 5, 3, 0.5)).astype(np.int8)
        for i, share in enumerate(shares)
    }
    write(folder / "trips.csv", trips)
    write(folder / "wide.csv", trips | caught)
    rows = [
        pd.DataFrame({"trip": np.flatnonzero(value), "species": name, "n": 1})
        for name, value in caught.items()
    ]
    write(folder / "catch.csv", pd.concat(rows, ignore_index=True))


def survey(folder: Path, rng: np.random.Generator) -> None:
    """A hundred tows a year for 20 years, and species that are in a tenth to two thirds of them."""
    n = 2000
    tows = {"tow": np.arange(n), "year": np.repeat(np.arange(2005, 2025), n // 20)}
    tows |= {name: rng.integers(k, size=n) for name, k in (("stratum", 6), ("season", 2))}
    tows["depth"] = rng.lognormal(4, 0.5, n).round()
    rows = []
    for i in range(SPECIES):
        eta = rng.normal(0, 0.3, 20)[tows["year"] - 2005] + rng.normal(0, 0.5, 6)[tows["stratum"]]
        eta += rng.normal(0, 0.5) * (np.log(tows["depth"]) - 4)
        caught = np.flatnonzero(rng.logistic(size=n) < rng.uniform(-2.2, 0.7) + eta)
        kg = rng.lognormal(eta[caught], 1).round(3) + 0.001
        rows.append(pd.DataFrame({"tow": caught, "species": f"s{i}", "kg": kg}))
    write(folder / "survey_tows.csv", tows)
    write(folder / "survey_catch.csv", pd.concat(rows, ignore_index=True))


def scenarios(rng: np.random.Generator) -> pd.DataFrame:
    logs = rng.normal([1.5, 0.9, -2.7, 0.5], [1.8, 0.45, 0.6, 0.6], (19, 4))
    table = pd.DataFrame(np.exp(logs).round(4), columns=["mean", "rho", "r", "phi"])
    return table.assign(stations=251, scenario=table.index)


def shelves(folder: Path) -> None:
    sizes = [(12_000, 20), (240_000, 20), (2_400_000, 20), (9_000, 15), (18_000, 30)]
    for n, years in sizes:
        trips, grid, _ = shelf(np.random.default_rng(5), n, years, 4)
        (result := folder / f"shelf_{n}").mkdir()
        write(result / "trips.csv", trips)
        write(result / "grid.csv", grid)


def main(folder: Path) -> None:
    shelves(folder)
    for trips in (240_000, 2_400_000):
        write(folder / f"logbook_{trips}.csv", large_logbook(trips, np.random.default_rng(1)))
    calibration(np.random.default_rng(2)).to_csv(folder / "tows.csv", index=False)
    community(folder, np.random.default_rng(3))
    survey(folder, np.random.default_rng(6))
    scenarios(np.random.default_rng(4)).to_csv(folder / "scenarios.csv", index=False)


if __name__ == "__main__":
    main(Path(sys.argv[1]))
