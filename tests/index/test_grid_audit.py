"""A grid is prepared and audited like the trips. All data are synthetic."""

import numpy as np
import pandas as pd
import pytest

import fishidx
from helpers import index_spec, make_shelf, make_trips, said, with_fields

TRIPS, GRID, TOTALS = make_shelf()
GRID = GRID.assign(depth=np.linspace(25, 195, len(GRID)))
YEARS = [2001, 2002, 2003, 2004]
TOTAL = {"weight": "km2", "total": True}


def spec_of(tmp_path, grid=GRID, index=TOTAL, steps=(), prepare=(), **settings):
    grid.to_csv(tmp_path / "grid.csv", index=False)
    on_grid = {
        "average": "response",
        "grid": {"path": tmp_path / "grid.csv", "prepare": list(steps)},
    }
    keys = {"family": "poisson", "catch": "count", "formula": "year + depth"} | settings
    return index_spec(**keys, index=on_grid | index) | {"prepare": list(prepare)}


def run(tmp_path, *given, trips=TRIPS, **settings):
    return fishidx.standardize(spec_of(tmp_path, *given, **settings), trips)


def checks(result):
    return result["audit"]["check"].tolist()


def same_index(one, other):
    return np.allclose(one["index"]["index"], other["index"]["index"], rtol=1e-6)


def by_year(name, grid=GRID):
    return pd.concat(grid.assign(**{name: year}) for year in YEARS)


def test_a_sound_grid_has_no_finding(tmp_path):
    assert run(tmp_path).warnings == []


@pytest.mark.parametrize("name", ["year", "time"])
def test_a_grid_for_each_year_counts_once_though_the_formula_has_no_year(tmp_path, name):
    def total(grid):
        grid.to_csv(tmp_path / "grid.csv", index=False)
        index = TOTAL | {"grid": tmp_path / "grid.csv"}
        return with_fields(TRIPS, {"spatiotemporal": "ar1"}, index, formula="1")

    assert same_index(total(by_year(name)), total(GRID))


@pytest.mark.parametrize(
    ("step", "term", "by_hand"),
    [
        ({"derive": {"z": "log(depth)"}}, "z", lambda t: np.log(t["depth"])),
        ({"rename": {"depth": "z"}}, "z", lambda t: t["depth"]),
        (
            {"bin": {"column": "depth", "into": "z", "edges": [90], "labels": ["a", "b"]}},
            "z",
            lambda t: np.where(t["depth"] <= 90, "a", "b"),
        ),
        (
            {"derive": {"t": "year - 2000", "z": "t * depth"}},
            "z",
            lambda t: (t["year"] - 2000) * t["depth"],
        ),
    ],
)
def test_what_the_trips_derive_is_derived_for_the_grid(tmp_path, step, term, by_hand):
    derived = run(tmp_path, prepare=[step], formula=f"year + {term}")
    trips, grid = (each.assign(z=by_hand) for each in (TRIPS, by_year("year")))
    assert same_index(derived, run(tmp_path, grid, trips=trips, formula=f"year + {term}"))
    assert checks(derived) == []


def test_a_column_of_the_grid_is_never_overwritten(tmp_path):
    trips = TRIPS.assign(depth=TRIPS["depth"] / 2)
    doubled = run(tmp_path, trips=trips, prepare=[{"derive": {"depth": "2 * depth"}}])
    assert same_index(doubled, run(tmp_path))


def test_cells_in_a_derived_class_that_no_trip_has_are_named_and_left_out(tmp_path):
    classes = [{"bin": {"column": "depth", "into": "z", "edges": [90, 300]}}]
    deeper = pd.concat([GRID, GRID[:3].assign(depth=500, x=200.0, y=[1, 2, 3])])
    found, plain = (
        run(tmp_path, each, prepare=classes, formula="year + z") for each in (deeper, GRID)
    )
    assert said(found, "3 cells", "left out") and same_index(found, plain)


def test_the_grid_has_its_own_steps(tmp_path):
    steps = [{"rename": {"m": "depth"}}, {"keep": "half == 'north'"}]
    prepared = run(tmp_path, GRID.rename(columns={"depth": "m"}), steps=steps)
    assert same_index(prepared, run(tmp_path, GRID[GRID["half"] == "north"]))
    assert said(prepared, "keeps 50 of 100 cells")


SURFACE = {"formula": "year + s(x, y, k = 8)"}


@pytest.mark.parametrize(
    ("grid", "index", "settings", "check"),
    [
        (pd.concat([GRID] * 3), TOTAL, {}, "repeated-cells"),
        (pd.concat([GRID, GRID[:20]]), {"weight": "km2"}, {}, "repeated-cells"),
        (pd.concat([GRID[["depth", "km2"]]] * 2), TOTAL, {}, "repeated-cells"),
        (
            GRID.rename(columns={"depth": "depth_m"}),
            TOTAL,
            {"formula": "year + x + depth"},
            "grid-lacks",
        ),
        (GRID, TOTAL, {"formula": "year + depth + vessel"}, "grid-lacks"),
        (GRID.assign(x=GRID["x"] / 4 + 30, y=GRID["y"] / 4 + 30), TOTAL, SURFACE, "grid-coverage"),
        (GRID[:25], TOTAL, {}, "grid-coverage"),
        (GRID, {"total": True}, {}, "grid-weights"),
        (GRID.assign(km2=GRID["x"]), {}, {}, "grid-weights"),
        (GRID.assign(x=GRID["x"] ** 2 / 100, y=GRID["y"] ** 2 / 100), {}, {}, "grid-weights"),
        (
            GRID.assign(lon=GRID["x"] / 5, lat=55 + GRID["y"] / 4).drop(columns=["x", "y"]),
            {},
            {},
            "grid-weights",
        ),
    ],
)
def test_each_fault_of_a_grid_is_one_finding_before_any_fit(tmp_path, grid, index, settings, check):
    assert checks(fishidx.check(spec_of(tmp_path, grid, index, **settings), TRIPS)) == [check]


@pytest.mark.parametrize(
    "term", ["depth", "log(depth)", "poly(depth, 2)", "ns(depth, 2)", "s(depth)"]
)
def test_cells_beyond_the_data_are_judged_by_their_share_of_the_index(tmp_path, term):
    trips = TRIPS.assign(
        count=np.random.default_rng(1).poisson(TRIPS["hours"] * np.exp(TRIPS["depth"] / 50))
    )
    for depth, expected in ((5, []), (330, ["extrapolation"])):
        grid = GRID.assign(depth=GRID["depth"].mask(GRID.index < 5, depth + GRID.index.to_series()))
        result = run(tmp_path, grid, trips=trips, formula=f"year + {term}")
        assert checks(result) == expected
        assert result["extrapolation"]["weight_share"].eq(0.05).all()


def test_an_absurd_index_is_never_ok_and_never_exported(tmp_path):
    trips = TRIPS.assign(
        count=np.random.default_rng(1).poisson(TRIPS["hours"] * np.exp(TRIPS["depth"] / 50))
    )
    spec = spec_of(tmp_path, GRID.assign(depth=GRID["depth"].mask(GRID.index == 0, 4000)))
    results = fishidx.run(spec | {"report": {"exports": "r4ss"}}, trips, out=tmp_path / "out")
    assert set(results["standardize"]["index"]["status"]) == {"implausible"}
    assert pd.read_csv(tmp_path / "out/report/r4ss.csv").empty


@pytest.mark.parametrize("family", ["poisson", "delta-gamma", "poisson-link-gamma"])
def test_at_is_a_grid_with_that_value(tmp_path, family):
    trips, settings = (
        make_trips(),
        {"family": family, "catch": "count", "formula": "year + gear + z"},
    )
    steps, at = [{"derive": {"z": "sqrt(depth)"}}], {"gear": "net", "depth": 81}
    alone = fishidx.standardize(
        index_spec(**settings, index={"at": at}) | {"prepare": steps}, trips
    )
    cell = pd.DataFrame({"gear": ["net"], "z": 9.0})
    assert same_index(alone, run(tmp_path, cell, {}, trips=trips, prepare=steps, **settings))
    on_grid = run(
        tmp_path, cell[["gear"]], {"at": {"depth": 81}}, trips=trips, prepare=steps, **settings
    )
    assert same_index(alone, on_grid) and checks(on_grid) == []


def test_at_may_name_a_level_of_a_random_term():
    trips, settings = make_trips(vessel_sd=0.5), {"family": "poisson", "catch": "count"}
    one, average = (
        fishidx.standardize(
            index_spec(**settings, formula="year + (1 | vessel)", index={"at": at}), trips
        )
        for at in ({"vessel": "boat03"}, {})
    )
    effect = one["random_effects"].set_index("level")["estimate"]["boat03"]
    np.testing.assert_allclose(one["index"]["index"] / average["index"]["index"], np.exp(effect))


def test_the_margin_can_be_declared(tmp_path):
    settings = {"formula": "year + depth + vessel"}
    declared = run(tmp_path, GRID, TOTAL | {"at": {"vessel": "margin"}}, **settings)
    assert checks(declared) == [] and same_index(declared, run(tmp_path, **settings))


@pytest.mark.parametrize(
    ("at", "error"),
    [
        ({"depth": 50}, "values of its own"),
        ({"year": 2001}, "cannot be set"),
        ({"vessel": "boat99"}, "no level `boat99`"),
        ({"x": "west"}, "is a number"),
    ],
)
def test_at_is_refused_with_the_reason(tmp_path, at, error):
    with pytest.raises(fishidx.SpecError, match=error):
        run(tmp_path, GRID.drop(columns="x"), {"at": at}, formula="year + depth + x + vessel")
