import numpy as np
import pandas as pd
import pytest

import fishidx
from fishidx import DataError, SpecError
from fishidx.prepare.steps import STEPS
from fishidx.spec.settings.steps import Step
from helpers import prepared, said

DATES = {
    "date": ["2003-06-30", "2003-07-01", "2004-01-15", "2004-01-16"],
    "region": ["e", "w", "e", "w"],
}


def column(trips, step, name):
    return [None if pd.isna(value) else value for value in prepared(trips, step)[0][name]]


def test_every_step_of_the_spec_is_implemented():
    assert set(STEPS) == set(Step.model_fields)


def test_the_log_has_the_trips_and_positive_trips_after_each_step():
    trips = {"catch": [0, 1, 2, 0], "h": [1, 2, 3, 4]}
    log = prepared(trips, {"rename": {"h": "hours"}}, {"keep": "hours > 2"})[1]["data_log"]
    assert log.to_numpy().tolist() == [
        [0, "read: the DataFrame", 4, 2],
        [1, "rename: h: hours", 4, 2],
        [2, "keep: hours > 2", 2, 1],
    ]


def test_bin():
    trips, step = {"h": [6, 6.1, 8, 13, None]}, {"column": "h", "into": "c", "edges": [6, 8]}
    assert column(trips, {"bin": step}, "c") == ["<=6", "6-8", "6-8", ">8", None]
    assert column(trips, {"bin": step | {"closed": "left", "missing_as": "unknown"}}, "c") == [
        "6-8",
        "6-8",
        ">=8",
        ">=8",
        "unknown",
    ]


@pytest.mark.parametrize(
    "step",
    [
        {"bin": {"column": "d", "edges": [50]}},
        {"derive": {"e": "d * 2"}},
        {"trim": {"columns": "d"}},
    ],
)
def test_a_missing_code_does_not_pass_through_a_step(step):
    trips = {"d": [10, -999, 70], "id": [1, 2, 3]}
    with pytest.raises(DataError, match=r"`d` is -999 in 1 trip \(row 2\)"):
        prepared(trips, step)
    assert prepared(trips, data={"missing": {"d": -999}})[0]["d"].isna().tolist() == [
        False,
        True,
        False,
    ]


def test_recode():
    trips = {"s": ["FL", "AL", "LA", "TX", None]}
    step = {"column": "s", "groups": {"east": ["fl", "AL"]}, "map": {"LA": "west"}}
    assert column(trips, {"recode": step}, "s") == ["east", "east", "west", "TX", None]
    assert column(trips, {"recode": step | {"others": "rest", "missing_as": "?"}}, "s")[3:] == [
        "rest",
        "?",
    ]
    with pytest.raises(SpecError, match="recoded twice"):
        prepared(trips, {"recode": step | {"map": {"FL": "west"}}})


def test_a_fishing_year_is_named_by_its_start():
    assert column(DATES, {"fishing_year": {"date": "date", "starts": "07-01"}}, "fishing_year") == [
        2002,
        2003,
        2003,
        2003,
    ]


def test_seasons_must_cover_the_months():
    step = {"date": "date", "seasons": {"warm": [6, 7], "cold": 1}}
    assert column(DATES, {"season": step}, "season") == ["warm", "warm", "cold", "cold"]
    with pytest.raises(DataError, match="in no season"):
        prepared(DATES, {"season": step | {"seasons": {"warm": [6, 7]}}})


def test_periods_hold_both_ends_and_can_be_regional(tmp_path):
    inline = {"date": "date", "periods": [["2003-07-01", "2004-01-15"]]}
    assert column(DATES, {"exclude_periods": inline}, "date") == ["2003-06-30", "2004-01-16"]
    (tmp_path / "p.csv").write_text(
        "start,end,region\n01JUN2003,31JAN2004,W\n30JUN2003,30JUN2003,\n", encoding="utf-8"
    )
    filed = {"date": "date", "table": str(tmp_path / "p.csv"), "region": "region", "into": "state"}
    assert column(DATES, {"mark_periods": filed}, "state") == ["closed", "closed", "open", "closed"]
    with pytest.raises(SpecError, match="name a region"):
        prepared(DATES, {"mark_periods": filed | {"region": None}})


FLEET = pd.DataFrame(
    [
        ("a", 1, 5),
        ("a", 2, 5),
        ("a", 3, 0),
        ("b", 1, 50),
        ("c", 1, 10),
        ("c", 2, 10),
        ("d", 1, 20),
        ("d", 2, 0),
    ],
    columns=["vessel", "year", "catch"],
)


@pytest.mark.parametrize(
    ("settings", "kept"),
    [
        ({"share": 0.2}, "c"),
        ({"share": 0.21}, "ac"),
        ({"share": 0.8}, "abc"),
        ({"share": 0.81}, "abcd"),
        ({"share": 1, "min_years": 2}, "ac"),
        ({"share": 0.5, "by": "year", "min_years": 1}, "bc"),
    ],
)
def test_core_vessels_go_by_years_with_a_catch_and_then_by_catch(settings, kept):
    step = {"core_vessels": {"vessel": "vessel", "year": "year", **settings}}
    assert "".join(sorted(set(column(FLEET, step, "vessel")))) == kept


def test_trim_takes_all_its_thresholds_first():
    trips = {"a": np.arange(1.0, 12), "b": np.arange(11.0, 0, -1)}
    assert column(trips, {"trim": {"columns": ["a", "b"], "quantile": 0.9}}, "a") == list(
        range(2, 11)
    )


def test_keep_single_on_rows_of_one_table():
    trips = {"trip": [1, 2, 2, 3, 3], "area": list("aabcc"), "gear": list("hhhht")}
    assert column(trips, {"keep_single": {"columns": ["area", "gear"], "key": "trip"}}, "trip") == [
        1
    ]


def test_target_share_warns_that_it_is_the_response():
    wide = pd.DataFrame({"id": [1, 2, 3], "cod": [1, 9, 0], "hake": [3, 1, 0]})
    result = fishidx.check(
        {
            "catches": {"columns": ["cod", "hake"]},
            "target": "cod",
            "prepare": [{"target_share": {}}],
        },
        wide,
    )
    assert result["trips"]["target_share"].tolist() == ["<=0.25", ">0.75", "<=0.25"]
    assert said(result, "computed from the catch")


def test_a_lag_in_months_crosses_the_new_year(tmp_path):
    (tmp_path / "rain.csv").write_text("year,month,mm\n2003,12,7\n2004,1,8\n", encoding="utf-8")
    step = {
        "table": str(tmp_path / "rain.csv"),
        "key": ["year", "month"],
        "columns": {"mm": "rain"},
    }
    trips = {"year": [2004, 2004, 2004], "month": [1, 2, 3]}
    assert column(trips, {"join": step}, "rain") == [8, None, None]
    frame, result = prepared(trips, {"join": step | {"lag": {"months": 1}}})
    assert frame["rain"].tolist()[:2] == [7, 8]
    assert said(result, "no row for 1 trip")
    with pytest.raises(DataError, match="duplicated"):
        (tmp_path / "rain.csv").write_text("year,month,mm\n2004,1,7\n2004,1,8\n", encoding="utf-8")
        prepared(trips, {"join": step})
