"""Every pair of settings of `standardize` finds the true trend, or says why it may not."""

import re

import numpy as np
import pytest

import fishidx
from fishidx.models.families import FAMILIES
from helpers import NO_REFITS
from truth.covering import covering_array, pairs_of
from truth.fishery import ADULT_SHARE, RHO, YEARS, draw_fishery
from truth.judging import RESAMPLED, Z, runs_to_test, size_of, trend_errors

SETTINGS = {
    "family": list(FAMILIES),
    "presence": [None, "offset", "cloglog", "cloglog+offset"],
    "margins": ["equal", "observed"],
    "average": [None, "grid", "weighted", "areas"],
    "vessels": ["fixed", "random"],
    "year_area": [None, "year:area", "(1|year:area)", "selected"],
    "selection": [None, "forward", "backward", "sequential", "aic"],
    "variance": ["goodman", "correlated", "tested", "trips", "vessels", "reselected"],
    "firth": [False, True],
    "by": [False, True],
    "convert": [False, True],
    "size_class": [False, True],
    "trips": [None, "association", "stephens-maccall"],
    "smooth": [None, "s(depth)", "by", "te(depth,y)", "candidate"],
    "fields": [None, "none", "iid", "ar1"],
    "interval": ["lognormal", "likelihood"],
    "within_year": [False, True],
    "weights": [None, "sets", "sampling"],
    "power": [None, 1.4],
    "validated": [False, True],
}
# Warnings that name a cause of a wrong trend. No other excuses a miss.
CAUSES = (
    "bends the trend|does not follow effort|errors cancel|had to skip|cannot be estimated in"
    "|a trend of their own|though the trends differ"
)
REFUSALS = "empty cells|Separation|bootstrap refits failed"
BY_LIKELIHOOD = ("smooth", "fields", "firth", "selection", "validated")


def allowed(run):
    delta = FAMILIES[run["family"]].has_presence
    random = run["vessels"] == "random" or run["year_area"] in ("(1|year:area)", "selected")
    return not (
        (not delta and (run["presence"] or run["firth"]))
        or (run["firth"] and random)
        or (run["year_area"] == "selected" and not run["selection"])
        or (run["smooth"] == "candidate" and not run["selection"])
        or (run["firth"] and (run["smooth"] or run["fields"] or "link" in run["family"]))
        or (run["fields"] and (run["average"] in (None, "areas") or run["variance"] in RESAMPLED))
        or (run["variance"] == "reselected" and not run["selection"])
        or (run["power"] and run["family"] != "tweedie")
        or (run["weights"] == "sets" and not FAMILIES[run["family"]].is_closed_under_sums)
        or (run["weights"] == "sampling" and (random or any(run[each] for each in BY_LIKELIHOOD)))
        or (run["weights"] == "sampling" and "link" in run["family"])
    )


_SAMPLED = {each: SETTINGS[each][0] for each in (*BY_LIKELIHOOD, "vessels")} | {
    "weights": "sampling"
}
_ONE_PART = {"family": "tweedie", "presence": None, "firth": False}
_PLAIN = {"power": None, "weights": None}
_FIRTH = _PLAIN | {"firth": True, "vessels": "fixed", "smooth": None, "fields": None}
_RARE = [_SAMPLED, _ONE_PART, _SAMPLED | _ONE_PART, _FIRTH, *[_PLAIN | {"firth": False}] * 3]
RUNS = covering_array(SETTINGS, allowed, rare=_RARE)


def no_zeros(run):
    return not FAMILIES[run["family"]].allows_zeros


def fishery_for(run, seed):
    family = FAMILIES[run["family"]]
    return draw_fishery(
        seed,
        counts=family.is_of_counts,
        zeros=family.allows_zeros,
        clumped=bool(family.distribution.shapes),
        regions=run["by"],
        local=bool(run["year_area"]),
        converted=run["convert"],
        other_trips=bool(run["trips"]) and not no_zeros(run),
        curved=bool(run["smooth"]),
        mapped=bool(run["fields"]),
        n=size_of(seed)
        * (500 if run["year_area"] == "year:area" else 220)
        * (1 + run["within_year"]),
    )


def spec_for(run, fishery, folder):
    terms = ["year", "area", "vessel" if run["vessels"] == "fixed" else "(1 | vessel)"]
    terms += [run["year_area"]] if run["year_area"] not in (None, "selected") else []
    smooths = {None: [], "candidate": [], "by": ["moon", 's(depth, bs = "cr", k = 6, by = moon)']}
    terms += smooths.get(run["smooth"], [run["smooth"]])
    index = {"margins": run["margins"], "variance": run["variance"]}
    index["interval"] = run["interval"]
    if run["variance"] in RESAMPLED:
        settings = {"reselect": ["terms", *["trips"] * bool(run["trips"] and not no_zeros(run))]}
        settings = settings if run["variance"] == "reselected" else {"resample": run["variance"]}
        index |= {"variance": "bootstrap", "bootstrap": {"replicates": 40} | settings}
    if run["average"] == "areas":
        index["areas"] = {"column": "area", "area": "km2"}
    elif run["average"]:
        fishery.grid.to_csv(folder / "grid.csv", index=False)
        index |= {"average": "response", "grid": folder / "grid.csv"}
        index |= {"weight": "km2"} if run["average"] == "weighted" else {}
    settings = {"year": "year", "effort": "hours", "vessel": "vessel", "family": run["family"]}
    settings |= {"index": index, "firth": run["firth"], "diagnostics": NO_REFITS}
    settings |= {"by": "region"} if run["by"] else {}
    settings |= {
        "within_year": "half" if run["within_year"] else None,
        "tweedie_power": run["power"],
    }
    settings |= {"weights": {run["weights"]: run["weights"]}} if run["weights"] else {}
    if run["validated"]:
        plain = {"formula": "year", "space": False, "selection": False}
        settings["cross_validation"] = {"alternatives": {"plain": plain}, "folds": 2}
    settings |= {"presence_link": "cloglog"} if "cloglog" in str(run["presence"]) else {}
    settings |= {"presence_offset": "offset" in str(run["presence"])}
    if run["fields"]:
        settings["space"] = {
            "x": "x",
            "y": "y",
            "spatiotemporal": run["fields"],
            "mesh": {"vertices": 60},
        }
    if run["selection"]:
        tried = ["gear", "moon", *(["year:area"] if run["year_area"] == "selected" else [])]
        tried += ["s(depth)"] * (run["smooth"] == "candidate")
        # Thresholds low enough that a real effect is kept: leaving it out is the analyst's choice.
        lower = {"forward": {"min_reduction_pct": 0}, "sequential": {"min_explained_pct": 0.1}}
        settings["selection"] = {"method": run["selection"], "candidates": tried}
        settings["selection"] |= lower.get(run["selection"], {})
        settings["selection"] |= {"empty_cells": "test"} if run["year_area"] == "selected" else {}
    settings["formula"] = " + ".join(terms if run["selection"] else [*terms, "gear"])
    return {"standardize": settings} | _preparation(run, folder)


def _preparation(run, folder):
    catches = {"key": "trip", "species": "species", "amount": "amount"}
    spec = {"catches": catches, "target": "cod/adult" if run["size_class"] else "cod"}
    if run["size_class"]:
        catches["length"] = {"column": "cm", "classes": {"young": 1, "adult": 50}}
    if run["convert"]:
        (folder / "factors.csv").write_text(f"rho,se\n{RHO},0.001\n", encoding="utf-8")
        ships = {"column": "ship", "old": "old", "new": "new"}
        step = {"factors": folder / "factors.csv", "vessel": ships, "count": "catch"}
        spec["prepare"] = [{"convert": step}]
    if run["trips"] == "association":
        spec["select_species"] = {"method": "association", "threshold": 1.0001}
    elif run["trips"]:
        spec["select_species"] = {"method": "stephens-maccall", "cutoff": 0.2}
    return spec


def true_index(run, fishery, region):
    """Over the grid's cells; without one, the mean log density of the areas that have fish."""
    density = fishery.density[region] * (ADULT_SHARE[:, None] if run["size_class"] else 1)
    if run["average"]:
        km2 = fishery.grid.loc[fishery.grid["region"] == region, "km2"].to_numpy()
        return density @ km2 if run["average"] != "grid" else density.sum(axis=1)
    trips = fishery.trips.loc[fishery.trips["region"] == region, "area"].value_counts().sort_index()
    by_trips = run["margins"] == "observed" and run["year_area"] == "year:area"
    weights, some = trips.to_numpy() if by_trips else np.ones(len(trips)), density[0] > 0
    return np.exp(np.average(np.log(density[:, some]), axis=1, weights=weights[some]))


def outcome(run, seed, folder):
    """The largest error of any year, in standard errors; and the causes that the run named."""
    fishery = fishery_for(run, seed)
    if run["trips"] and no_zeros(run):  # there are no zeros to explain
        fishery.trips.loc[len(fishery.trips)] = fishery.trips.iloc[0].to_dict() | {"trip": 0}
    try:
        result = fishidx.standardize(
            spec_for(run, fishery, folder), fishery.trips, fishery.catches, jobs=1
        )
    except fishidx.FishidxError as error:
        return np.inf, re.findall(REFUSALS, str(error)), str(error)
    table, worst = result["index"], 0.0
    for region, rows in table.groupby("region") if run["by"] else [("north", table)]:
        if rows["status"].str.startswith("failed").any():
            assert re.search(REFUSALS, rows["status"].iloc[0]), rows["status"].iloc[0]
            continue
        known = (rows["cv"] > 0).to_numpy()
        assert rows["index"].between(rows["lower"], rows["upper"])[known].all()
        truth = true_index(run, fishery, region)[rows["year"].to_numpy(int) - YEARS[0]][known]
        errors = trend_errors(rows["index"][known], truth, rows["cv"][known])
        worst = max(worst, np.abs(errors).max())
    if run["validated"]:  # the terms are real, so they predict better than the year alone
        first = result["cross_validation"].query("rank == 1 and alternative == 'plain'")
        assert first.empty or "`main` is left out" in " ".join(result.warnings)
    said = " ".join(result.warnings)
    return worst, re.findall(CAUSES, said), said


@pytest.mark.parametrize(("run", "seed"), runs_to_test(RUNS, every=4))
def test_the_true_trend_is_found_or_the_cause_is_named(run, seed, tmp_path, record_property):
    worst, causes, said = outcome(run, seed, tmp_path)
    record_property("truth", "found" if worst <= Z else "refused" if worst == np.inf else "warned")
    assert worst <= Z or causes, f"a year is off by {worst:.1f} standard errors. {said}"


def test_the_runs_cover_every_pair_that_is_allowed():
    covered = set().union(*map(pairs_of, RUNS))
    levels = [(name, value) for name, values in SETTINGS.items() for value in values]
    order = list(SETTINGS)
    plain = {name: values[0] for name, values in SETTINGS.items()} | {"selection": "forward"}
    plains = [plain, plain | {"average": "grid"}]
    plains += [
        plain | more for plain in plains for more in ({"family": "tweedie"}, {"selection": None})
    ]
    plains += [plain | {"family": "tweedie"} for plain in plains]
    pairs = {(a, b) for a in levels for b in levels if order.index(a[0]) < order.index(b[0])}
    assert {
        pair for pair in pairs if any(allowed(plain | dict(pair)) for plain in plains)
    } == covered


def test_the_nominal_rate_would_be_a_miss(tmp_path):
    """The suite can fail: without the terms, the same fishery is judged to be missed."""
    run = {name: values[0] for name, values in SETTINGS.items()}
    fishery = fishery_for(run, 1)
    spec = spec_for(run, fishery, tmp_path)
    spec["standardize"] |= {"formula": "year", "effort": None}
    index = fishidx.standardize(spec, fishery.trips, fishery.catches)["index"]
    assert (
        np.abs(trend_errors(index["index"], true_index(run, fishery, "north"), index["cv"])).max()
        > Z
    )


@pytest.mark.parametrize(("family", "hours"), [("gamma", 5.0), ("delta-gamma", 0.0)])
def test_a_fault_in_a_trip_that_only_a_replicate_could_select_is_explained(family, hours, tmp_path):
    run = {name: values[0] for name, values in SETTINGS.items()}
    run |= {"family": family, "trips": "association"}
    fishery = fishery_for(run, 1)
    stray = fishery.trips.iloc[0].to_dict() | {"trip": 0, "hours": hours}
    fishery.trips.loc[len(fishery.trips)] = stray
    spec = spec_for(run, fishery, tmp_path)
    assert (fishidx.standardize(spec, fishery.trips, fishery.catches)["index"]["cv"] > 0).all()
    spec["standardize"]["index"] |= {"variance": "bootstrap", "bootstrap": {"reselect": "trips"}}
    with pytest.raises(fishidx.DataError, match=r"(?s)is 0 in 1 trip.*`reselect: trips`"):
        fishidx.standardize(spec, fishery.trips, fishery.catches)
