"""What must hold for any settings, whatever the truth."""

import numpy as np
import pandas as pd
import pytest

import fishidx
from truth.index_runs import RUNS, fishery_for, no_zeros, spec_for
from truth.judging import runs_to_test

# The bootstrap and cross-validation change no estimate, and a fixed interaction has too few trips
# in a cell for this.
_NO_REFITS = {"variance": "goodman", "validated": False}
ANALYTIC = [run | _NO_REFITS for run in RUNS if run["year_area"] != "year:area"]
ANALYTIC = [run | {"trips": None} if no_zeros(run) else run for run in ANALYTIC]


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
DELTA = [run for run in DELTA if not no_zeros(run)]


@pytest.mark.parametrize(("run", "seed"), first_draws(DELTA, 5))
@pytest.mark.parametrize("area", ["sand", "bank"])
def test_one_trip_in_hundreds_moves_no_year_by_much(run, seed, area, tmp_path):
    """The trip is the one that alone keeps a level from being separated."""
    fishery = fishery_for(run | {"trips": None}, seed)
    trips, catches = fishery.trips, fishery.catches
    # The shortest comes last: under `cloglog`, a long trip with no catch is a gross outlier.
    in_area = trips[trips["area"] == area].sort_values("hours", ascending=False)["trip"]
    cod = catches["species"] == "cod"
    usual = catches.loc[cod & (catches["cm"] == 70), "amount"].median()
    added = pd.DataFrame({"trip": in_area, "species": "cod", "cm": 70, "amount": np.ceil(usual)})
    if area == "bank":
        catches = pd.concat([catches, added])
        changed = catches[(catches["trip"] != in_area.iloc[-1]) | (catches["species"] != "cod")]
    else:
        changed = pd.concat([catches, added[-1:]])
    spec = spec_for(run | {"trips": None}, fishery, tmp_path)
    before, after = (
        fishidx.standardize(spec, trips, c, jobs=1)["index"] for c in (catches, changed)
    )
    # A catch where none is expected is much evidence about its own year, if that has few trips.
    # sdmTMB moved such a year of 36 trips by the same 25% as fishidx, or 1.3 standard errors.
    year = trips.loc[trips["trip"] == in_area.iloc[-1], "year"].item()
    is_thin = (before["year"] == year) & (before["n"] < 50)
    most = np.where(is_thin, np.maximum(0.12, 1.5 * before["scaled_cv"]), 0.12)
    assert not (np.abs(after["scaled"] / before["scaled"] - 1) > most).any()
    assert after["scaled"].isna().equals(before["scaled"].isna())
