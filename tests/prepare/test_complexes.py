"""A complex gives what the table would give, had its labels been one from the start."""

import numpy as np
import pandas as pd
import pytest

import fishidx
from fishidx import SpecError
from helpers import NO_REFITS, make_trips, said

pytestmark = pytest.mark.filterwarnings("ignore::fishidx.FishidxWarning")
HAKES = {"hakes": ["Red Hake", "white hake"]}
LONG = {"key": "trip", "species": "name", "amount": "n"}
INDEX = {"year": "year", "formula": "year + area", "diagnostics": NO_REFITS}
TRIPS = make_trips(400)[["year", "area"]].assign(trip=range(400))
_rng = np.random.default_rng(1)
WIDE = pd.DataFrame(
    _rng.poisson([0.5, 1, 0.7, 0.4, 2], (400, 5)),
    columns=["red hake", "cod", "white hake", "dab", "skate"],
)
ROWS = WIDE.assign(trip=TRIPS["trip"]).melt("trip", var_name="name", value_name="n").query("n > 0")
ROWS = ROWS.assign(cm=_rng.integers(20, 80, len(ROWS)))
RELABELLED = ROWS.replace({"name": {"red hake": "hakes", "white hake": "hakes"}})
SUM = (WIDE["red hake"] + WIDE["white hake"]).tolist()


def checked(rows=ROWS, target="hakes", complexes=HAKES, **catches):
    spec = {"catches": LONG | {"complexes": complexes} | catches, "target": target}
    return fishidx.check(spec | {"standardize": INDEX}, TRIPS, rows)


@pytest.mark.parametrize(
    ("command", "top", "catches"),
    [
        ("standardize", {"target": ["hakes", "cod"]}, {}),
        (
            "standardize",
            {"target": ["hakes/big", "skate/big"]},
            {"length": {"column": "cm", "classes": {"small": 1, "big": 50}}},
        ),
        ("check", {"prepare": [{"target_share": {"edges": [0.3]}}]}, {}),
        ("select_species", {"select_species": {"method": "association", "threshold": 1}}, {}),
        ("select_species", {"select_species": {"method": "stephens-maccall"}, "target": "cod"}, {}),
        ("select_species", {"select_species": {"method": "components"}, "target": "cod"}, {}),
    ],
)
def test_it_equals_the_table_with_one_label(command, top, catches):
    spec, run = {"target": "hakes", "standardize": INDEX} | top, getattr(fishidx, command)
    ours = run(spec | {"catches": LONG | catches | {"complexes": HAKES}}, TRIPS, ROWS)
    plain = run(spec | {"catches": LONG | catches}, TRIPS, RELABELLED)
    assert set(ours) == set(plain)
    for name in set(plain) - {"audit"}:
        pd.testing.assert_frame_equal(ours[name], plain[name], obj=name)


def test_columns_make_a_complex_in_data_or_in_a_table_of_their_own():
    spec = {"catches": {"columns": list(WIDE), "complexes": HAKES}, "target": "hakes"}
    assert fishidx.check(spec, TRIPS.join(WIDE))["trips"]["catch"].tolist() == SUM
    spec["catches"]["key"] = "trip"
    apart = WIDE.assign(trip=TRIPS["trip"])[::-1]
    assert fishidx.check(spec, TRIPS, apart)["trips"]["catch"].tolist() == SUM


def test_a_complex_is_unknown_where_one_of_its_labels_is():
    wide = pd.DataFrame({"a": [1, None, 0], "b": [2, 3, 0], "c": [None, 1, 1]})
    catches = {"columns": list(wide), "blank": "missing", "complexes": {"ab": ["a", "b"]}}
    found = fishidx.check({"catches": catches, "target": "ab"}, wide)["trips"]["catch"]
    np.testing.assert_array_equal(found, [3, np.nan, 0])


def test_equal_amounts_of_two_labels_are_no_repeat():
    assert checked(repeats="once")["trips"]["catch"].tolist() == SUM
    twins = pd.concat([ROWS.query("name == 'cod'").assign(name=each) for each in HAKES["hakes"]])
    assert checked(twins)["audit"].empty


@pytest.mark.parametrize("labels", [["cod", "Gadus"], ["Gadus"]])
def test_it_mends_the_renaming_that_the_audit_finds(labels):
    late = TRIPS["year"].to_numpy()[ROWS["trip"]] > 2003
    rows = ROWS.assign(name=ROWS["name"].mask(late & (ROWS["name"] == "cod"), "Gadus"))
    assert said(checked(rows, "cod", {}), "Gadus", "`complexes`")
    mended = checked(rows, "cod", {"cod": labels})
    assert mended["audit"].empty and mended["trips"]["catch"].tolist() == WIDE["cod"].tolist()
    assert said(mended, "counts toward the complex") == ("cod" not in labels)


def test_the_audit_looks_at_each_label():
    slip = (ROWS["name"] == "white hake") & (ROWS["trip"] % 9 == 0)
    rows = ROWS.assign(name=ROWS["name"].mask(slip, "white-hake"))
    assert checked(rows)["audit"]["check"].tolist() == ["similar-labels"]
    assert checked(rows, complexes={"hakes": [*HAKES["hakes"], "white-hake"]})["audit"].empty
    assert said(checked(ROWS.assign(n=ROWS["n"].mask(slip, 999))), "is 999")


def test_a_sum_of_columns_hides_no_code_and_no_false_zero():
    count = 3 * WIDE["skate"]
    wide = TRIPS.assign(a_kg=(2.0 * count).mask(TRIPS.index % 10 == 0, 0), a_number=count)
    wide["b_kg"] = WIDE["cod"].mask(TRIPS.index % 40 == 1, 999)
    catches = {"columns": "*_kg", "complexes": {"both": ["a_kg", "b_kg"]}}
    found = fishidx.check({"catches": catches, "target": "both"}, wide)["audit"]
    assert set(zip(found["check"], found["column"], strict=True)) == {
        ("false-zero", "a_kg"),
        ("missing-code", "b_kg"),
    }


@pytest.mark.parametrize(
    ("settings", "words"),
    [
        ({"complexes": {"hakes": ["red hak"]}}, "is not in .* Did you mean `red hake`"),
        ({"complexes": HAKES | {"reds": "red hake"}}, "in the complexes `hakes` and `reds`"),
        ({"complexes": HAKES | {"red hake": "dab"}}, "in the complexes `hakes` and `red hake`"),
        ({"complexes": HAKES | {"Hakes": "dab"}}, "two complexes are called"),
        ({"complexes": {"hakes": []}}, "a name and its labels"),
        ({"ignore": "red hake"}, "and in `ignore`"),
        ({"target": "red hake"}, "only as part of `hakes`"),
    ],
)
def test_what_cannot_be_meant_is_refused(settings, words):
    with pytest.raises(SpecError, match=words):
        checked(**settings)


def test_convert_takes_the_factor_of_the_complex_and_never_of_a_label(tmp_path):
    def converted(*species, name="hakes"):
        pd.DataFrame({"species": species, "rho": 2}).to_csv(tmp_path / "f.csv", index=False)
        step = {"factors": tmp_path / "f.csv", "count": "catch", "unmatched": "keep"}
        step["vessel"] = {"column": "ship", "old": "old", "new": "new"}
        spec = {"catches": LONG | {"complexes": {name: HAKES["hakes"]}}, "target": name}
        spec["prepare"] = [{"convert": step}]
        return fishidx.check(spec, TRIPS.assign(ship="new"), ROWS)["trips"]["catch"]

    assert (2 * converted("hakes", "red hake")).tolist() == SUM
    for name in ("hakes", "red hake"):
        with pytest.raises(SpecError, match="is a complex"):
            converted("red hake", "white hake", name=name)
