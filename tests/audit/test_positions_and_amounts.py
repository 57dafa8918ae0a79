"""Positions and amounts that mean something else than the spec takes them for."""

import numpy as np
import pytest

import fishidx
from helpers import index_spec, make_shelf, make_trips, said

SHELF = make_shelf()[0]
SHELF = SHELF.assign(lon=-15 + SHELF["x"] / 50, lat=55 + SHELF["y"] / 100)
NEWEST = SHELF["year"] == 2004
FIELDS = {"index": {"average": "response"}, "formula": "year"}
IN_KM = FIELDS | {"space": {"x": "x", "y": "y", "mesh": {"vertices": 30}}}
IN_DEGREES = FIELDS | {"space": {"longitude": "lon", "latitude": "lat", "mesh": {"vertices": 30}}}
SMOOTH = {"formula": "year + s(lon, lat)"}


def checks(trips, **settings):
    return fishidx.check(index_spec(**settings), trips)["audit"]["check"].tolist()


def wrapped(lon):
    return (lon + 180) % 360 - 180


@pytest.mark.parametrize(
    ("changes", "settings", "expected"),
    [
        ({}, IN_KM, []),
        ({}, IN_DEGREES, []),
        ({}, SMOOTH, []),
        ({"lon": SHELF["lon"] + 14}, IN_DEGREES, []),
        ({"lon": wrapped(SHELF["lon"] + 194)}, IN_DEGREES, []),
        ({"lon": SHELF["lon"].mask(NEWEST, SHELF["lon"] + 360)}, IN_DEGREES, []),
        ({"x": SHELF["lon"], "y": SHELF["lat"]}, IN_KM, ["degrees-as-km"]),
        ({"lon": SHELF["lon"].mask(NEWEST, -SHELF["lon"])}, IN_DEGREES, ["stray-positions"]),
        (
            {"lon": SHELF["lon"].mask(SHELF["vessel"] == "boat3", -SHELF["lon"])},
            IN_DEGREES,
            ["stray-positions"],
        ),
        ({"x": SHELF["x"].mask(NEWEST, SHELF["x"] + 600)}, IN_KM, ["stray-positions"]),
        ({"lon": wrapped(SHELF["lon"] + 194)}, SMOOTH, ["date-line"]),
        ({"lon": (SHELF["lon"] + 14) % 360}, SMOOTH, ["date-line"]),
    ],
)
def test_positions(changes, settings, expected):
    found = checks(SHELF.assign(**changes), **settings)
    assert [each for each in found if each not in ("unit-change", "mean-in-gap")] == expected


def test_a_map_of_an_ocean_is_said_to_be_distorted():
    ocean = SHELF.assign(lon=wrapped(120 + 1.5 * SHELF["x"]), lat=SHELF["y"] / 3 - 15)
    assert said(fishidx.check(index_spec(**IN_DEGREES), ocean), "distances on a flat map")
    assert not said(fishidx.check(index_spec(**IN_DEGREES), SHELF), "flat map")


@pytest.mark.parametrize(
    ("name", "values", "kept"),
    [
        ("exposure", lambda t: np.log(60 * t["hours"]).round(4), True),
        ("exposure", lambda t: np.log10(t["hours"]), True),
        ("log_effort", lambda t: np.log(t["hours"]), False),
    ],
)
def test_an_effort_that_is_a_logarithm(trips, name, values, kept):
    trips = trips.assign(**{name: values}).drop(columns=[] if kept else "hours")
    assert checks(trips, effort=name) == ["logarithm"]


def test_an_effort_in_another_unit_is_no_logarithm(trips):
    assert checks(trips.assign(days=trips["hours"] / 24), effort="days") == []


def test_one_huge_catch_is_named_and_a_heavy_tail_is_not(trips):
    huge = fishidx.check(
        index_spec(), trips.assign(catch=trips["catch"].mask(trips.index == 7, 3e4))
    )
    assert said(huge, "1 trip (row 8)", "times that of any other")
    for seed in range(20):
        heavy = trips["catch"] * np.random.default_rng(seed).lognormal(0, 2, len(trips))
        assert "outlier" not in checks(trips.assign(catch=heavy))


@pytest.mark.parametrize(
    ("name", "kinds"), [("source", "pk"), ("data_type", "nk"), ("data_type", "pn")]
)
def test_measures_that_are_stacked_in_one_column(trips, name, kinds):
    measures = {"p": 1.0 * (trips["catch"] > 0), "n": trips["count"], "k": trips["catch"]}
    first = trips.index % 2 == 0
    trips[name] = np.where(first, "one", "other")
    assert checks(trips) == []
    trips["catch"] = np.where(first, *(measures[kind] for kind in kinds))
    assert checks(trips) == ["stacked-measures"]


def test_rectangles_with_an_e_are_labels():
    trips = make_trips()
    trips["area"] = np.random.default_rng(2).choice(
        ["37E8", "37E9", "38E9", "39E9", "37F0"], len(trips)
    )
    assert checks(trips) == []
