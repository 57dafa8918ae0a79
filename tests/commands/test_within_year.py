"""An index for each part of each year is the index of a column that names both."""

import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose

import fishidx
from fishidx.reporting.figures.drawing import Timeline
from fishidx.reporting.prose.trend import trend_of
from helpers import index_spec, make_shelf, make_trips, said, standardize, with_fields

VALUES = ["n", "index", "cv", "scaled", "canonical_cv"]


@pytest.fixture
def trips():
    trips = make_trips(1500, vessel_sd=0.3).assign(quarter=lambda rows: 1 + rows.index % 4)
    return trips.query("not (year == 2002 and quarter == 3)")


def by_label(trips, **settings):
    return standardize(
        trips.assign(year=trips["year"].astype(str) + "-Q" + trips["quarter"].astype(str)),
        **settings,
    )


@pytest.mark.parametrize(
    "settings",
    [
        {
            "formula": "year + area + (1 | vessel) + (1 | year:area)",
            "index": {"interval": "likelihood"},
        },
        {"index": {"variance": "bootstrap", "bootstrap": {"replicates": 10}}},
        {"family": "stratified-mean", "formula": None, "strata": {"column": "area", "area": "km"}},
        {
            "by": "gear",
            "cross_validation": {"folds": 2, "alternatives": {"a": {"formula": "year"}}},
        },
    ],
    ids=["mixed", "bootstrap", "stratified", "batch"],
)
def test_every_table_has_both_columns(trips, settings):
    found, same = (
        standardize(trips.assign(km=1), within_year="quarter", **settings),
        by_label(trips.assign(km=1), **settings),
    )
    assert_allclose(found["index"][VALUES], same["index"][VALUES])
    assert found["index"]["time_step"].tolist() == same["index"]["year"].tolist()
    for name in {name for name in same if "year" in same[name]} - {"audit", "missing"}:
        labels = found[name]["year"].astype(str) + "-Q" + found[name]["quarter"].astype(str)
        assert set(labels) == set(same[name]["year"]) and found[name]["year"].dtype.kind == "i"
    assert list(found["covariance"])[-6:-2] == ["year", "quarter", "other_year", "other_quarter"]


def test_base_years_and_peels_are_whole_years(trips):
    settings = {
        "index": {"base_years": [2002, 2003]},
        "diagnostics": {"retrospective": 5, "steps": False},
    }
    found = standardize(trips, within_year="quarter", reference={"year": 2004}, **settings)
    assert found["index"].query("year in [2002, 2003]")["scaled"].mean() == pytest.approx(1)
    assert found["mohn"][["peel", "year", "quarter"]].to_numpy().tolist() == [
        [1, 2004, 4],
        [2, 2003, 4],
    ]
    assert "2004-Q1" not in set(found["coefficients"].query("se > 0")["level"])


def test_a_season_may_differ_by_area_and_a_grid_by_season(trips, tmp_path):
    grid = pd.DataFrame({"quarter": [1, 2, 3, 4], "area": ["east", "west"] * 2})
    grid.to_csv(tmp_path / "grid.csv", index=False)
    pd.DataFrame({"area": ["east", "west"]}).to_csv(tmp_path / "both.csv", index=False)
    settings = {"within_year": "quarter", "formula": "year + area + factor(quarter):area"}
    moving, both = (
        standardize(
            trips,
            index={"average": "response", "grid": tmp_path / name, "regions": "area"},
            **settings,
        )
        for name in ("grid.csv", "both.csv")
    )
    expected = (
        both["regions"]
        .rename(columns={"region": "area"})
        .merge(grid)
        .sort_values(["year", "quarter"])
    )
    assert_allclose(moving["index"]["index"], expected["index"])


@pytest.mark.parametrize(
    ("name", "values", "labels"),
    [
        ("m", ["Oct", "March"], ["2001-M03", "2001-M10"]),
        ("Month", [2, 1], ["2001-M01", "2001-M02"]),
        ("season", ["q4", "Q2"], ["2001-Q2", "2001-Q4"]),
        ("season", [1, 3], ["2001-Q1", "2001-Q3"]),
        ("season", ["wet", "dry"], ["2001 dry", "2001 wet"]),
    ],
)
def test_parts_are_put_in_their_order(name, values, labels):
    found = standardize(make_trips().assign(**{name: values * 300}), within_year=name)
    assert found["index"]["time_step"][:2].tolist() == labels
    assert said(found, "is taken to number 4") == (values == [1, 3])


def test_fields_are_predicted_in_a_step_with_no_trips():
    trips = make_shelf(500, years=3)[0].assign(half=lambda rows: 1 + rows.index % 2)
    trips = trips.assign(count=trips["count"] * trips["half"] ** 2).query(
        "not (year == 2002 and half == 2)"
    )
    settings = {"within_year": "half", "formula": "factor(half)"}
    assert said(with_fields(trips, {"spatiotemporal": "ar1"}, **settings), "no trips in 2002-H2")
    index = with_fields(trips, {"spatiotemporal": "ar1", "extra_years": 2002}, **settings)["index"]
    assert index["status"].tolist() == ["ok"] * 3 + ["no_trips"] + ["ok"] * 2
    assert 2.5 < index["index"][3] / index["index"][2] < 6


def test_a_study_keeps_both_columns(trips):
    spec = index_spec(within_year="quarter") | {"simulate": {"model": "fitted", "replicates": 4}}
    summary = fishidx.simulate(spec, trips, jobs=1)["summary"]
    assert len(summary.groupby(["year", "quarter"])) == 19 and np.isfinite(summary["bias"]).all()


@pytest.mark.parametrize(
    ("settings", "words"),
    [
        ({"within_year": {"column": "quarter", "parts": 3}}, "`quarter` is not from 1 to 3"),
        ({"within_year": {"column": "gear", "parts": 2}}, "in what order"),
        ({"within_year": "quarter", "by": "quarter"}, "Use it in one place"),
        ({"within_year": {"column": "n", "parts": 4}}, "has a column `n` of its own"),
    ],
)
def test_parts_that_make_no_sense_are_refused(trips, settings, words):
    with pytest.raises(fishidx.FishidxError, match=words):
        standardize(trips.assign(n=trips["quarter"]), **settings)


def reported(trips, folder, report, **settings):
    spec = index_spec(**{"within_year": "quarter"} | settings)
    fishidx.standardize(spec, trips, out=folder)
    return fishidx.report(spec | {"report": report}, out=folder)


def test_exports_know_the_part_of_the_year(trips, tmp_path):
    formats = ["stock-synthesis", "r4ss", "spict", "jabba", "wham"]
    found = reported(trips, tmp_path, {"exports": formats})
    rows = np.loadtxt(found.folder / "stock_synthesis.dat")
    assert rows[:5, :2].tolist() == [
        [2001, 2.5],
        [2001, 5.5],
        [2001, 8.5],
        [2001, 11.5],
        [2002, 2.5],
    ]
    assert pd.read_csv(found.folder / "r4ss.csv")["month"].tolist() == rows[:, 1].tolist()
    assert_allclose(
        pd.read_csv(found.folder / "spict.csv")["timeI"][4:7], [2002.125, 2002.375, 2002.875]
    )
    assert said(found, "jabba", "one row a year") and said(found, "wham", "one row a year")
    gaps = found["checklist"].set_index("check")["finding"]["Unsampled years"]
    assert gaps == "No trips in 2002-Q3."


def test_one_month_of_each_year_keeps_its_month(trips, tmp_path):
    found = reported(
        trips.assign(month=11), tmp_path, {"exports": ["r4ss", "wham"]}, within_year="month"
    )
    assert set(pd.read_csv(found.folder / "r4ss.csv")["month"]) == {11.5}
    assert len(pd.read_csv(found.folder / "wham_index.csv")) == 5


def test_the_yearly_comparison_is_by_step(trips, tmp_path):
    before = standardize(trips.query("year < 2005"), within_year="quarter")["index"]
    before.loc[5, "index"] /= 2
    before[["quarter", "year", "index"]].to_csv(tmp_path / "before.csv", index=False)
    found = reported(trips, tmp_path, {"compare": tmp_path / "before.csv"})
    revision = found["revision"].set_index("year")
    assert (
        revision["revision_pct"].idxmax() == "2002-Q2"
        and (revision["status"] == "new_year").sum() == 4
    )


def test_a_season_is_no_trend():
    years = [f"{year}-Q{quarter}" for year in (2001, 2002, 2003) for quarter in (1, 2, 3, 4)]
    index = pd.DataFrame(
        {"year": years, "n": 9, "scaled": np.tile([1, 2, 3, 4], 3) * np.repeat([1, 0.9, 0.81], 4)}
    )
    assert trend_of(index).change == pytest.approx(-10)
    assert Timeline(years[:2] + years[3:]).x.size == 12


@pytest.mark.parametrize(
    ("name", "levels", "last", "warns"),
    [
        ("bimonth", [1, 2, 3, 4, 5, 6], "2005-6 of 6", True),
        ("month_group", [1, 2, 3], "2005-Q3", True),
        ("month", [1, 2, 3], "2005-M03", False),
        ("season", ["Jan-Mar", "Apr-Jun", "Jul-Sep", "Oct-Dec"], "2005-Q4", False),
        ("season", ["Jan to Jun", "Jul to Dec"], "2005-H2", False),
        ("season", ["Dec-Feb", "Mar-May"], "2005 Mar-May", False),
    ],
)
def test_a_part_of_the_year_is_never_taken_for_a_month_in_silence(trips, name, levels, last, warns):
    trips[name] = np.resize(levels, len(trips))
    result = standardize(trips, within_year=name, formula="year", family="tweedie")
    assert result["index"]["time_step"].iloc[-1] == last and said(result, "parts: ") == warns


@pytest.mark.parametrize(("quarters", "advice"), [([1, 3], None), ([1, 2], "not evenly spaced")])
def test_advice_on_gaps_between_seasons_can_be_followed(quarters, advice):
    trips = make_shelf()[0].assign(quarter=np.resize(quarters, 600))
    space = {"x": "x", "y": "y", "spatiotemporal": "ar1", "mesh": {"vertices": 30}}
    settings = {
        "within_year": "quarter",
        "formula": "1",
        "space": space,
        "index": {"average": "response"},
    }
    result = fishidx.check(index_spec(**settings), trips)
    assert not said(result, "extra_years") and said(result, "single step") == bool(advice)
