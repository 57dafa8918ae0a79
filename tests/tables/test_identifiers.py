"""Keys and labels keep their text, however much they look like numbers or missing values."""

import numpy as np
import pandas as pd
import pytest

import fishidx
from fishidx import DataError
from helpers import index_spec, said

GROUNDS = {"east": "12.1", "north": "12.10", "west": "12.2"}
LONG = 20_110_000_000_000_001


def saved(folder, frame, name="t.csv", **options):
    frame.to_csv(folder / name, index=False, **options)
    return str(folder / name)


def catches_of(folder, trip_keys, catch_keys, **settings):
    trips = saved(folder, pd.DataFrame({"trip": trip_keys, "hours": 1}))
    rows = pd.DataFrame({"trip": catch_keys, "name": "cod", "kg": range(1, len(catch_keys) + 1)})
    catches = {"path": saved(folder, rows, "c.csv"), "key": "trip", "species": "name"}
    spec = {"data": trips, "catches": catches | {"amount": "kg"} | settings, "target": "cod"}
    return fishidx.check(spec)["trips"]["catch"].tolist()


@pytest.mark.parametrize(
    ("settings", "steps"),
    [
        ({"factors": "area"}, []),
        ({"formula": "year + factor(area)"}, []),
        ({"formula": "year + (1 | area)"}, []),
        ({"formula": "year", "by": "area"}, []),
        ({"formula": "year + ground", "factors": "ground"}, [{"rename": {"area": "ground"}}]),
        ({"formula": "year + ground"}, [{"derive": {"ground": "concat(area, gear)"}}]),
    ],
)
def test_grounds_12_1_and_12_10_are_two_grounds(tmp_path, trips, settings, steps):
    spec = index_spec(**settings) | {"prepare": steps}
    path = saved(tmp_path, trips.assign(area=trips["area"].map(GROUNDS)))
    coded, named = fishidx.standardize(spec | {"data": path}), fishidx.standardize(spec, trips)
    assert sorted(coded["index"]["index"]) == pytest.approx(sorted(named["index"]["index"]), 1e-5)
    assert said(coded, "12.1 and 12.10")


@pytest.mark.parametrize("how", ["key", "joined", "carried"])
def test_labels_keep_their_text_in_the_tables_that_are_joined(tmp_path, trips, how):
    trips = trips.assign(trip=trips.index, code=trips["area"].map(GROUNDS), name="cod")
    spec, table = index_spec(formula="year + factor(ground)"), saved(tmp_path, trips, "all.csv")
    result = trips.drop(columns=["area"] if how == "key" else ["area", "code"])
    if how == "carried":
        catches = {"path": table, "key": "trip", "species": "name", "amount": "catch"}
        spec |= {"catches": catches | {"carry": "code"}, "target": "cod"}
        step = {"rename": {"code": "ground"}}
    elif how == "key":
        areas = saved(tmp_path, trips[["code", "area"]].drop_duplicates(), "areas.csv")
        step = {"join": {"table": areas, "key": "code", "columns": {"area": "ground"}}}
    else:
        step = {"join": {"table": table, "key": "trip", "columns": {"code": "ground"}}}
    found = fishidx.standardize(spec | {"data": saved(tmp_path, result), "prepare": [step]})[
        "index"
    ]
    named = fishidx.standardize(index_spec(), trips)["index"]
    assert found["index"].tolist() == pytest.approx(named["index"].tolist())


@pytest.mark.parametrize("rule", ["area == '12.10'", "area not in ['12.1', '12.2']"])
def test_a_label_in_quotes_is_compared_as_text(tmp_path, trips, rule):
    path = saved(tmp_path, trips.assign(area=trips["area"].map(GROUNDS)))
    kept = fishidx.check({"data": path, "prepare": [{"keep": rule}]})["trips"]
    assert kept["depth"].tolist() == trips.loc[trips["area"] == "north", "depth"].tolist()


def test_a_label_that_is_calculated_with_stays_a_number(tmp_path, trips):
    trips["mesh"] = np.resize([2.5, 3.1, 4.2, 5.0], len(trips))
    spec = index_spec(formula="year + mesh + (1 | year:mesh)")
    padded = fishidx.standardize(spec | {"data": saved(tmp_path, trips, float_format="%.3f")})
    pd.testing.assert_frame_equal(padded["index"], fishidx.standardize(spec, trips)["index"])


@pytest.mark.parametrize(
    ("trips", "catches", "expected"),
    [
        (["12.1", "12.10"], ["12.10"], [0, 1]),
        (["12.1", "12.10"], ["12.1"], [1, 0]),
        (["1E2", "10E1"], ["10E1"], [0, 1]),
        (["12", "13"], ["13.0", "012"], [2, 1]),
        (["2.5", "3"], ["3.00", "2.50"], [2, 1]),
        (["100000", "7"], ["1e+05"], [1, 0]),
        ([LONG, LONG + 1], [LONG + 1, -9], [0, 1]),
        ([LONG, LONG + 1], [str(LONG + 1), ""], [0, 1]),
    ],
)
def test_keys_find_their_own_trip(tmp_path, trips, catches, expected):
    assert catches_of(tmp_path, trips, catches, missing=[-9]) == expected


def test_a_key_that_lost_digits_is_refused(tmp_path):
    with pytest.raises(DataError, match=r"`trip` .* lost its last digits"):
        catches_of(tmp_path, [LONG, LONG + 1], [float(LONG)])


@pytest.mark.parametrize("form", ["float64", "float32", "excel"])
def test_a_label_that_lost_digits_is_a_warning(tmp_path, trips, form):
    codes = trips["area"].map({"east": 2.011e17, "north": 2.012e17, "west": 2.013e17})
    path = str(tmp_path / "t.parquet")
    if form == "excel":
        path = saved(tmp_path, trips.assign(area=(codes / 1e5).map("{:.5E}".format)))
    else:
        trips.assign(area=codes.astype(form)).to_parquet(path)
    assert said(fishidx.check(index_spec(factors="area") | {"data": path}), "`area`", "Rounding")


@pytest.mark.parametrize(("label", "is_name"), [("Nan", True), ("NAN", False), ("Null", False)])
def test_a_boat_called_nan(tmp_path, label, is_name):
    path = saved(tmp_path, pd.DataFrame({"boat": ["Ann", label], "kg": 1}))
    result = fishidx.check({"data": path, "prepare": [{"keep": "not is_missing(boat)"}]})
    assert len(result["trips"]) == 1 + is_name and said(result, label) != is_name


@pytest.mark.parametrize("remark", ['"x"', '"two\nlines"'])
@pytest.mark.parametrize(
    ("areas", "expected"),
    [
        (['"NA"', "NA", '"SA"'], ["NA", "", "SA"]),
        (["NA", "NA", "SA"], ["NA", "NA", "SA"]),
        (["NA", '"S, A"', "SA"], ["NA", "S, A", "SA"]),
    ],
)
def test_a_bare_na_is_missing_only_among_quoted_labels(tmp_path, areas, expected, remark):
    rows = "".join(f"{area},NA,{remark},1\n" for area in areas)
    (tmp_path / "t.csv").write_text('"area","kg","remark","n"\n' + rows, encoding="utf-8")
    trips = fishidx.check({"data": {"path": str(tmp_path / "t.csv"), "not_missing": "NA"}})["trips"]
    assert trips["area"].astype(object).fillna("").tolist() == expected
    assert trips["kg"].isna().all()
