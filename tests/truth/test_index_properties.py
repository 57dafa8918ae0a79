"""What must hold for any settings, whatever the truth."""

import numpy as np
import pandas as pd
import pytest

import fishidx
from truth.judging import runs_to_test
from truth.test_index_pairs import RUNS, fishery_for, spec_for

# The bootstrap changes no estimate, and a fixed interaction has too few trips in a cell for this.
ANALYTIC = [run | {"variance": "goodman"} for run in RUNS if run["year_area"] != "year:area"]
ANALYTIC = [
    run | {"trips": None} if run["family"] in ("lognormal", "gamma") else run for run in ANALYTIC
]


def first_draws(runs, every):
    return [each for each in runs_to_test(runs, every) if each.values[1] % 100 == 0]


@pytest.mark.parametrize(("run", "seed"), first_draws([each for each in ANALYTIC if each["by"]], 6))
def test_by_equals_separate_runs(run, seed, tmp_path):
    fishery = fishery_for(run, seed)
    spec = spec_for(run, fishery, tmp_path)
    if run["trips"]:
        spec["select_species"]["by"] = "region"
    together = fishidx.standardize(spec, fishery.trips, fishery.catches, jobs=1)["index"]
    del spec["standardize"]["by"]
    for region, rows in together.groupby("region"):
        fishery.grid[fishery.grid["region"] == region].to_csv(tmp_path / "grid.csv", index=False)
        trips = fishery.trips[fishery.trips["region"] == region]
        catches = fishery.catches[fishery.catches["trip"].isin(trips["trip"])]
        alone = fishidx.standardize(spec, trips, catches, jobs=1)["index"]
        pd.testing.assert_frame_equal(
            rows.drop(columns="region").reset_index(drop=True), alone, rtol=1e-5
        )


DELTA = [
    run | {"by": False, "selection": None} for run in ANALYTIC if run["year_area"] != "selected"
]
DELTA = [run for run in DELTA if run["family"] not in ("lognormal", "gamma")]


@pytest.mark.parametrize(("run", "seed"), first_draws(DELTA, 5))
@pytest.mark.parametrize("area", ["sand", "bank"])
def test_one_trip_in_hundreds_moves_no_year_by_much(run, seed, area, tmp_path):
    """The trip is the one that gives a level its only contrast."""
    fishery = fishery_for(run | {"trips": None}, seed)
    trips, catches = fishery.trips, fishery.catches
    # The shortest comes last: under `cloglog`, a long trip with no catch is a gross outlier.
    result = trips[trips["area"] == area].sort_values("hours", ascending=False)["trip"]
    cod = catches["species"] == "cod"
    usual = catches.loc[cod & (catches["cm"] == 70), "amount"].median()
    added = pd.DataFrame({"trip": result, "species": "cod", "cm": 70, "amount": np.ceil(usual)})
    if area == "bank":
        catches = pd.concat([catches, added])
        changed = catches[(catches["trip"] != result.iloc[-1]) | (catches["species"] != "cod")]
    else:
        changed = pd.concat([catches, added[-1:]])
    spec = spec_for(run | {"trips": None}, fishery, tmp_path)
    before, after = (
        fishidx.standardize(spec, trips, c, jobs=1)["index"] for c in (catches, changed)
    )
    np.testing.assert_allclose(after["scaled"], before["scaled"], 0.12)
