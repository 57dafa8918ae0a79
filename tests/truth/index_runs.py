"""Runs of `standardize` in which every allowed pair of settings meets, with their true index."""

import numpy as np

import fishidx
from fishidx.models.families import FAMILIES
from helpers import NO_REFITS, said
from truth.covering import covering_array
from truth.fishery import ADULT_SHARE, CATCHABILITY, RHO, YEARS, depth_effect, draw_fishery
from truth.judging import RESAMPLED, Series, size_of

VESSELS = {"fixed": "vessel", "random": "(1 | vessel)", "slopes": "(1 + tide | vessel)"}
SETTINGS = {
    "family": list(FAMILIES),
    "presence": [None, "offset", "cloglog", "cloglog+offset"],
    "margins": ["equal", "observed"],
    "average": [None, "grid", "weighted", "areas"],
    "vessels": list(VESSELS),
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
# These came later. The runs of the others keep their numbers, by which `excused.py` names them.
LATER = {
    "errors": ["model", "robust", "clusters"],
    "halves": [False, True],
    "estimation": [None, "pseudo", "pearson", "repeated"],
    "satterthwaite": [False, True],
}
BY_LIKELIHOOD = ("smooth", "fields", "firth", "selection", "validated")


def _may_be_pseudo(run):
    """With `repeated`, that takes the place of the random vessels."""
    if run["estimation"] == "repeated" and (run["vessels"] != "random" or run["validated"]):
        return False
    if run["estimation"] == "pearson" and run["validated"] and "poisson" in run["family"]:
        return False
    needs_likelihood = run["fields"] or run["firth"] or run["weights"] == "sampling"
    return FAMILIES[run["family"]].has_pseudo_likelihood and not needs_likelihood


def allowed(run):
    delta = FAMILIES[run["family"]].has_presence
    random = run["vessels"] != "fixed" or run["year_area"] in ("(1|year:area)", "selected")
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
        or (run.get("estimation") and not _may_be_pseudo(run))
    )


_SAMPLED = {each: SETTINGS[each][0] for each in (*BY_LIKELIHOOD, "vessels")} | {
    "weights": "sampling"
}
_ONE_PART = {"family": "tweedie", "presence": None, "firth": False}
_PLAIN = {"power": None, "weights": None}
_FIRTH = _PLAIN | {"firth": True, "vessels": "fixed", "smooth": None, "fields": None}
_RARE = [_SAMPLED, _ONE_PART, _SAMPLED | _ONE_PART, _FIRTH, *[_PLAIN | {"firth": False}] * 3]
_FIRST = covering_array(SETTINGS, allowed, rare=_RARE)
SETTINGS |= LATER
_PSEUDO = _PLAIN | {"firth": False, "fields": None, "family": "delta-gamma"}
_RARE = [each | {"estimation": None} for each in _RARE]
_RARE += [_PSEUDO, _PSEUDO | {"estimation": "repeated", "vessels": "random", "validated": False}]
_RARE += [_RARE[-1] | {"family": "gamma", "presence": None, "weights": "sets"}]
RUNS = covering_array(SETTINGS, allowed, rare=_RARE, earlier=_FIRST)
# Pairs that no random run happened to have.
_MIXED = {name: values[0] for name, values in SETTINGS.items()} | {"vessels": "random"}
_PAIRS = [("poisson", "pearson"), ("poisson", "repeated"), ("lognormal", "repeated")]
RUNS += [_MIXED | {"family": family, "estimation": kind} for family, kind in _PAIRS]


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
        slopes=run["vessels"] == "slopes",
        n=size_of(seed)
        * (500 if run["year_area"] == "year:area" else 220)
        * (1 + run["within_year"]),
    )


def spec_for(run, fishery, folder):
    terms = ["year", "area", *[VESSELS[run["vessels"]]] * (run["estimation"] != "repeated")]
    terms += [run["year_area"]] if run["year_area"] not in (None, "selected") else []
    smooths = {None: [], "candidate": [], "by": ["moon", 's(depth, bs = "cr", k = 6, by = moon)']}
    terms += smooths.get(run["smooth"], [run["smooth"]])
    index = {"margins": run["margins"], "variance": run["variance"]}
    index["interval"] = run["interval"]
    index |= {"errors": "robust"} if run["errors"] != "model" else {}
    index |= {"clusters": ["vessel", "year"]} if run["errors"] == "clusters" else {}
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
    settings |= {"index": index, "firth": run["firth"]}
    settings["diagnostics"] = NO_REFITS | {"split_half": 1 * run["halves"]}
    settings |= {"estimation": "pseudo-likelihood"} if run["estimation"] else {}
    settings |= {"dispersion": "pearson"} if run["estimation"] in ("pearson", "repeated") else {}
    settings |= {"repeated": "vessel"} if run["estimation"] == "repeated" else {}
    settings |= {"df": "satterthwaite"} if run["satterthwaite"] else {}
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
        return np.average(density, axis=1, weights=None if run["average"] == "grid" else km2)
    trips = fishery.trips.loc[fishery.trips["region"] == region, "area"].value_counts().sort_index()
    by_trips = run["margins"] == "observed" and run["year_area"] == "year:area"
    weights, some = trips.to_numpy() if by_trips else np.ones(len(trips)), density[0] > 0
    return np.exp(np.average(np.log(density[:, some]), axis=1, weights=weights[some]))


def true_catchability(run, fishery, region):
    """What takes the true index to the level of the estimate, or NaN where that is not defined.

    It is defined for a mean over cells, unless trips after other fish dilute the catch rate.
    """
    if not run["average"] or (run["trips"] and not no_zeros(run)):
        return np.nan
    if (
        run["estimation"] == "repeated"
    ):  # the fleet's mean in one part, and a typical vessel in another
        return np.nan
    trips = fishery.trips[fishery.trips["region"] == region]
    effects = [
        trips[column].mean() if is_by_trips else trips[column].unique().mean()
        for column, is_by_trips in (
            ("of_gear", run["margins"] == "observed"),
            ("of_vessel", run["margins"] == "observed" and run["vessels"] == "fixed"),
        )
    ]
    depth = depth_effect(trips["depth"].mean()) if run["smooth"] else 0
    return CATCHABILITY * np.exp(sum(effects) + depth)


def estimate(run, seed, folder):
    """Each group's index beside its truth, or the error that ended it; and the run's warnings."""
    fishery = fishery_for(run, seed)
    if run["trips"] and no_zeros(run):  # there are no zeros to explain
        fishery.trips.loc[len(fishery.trips)] = fishery.trips.iloc[0].to_dict() | {"trip": 0}
    spec = spec_for(run, fishery, folder)
    try:
        result = fishidx.standardize(spec, fishery.trips, fishery.catches, jobs=1)
    except fishidx.FishidxError as error:
        return [str(error)], []
    if run["validated"]:  # the terms are real, so they predict better than the year alone
        first = result["cross_validation"].query("rank == 1 and alternative == 'plain'")
        assert first.empty or said(result, "`main` is left out")
    assert not run["halves"] or "Split halves" in set(result["assumptions"]["check"])
    regions = list(fishery.density)
    return [_series(run, fishery, result, region) for region in regions], result.warnings


def _series(run, fishery, result, region):
    rows, pairs = result["index"], result["covariance"]
    if run["by"]:
        rows, pairs = rows[rows["region"] == region], pairs[pairs["region"] == region]
    if rows["status"].iloc[0].startswith("failed"):
        return rows["status"].iloc[0]
    known = (rows["cv"] > 0).to_numpy()
    covariance = pairs["log_index"].to_numpy(float).reshape(len(rows), -1)[np.ix_(known, known)]
    rows = rows[known]
    assert rows["index"].between(rows["lower"], rows["upper"]).all()
    time = rows["year"].to_numpy(int) - YEARS[0]
    sd = np.sqrt(covariance.diagonal())
    return Series(
        time,
        rows["index"].to_numpy(),
        rows["cv"].to_numpy(),
        covariance / np.outer(sd, sd),
        true_index(run, fishery, region)[time],
        true_catchability(run, fishery, region),
    )
