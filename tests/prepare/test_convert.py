import numpy as np
import pandas as pd
import pytest

import fishidx
from fishidx import DataError, SpecError
from fishidx.examples.trawl import varying_stations
from helpers import calibrate, index_spec, make_pairs, prepared, said

PUBLISHED = "svspp,season,rho,se,rhoW\n012,both,2,0.2,4\n032,spring,5,0.5,10\n032,fall,4,0.4,8\n"
TOWS = {
    "vessel": ["HB", "HB", "HB", "AL"],
    "svspp": [12, 32, 32, 32],
    "season": ["FALL", "SPRING", "FALL", "FALL"],
    "n": [7, 12, 9, 3],
    "kg": [8.0] * 4,
}
VESSELS = {"column": "vessel", "new": "HB", "old": "AL"}


@pytest.fixture
def step(tmp_path):
    (tmp_path / "f.csv").write_text(PUBLISHED, encoding="utf-8")
    settings = {
        "factors": str(tmp_path / "f.csv"),
        "columns": {"species": "svspp", "biomass_rho": "rhoW"},
    }
    return settings | {
        "vessel": VESSELS,
        "species": "svspp",
        "season": "season",
        "count": "n",
        "weight": "kg",
    }


def test_by_species_and_season_in_either_direction(step):
    frame, _ = prepared(TOWS, {"convert": step})
    assert (frame["n"].tolist(), frame["kg"].tolist()) == (
        pytest.approx([3.5, 2.4, 2.25, 3]),
        [2, 0.8, 1, 8],
    )
    assert prepared(TOWS, {"convert": step | {"round": True}})[0]["n"].tolist() == [4, 2, 2, 3]
    assert prepared(TOWS, {"convert": step | {"to": "new"}})[0]["n"].tolist() == [7, 12, 9, 12]


def test_a_catch_with_no_factor_passes_only_if_the_spec_says_so(step):
    tows = TOWS | {"svspp": [998, 32, 32, 999]}
    with pytest.raises(DataError, match=r"(?s)species 998.*unmatched: keep"):
        prepared(tows, {"convert": step})
    frame, result = prepared(tows, {"convert": step | {"unmatched": "keep"}})
    assert frame["n"][0] == 7 and said(result, "998")


def test_seasonal_factors_need_the_season(step):
    with pytest.raises(SpecError, match="by season"):
        prepared(TOWS, {"convert": step | {"season": None}})


def test_by_length_in_the_rows_or_in_the_catches(tmp_path):
    (tmp_path / "f.csv").write_text("length,rho\n10,8\n30,2\n", encoding="utf-8")
    step = {"factors": str(tmp_path / "f.csv"), "vessel": VESSELS, "length": "cm", "count": "catch"}
    fish = pd.DataFrame({"tow": [1, 1, 1, 2], "name": "cod", "cm": [10, 20, 40, 10], "n": 8})
    rows = prepared(fish.assign(vessel=["HB", "HB", "HB", "AL"], catch=8), {"convert": step})[0]
    assert rows["catch"].tolist() == pytest.approx([1, 2, 4, 8])
    catches = {"key": "tow", "species": "name", "amount": "n", "length": "cm"}
    tows = pd.DataFrame({"tow": [1, 2, 3], "vessel": ["HB", "AL", "HB"]})
    result = fishidx.check(
        {"catches": catches, "target": "cod", "prepare": [{"convert": step}]}, tows, fish
    )
    assert result["trips"]["catch"].tolist() == pytest.approx([7, 8, 0])


def series(trips, tmp_path, hours=1.0, per_effort=False, **settings):
    """An index whose years from 2004 are by the new vessel, and the factor that converts them."""
    effort = {"effort": {"old": "a", "new": "b"}} if per_effort else {}
    factor = calibrate(make_pairs().assign(a=1, b=1), out=tmp_path, **effort)["factors"].iloc[0]
    new = trips["year"] >= 2004
    trips = trips.assign(
        vessel=np.where(new, "HB", "AL"),
        cod=trips["catch"],
        hours=np.where(new, hours, 1.0),
        size=1.0,
    )
    step = {"convert": {"factors": str(tmp_path), "vessel": VESSELS, "count": "catch"}}
    return fishidx.standardize(
        {"target": "cod", "prepare": [step], **index_spec(**settings)}, trips
    )["index"], factor


@pytest.mark.parametrize(
    "settings",
    [
        {},
        {"family": "delta-gamma", "formula": "year + (1 | area)"},
        {
            "family": "stratified-mean",
            "formula": None,
            "strata": {"column": "area", "area": "size"},
        },
    ],
)
def test_the_factors_error_goes_into_the_years_that_it_touches(trips, tmp_path, settings):
    index, factor = series(trips, tmp_path, **settings)
    cv = factor["count_se"] / factor["count_rho"]
    np.testing.assert_allclose(index["cv_calibration"], [0, 0, 0, cv, cv], rtol=2e-3, atol=1e-4)
    np.testing.assert_allclose(
        index["cv_total"] ** 2, index["cv"] ** 2 + index["cv_calibration"] ** 2
    )
    assert list(index).index("cv_calibration") == list(index).index("cv") + 1


def test_tow_duration_is_not_corrected_twice(trips, tmp_path):
    with pytest.raises(DataError, match="correct it twice"):
        series(trips, tmp_path, hours=0.67)
    index, factor = series(trips, tmp_path, hours=0.67, per_effort=True)
    assert not factor["includes_effort"] and index["index"].notna().all()


def two_kinds(tmp_path, groups):
    """Curves from stations of two kinds and two seasons, and the step that reads them."""
    rows = varying_stations(np.random.default_rng(1), 24)
    rows["kind"] = np.where(rows["station"] < 12, "a", "b")
    rows["season"] = np.where(rows["station"] % 2, "fall", "spring")
    length = {"column": "length", "family": "glmm", "curves": "poly(length, 2)", "replicates": 0}
    settings = {"species": None, "estimators": "ratio", "groups": groups, "length": length}
    step = {"factors": str(tmp_path), "vessel": VESSELS, "season": "season", "length": "cm"}
    return calibrate(rows, tmp_path, **settings), step


def test_each_group_has_its_own_curve_and_any_other_is_a_warning(tmp_path):
    result, step = two_kinds(tmp_path, ["kind", "season"])
    rho = result["by_length"].query("length == 30").set_index("group")["rho"]
    seasons = ["a/fall", "B/Spring", "b", "fall", "winter", None]
    fish = pd.DataFrame({"season": seasons, "vessel": "HB", "cm": 30, "n": 1})
    frame, found = prepared(fish, {"convert": step | {"count": "n"}})
    np.testing.assert_allclose(1 / frame["n"], rho[["a/fall", "b/spring", "b", *["all"] * 3]])
    assert said(found, "several curves (a/fall, b/fall)") and len(found.warnings) == 3
    assert said(found, "no curve of its own", "winter") and said(found, "is missing")


@pytest.mark.parametrize("family", ["delta-gamma", "poisson"])
def test_the_curves_covariance_goes_into_that_of_the_index(tmp_path, family):
    """Each year has fish of one length, so the index errs as the curve does at that length."""
    result, step = two_kinds(tmp_path, "season")
    years = {2001: ("AL", "fall", 20), 2002: ("HB", "fall", 12), 2003: ("HB", "fall", 46)}
    years[2004] = ("HB", "spring", 12)
    tows = pd.DataFrame(years, ["vessel", "season", "cm"]).T.rename_axis("year").reset_index()
    tows = tows.loc[tows.index.repeat(8)].assign(tow=range(32), n=[0, 0, 0, 0, 30, 40, 50, 70] * 4)
    fish = tows.loc[tows["n"] > 0, ["tow", "cm", "n"]].assign(name="all").astype({"cm": float})
    spec = index_spec(family=family, formula="year", effort=None) | {"target": "all"}
    spec["catches"] = {"key": "tow", "species": "name", "amount": "n", "length": "cm"}
    spec["prepare"] = [{"convert": step | {"count": "catch", "round": family == "poisson"}}]
    tows = tows.drop(columns=["cm", "n"])
    found = fishidx.standardize(spec, tows, fish)
    parts = result["length_errors"].pivot(index=["group", "length"], columns="component")["error"]
    small, large, spring = (parts.loc[years[year][1:]].to_numpy(float) for year in list(years)[1:])
    np.testing.assert_allclose(
        found["index"]["cv_calibration"], [0, *np.linalg.norm([small, large, spring], axis=1)], 0.01
    )
    between = found["covariance"].set_index(["year", "other_year"])["log_index"]
    assert between[2002, 2003] == pytest.approx(small @ large, abs=3e-4)
    assert between[2002, 2004] == pytest.approx(0, abs=1e-6)
    assert small @ large < 0.8 * np.linalg.norm(small) * np.linalg.norm(large)
