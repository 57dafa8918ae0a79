"""Targeting and complexes find the true trend of a fleet that switches, beside other settings.

The grounds can be told apart here. benchmarks/switching_fleet.py measures what happens otherwise.
"""

import numpy as np
import pandas as pd
import pytest

import fishidx
from helpers import NO_REFITS
from truth.covering import covering_array
from truth.judging import Z, runs_to_test, size_of, trend_errors

SETTINGS = {
    "targeting": ["factor", "kept", "components"],
    "family": ["negative-binomial", "tweedie", "delta-gamma"],
    "table": ["long", "wide", "size class"],
    "complex": [False, True],
    "candidate": [False, True],
    "by": [False, True],
    "convert": [False, True],
    "grid": [False, True],
    "vessels": [False, True],
}
TREND, ADULTS, RHO = 0.88 ** np.arange(8), np.linspace(0.8, 0.6, 8), 2
OTHERS = ["cusk", "ling", "hake", "squid", "dab", "sole"]
RUNS = covering_array(SETTINGS, lambda run: not (run["candidate"] and run["targeting"] == "kept"))


def draw_fleet(run, seed):
    rng, n = np.random.default_rng(seed), 2000 * size_of(seed)
    time, boat = rng.integers(8, size=n), rng.integers(15, size=n)
    ground = np.where(rng.random(n) < 0.2 + 0.08 * time, 0, rng.integers(1, 3, n))
    new = (time >= 4) & run["convert"]
    mean = np.where(ground == 0, 3, 0.8) * TREND[time] * np.where(new, RHO, 1)
    mean *= np.exp(rng.normal(0, 0.2, 15))[boat] * rng.gamma(3, 1 / 3, n)
    trips = pd.DataFrame({"trip": range(n), "year": 2001 + time, "boat": boat})
    trips = trips.assign(ship=np.where(new, "new", "old"), region=rng.choice(["east", "west"], n))
    trips["area"] = rng.choice(["bank", "slope"], n)
    others = rng.poisson(np.kron(np.eye(3), [12, 6])[ground] + 0.05)
    counts = pd.DataFrame(others, columns=OTHERS).assign(trip=trips["trip"])
    rows = [counts.melt("trip", var_name="name", value_name="n").assign(cm=20)]
    cod = rng.poisson(mean)
    adults = rng.binomial(cod, ADULTS[time])
    name = np.where((time >= 5) & run["complex"], "Gadus", "cod")
    rows += [
        trips[["trip"]].assign(name=name, n=each, cm=cm)
        for each, cm in ((adults, 70), (cod - adults, 30))
    ]
    rows = pd.concat(rows).query("n > 0")
    if run["table"] == "wide":
        rows = rows.pivot_table("n", "trip", "name", "sum", fill_value=0).reset_index()
    return trips, rows


def spec_for(run, folder):
    wide, sized = run["table"] == "wide", run["table"] == "size class"
    catches = {"key": "trip"} | ({"columns": "*"} if wide else {"species": "name", "amount": "n"})
    catches |= {"length": {"column": "cm", "classes": {"young": 1, "adult": 50}}} if sized else {}
    catches |= {"complexes": {"cod": ["cod", "Gadus"]}} if run["complex"] else {}
    selection, terms = {
        "factor": ({"method": "clusters", "clusters": 3}, ["cluster"]),
        "kept": ({"method": "clusters", "clusters": 3, "keep_clusters": "cusk"}, []),
        "components": ({"method": "components"}, ["pc1", "pc2"]),
    }[run["targeting"]]
    index = {"year": "year", "family": run["family"], "diagnostics": NO_REFITS}
    if run["grid"]:
        (folder / "grid.csv").write_text("area,km2\nbank,1\nslope,3\n", encoding="utf-8")
        index["index"] = {"average": "response", "grid": folder / "grid.csv", "weight": "km2"}
    if run["candidate"]:
        index["selection"], terms = {"method": "aic", "candidates": terms}, []
    index["formula"] = " + ".join(["year", "area", *terms, *["(1 | boat)"] * run["vessels"]])
    by = {"by": "region"} if run["by"] else {}
    spec = {"catches": catches, "target": "cod/adult" if sized else "cod"}
    if run["convert"]:
        (folder / "factors.csv").write_text(f"species,rho,se\ncod,{RHO},0.001\n", encoding="utf-8")
        ships = {"column": "ship", "old": "old", "new": "new"}
        step = {"factors": folder / "factors.csv", "vessel": ships, "count": "catch"}
        spec["prepare"] = [{"convert": step}]
    return spec | {"select_species": selection | by, "standardize": index | by}


def worst_error(run, spec, seed):
    table = fishidx.standardize(spec, *draw_fleet(run, seed), jobs=1)["index"]
    truth = TREND * (ADULTS if run["table"] == "size class" else 1)
    groups = [rows for _, rows in table.groupby("region")] if run["by"] else [table]
    return np.abs([trend_errors(group["index"], truth, group["cv"]) for group in groups]).max()


@pytest.mark.parametrize(("run", "seed"), runs_to_test(RUNS, every=10))
def test_the_true_trend_is_found(run, seed, tmp_path):
    assert worst_error(run, spec_for(run, tmp_path), seed) <= Z


def test_the_year_alone_would_be_a_miss(tmp_path):
    run = {name: values[0] for name, values in SETTINGS.items()}
    spec = spec_for(run, tmp_path)
    spec["standardize"]["formula"] = "year"
    assert worst_error(run, spec, 2) > Z
