import numpy as np
import pandas as pd
import pytest

import fishidx
from fishidx import DataError, SpecError
from fishidx.tables import many_columns
from helpers import NO_REFITS, prepared, said

TRIPS = {"trip": ["012", "13", "14", "A"], "year": [1, 1, 2, 2]}
ROWS = [
    (12, "cod", 2, 1, 100),
    (12, "cod", 3, 0, 100),
    (13, "Empty Hook", 9, 0, 80),
    (14, "hake", 1, 1, 90),
]
CATCH = pd.DataFrame(ROWS, columns=["trip", "name", "kept", "released", "hooks"])
LONG = {
    "key": "trip",
    "species": "name",
    "amount": "kept + released",
    "carry": "hooks",
    "ignore": "Empty Hook",
}


def joined(trips=TRIPS, catch=CATCH, target="Cod", steps=(), **settings):
    result = fishidx.check(
        {"catches": LONG | settings, "target": target, "prepare": list(steps)},
        pd.DataFrame(trips),
        catch,
    )
    return result["trips"], result


def test_no_row_is_zero_repeats_are_summed_and_carry_comes_before_ignore():
    frame, result = joined()
    assert frame["catch"].tolist() == [6, 0, 0, 0]
    np.testing.assert_array_equal(frame["hooks"], [100, 80, 90, np.nan])
    assert said(result, "summed")


def test_duplicate_trip_keys_are_an_error():
    with pytest.raises(DataError, match=r"duplicated in 2 trips \(rows 2, 3\)"):
        joined({"trip": [12, 13, 13, 14]})


def test_catch_rows_with_no_trip_are_a_warning_with_the_count():
    assert said(joined({"trip": [12]})[1], "no trip", "2 rows")
    with pytest.raises(DataError, match="no row has a `trip`"):
        joined({"trip": [1, 2]})


def test_an_amount_that_is_missing_is_not_zero():
    assert np.isnan(joined(catch=CATCH.assign(kept=[None, 1, 1, 1]))[0]["catch"][0])


def test_a_negative_amount_cannot_hide_in_a_sum():
    with pytest.raises(DataError, match="negative"):
        joined(catch=CATCH.assign(kept=[-1, 5, 1, 1]))


def test_an_unknown_target_suggests_the_nearest():
    with pytest.raises(SpecError, match="Did you mean `hake`"):
        joined(target="hakes")


def test_a_carried_column_has_one_value_unless_such_trips_are_dropped():
    catch = CATCH.assign(hooks=[100, 50, 80, 90])
    with pytest.raises(DataError, match="keep_single"):
        joined(catch=catch)
    assert joined(catch=catch, steps=[{"keep_single": "hooks"}])[0]["trip"].tolist() == [
        "13",
        "14",
        "A",
    ]


def test_a_column_per_species_in_the_trips_or_in_a_table_of_its_own():
    wide = pd.DataFrame({"trip": [3, 1], "kg_cod": [5, None], "kg_hake": [0, 2]})
    settings = {"columns": "kg_*", "blank": "zero"}
    assert prepared(wide, catches=None, target="kg_hake")[0]["catch"].tolist() == [0, 2]
    assert fishidx.check({"catches": settings, "target": "kg_cod"}, wide)["trips"][
        "catch"
    ].tolist() == [5, 0]
    apart = fishidx.check(
        {"catches": settings | {"key": "trip"}, "target": "kg_cod"},
        pd.DataFrame({"trip": [1, 2, 3]}),
        wide,
    )
    assert apart["trips"]["catch"].tolist() == [0, 0, 5]
    with pytest.raises(DataError, match="blank: zero"):
        fishidx.check({"catches": {"columns": "kg_*"}, "target": "kg_cod"}, wide)


FISH = pd.DataFrame(
    [
        (1, "M", 659),
        (1, "M", 660),
        (1, "M", 1035),
        (2, "F", 1035),
        (2, None, 1100),
        (2, None, 900),
        (3, "F", None),
    ],
    columns=["trip", "sex", "length"],
).assign(name="shark")
SIZES = {"young": 380, "juvenile": 660, "adult": {"M": 1035, "F": 1174}}
BY_FISH = {
    "key": "trip",
    "species": "name",
    "length": {"column": "length", "sex": "sex", "classes": SIZES, "width": 500},
}
SETS = pd.DataFrame({"trip": [1, 2, 3, 4], "year": [2001, 2002, 2002, 2001]})


@pytest.mark.parametrize(
    ("target", "counts"),
    [
        ("shark", [3, 3, 1, 0]),
        ("shark/young", [1, 0, 0, 0]),
        ("shark/juvenile", [1, 2, 0, 0]),
        ("shark/adult", [1, 0, 0, 0]),
    ],
)
def test_size_classes_by_sex(target, counts):
    result = fishidx.check({"catches": BY_FISH, "target": target}, SETS, FISH)
    assert result["trips"]["catch"].tolist() == counts
    assert said(result, "2 fish that have no size class") == ("/" in target)


def test_length_tables():
    settings = {"year": "year", "family": "poisson", "diagnostics": NO_REFITS}
    result = fishidx.standardize(
        {"catches": BY_FISH, "target": "shark", "standardize": settings}, SETS, FISH
    )
    assert result["length_frequency"].to_numpy().tolist() == [
        [2001, 500, 1000, 2],
        [2001, 1000, 1500, 1],
        [2002, 500, 1000, 1],
        [2002, 1000, 1500, 2],
    ]
    lengths = [1035, 1100, 900]
    assert result["length_summary"].iloc[1].tolist() == pytest.approx(
        [2002, 2, 4, 3, 900, 1100, np.mean(lengths), np.std(lengths, ddof=1)]
    )


@pytest.mark.parametrize(("cells", "reads"), [(10_000, 1), (60, 3)])
def test_a_wide_table_is_read_in_lots_bounded_by_its_cells(monkeypatch, cells, reads):
    wide, calls = pd.DataFrame(np.arange(150).reshape(3, 50)).add_prefix("c"), []
    read = many_columns.read_table
    monkeypatch.setattr(many_columns, "_CELLS_AT_ONCE", cells)
    monkeypatch.setattr(
        many_columns, "read_table", lambda *given: (calls.append(1), read(*given))[1]
    )
    result = fishidx.check({"catches": {"columns": "c*"}, "target": "c47"}, wide)
    assert result["trips"]["catch"].tolist() == [47, 97, 147] and len(calls) == reads


@pytest.mark.parametrize(
    ("settings", "measured"),
    [
        ({"amount": "n * factor"}, 6),
        ({"amount": "factor * n"}, 6),
        ({"amount": "n / (1 / factor)"}, 6),
        ({"amount": "raised", "length": {"column": "cm", "measured": "n"}}, 6),
        ({"amount": "n"}, 6),
    ],
)
def test_the_fish_measured_are_not_the_raised_number(settings, measured):
    fish = pd.DataFrame(
        {
            "trip": [1, 1, 2, 2],
            "sp": list("aaab"),
            "cm": [20, 30, 20, 0],
            "n": [1, 2, 3, 1],
            "factor": [5, 5, 2, 1],
        }
    )
    catches = {"key": "trip", "species": "sp", "length": "cm"} | settings
    spec = {"catches": catches, "target": "a", "standardize": {"year": "year", "family": "poisson"}}
    trips = pd.DataFrame({"trip": [1, 2], "year": [2001, 2002]})
    result = fishidx.standardize(spec, trips, fish.assign(raised=fish["n"] * fish["factor"]))
    assert result["length_summary"]["n_measured"].sum() == measured
