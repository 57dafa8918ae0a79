"""Each kind of fault is found whatever its column, year or size; its look-alikes are not."""

import runpy
from types import SimpleNamespace

import numpy as np
import pandas as pd
import pytest

import fishidx
from fishidx.audit.values.codes import codes_in
from helpers import ROOT, index_spec, make_pairs, make_trips, said, standardize

rates = SimpleNamespace(**runpy.run_path(str(ROOT / "benchmarks/audit_rates.py")))


def found(result):
    return result["audit"][["check", "column"]].to_numpy().tolist()


def checked(trips, catches=None, top=None, **settings):
    return fishidx.check(index_spec(**settings) | (top or {}), trips, catches)


def fishery(long):
    trips = make_trips(900, years=6).sort_values("year", ignore_index=True)
    trips = trips.drop(columns=["gear", "count"]).rename(columns={"hours": "effort"})
    trips["trip"] = trips.index
    if not long:
        return rates.Fishery("one table", trips)
    rng = np.random.default_rng(1)
    amounts = {name: rng.lognormal(2, 1, 900).round(1) * (rng.random(900) < 0.9) for name in "ab"}
    rows = pd.concat(
        trips[["trip"]].assign(species=name, amount=value)
        for name, value in (amounts | {"cod": trips.pop("catch")}).items()
    )
    return rates.Fishery("two tables", trips, rows.query("amount > 0").reset_index(drop=True))


FISHERIES = [fishery(long) for long in (False, True)]


@pytest.mark.parametrize(
    ("name", "check", "needs", "plant", "sizes"),
    rates.FAULTS,
    ids=lambda given: given if isinstance(given, str) else "",
)
def test_a_planted_fault_is_found_by_its_check(name, check, needs, plant, sizes):
    for each in (fishery for fishery in FISHERIES if rates.suits(fishery, needs)):
        checks = {kind for kind, _ in rates.audit(plant(each, sizes[-1], np.random.default_rng(3)))}
        assert check in checks or (check, checks) == ("missing-code", {"error"}), each.name


def test_clean_tables_are_quiet():
    rng = np.random.default_rng(11)
    tables = [*FISHERIES, *(rates.clean(shape, rng) for shape in rates.SHAPES * 3)]
    assert [finding for table in tables for finding in rates.audit(table)] == []


@pytest.mark.parametrize(
    ("rest", "more", "codes"),
    [
        (np.arange(40, 200), [-9] * 3, [-9]),
        (np.arange(1, 60), [998, 999, 999, -1, -1, -1], [-1, 998, 999]),
        (np.tile(np.arange(6), 30), [9] * 8, [9]),  # a wind force that is not known
        (np.arange(50, 80), [5555] * 9, [5555]),
        (np.geomspace(1, 20000, 400).round(), [9999] * 6, [9999]),
        (np.arange(-8, 15), [-9] * 3, []),  # a frost
        (np.tile(np.arange(9), 9), [9] * 80, []),  # a bag limit
        (np.linspace(5, 20, 99), [0] * 99, []),  # trips that caught nothing
        (np.geomspace(1, 3000, 400).round(), [999], []),
    ],
)
def test_codes_and_their_look_alikes(rest, more, codes):
    assert sorted(codes_in(np.r_[rest, more].astype(float))) == codes


def test_a_code_is_found_before_a_step_hides_it_and_not_once_declared(trips):
    trips.loc[:9, "depth"] = -9
    steps = [{"bin": {"column": "depth", "into": "zone", "edges": [100]}}]
    assert found(checked(trips, top={"prepare": steps}, formula="year + zone")) == [
        ["missing-code", "depth"]
    ]
    for key in ("missing", "not_missing"):
        top = {"prepare": steps, "data": {key: [-9]}}
        assert found(checked(trips, top=top, formula="year + zone")) == []
    assert found(checked(trips)) == []  # the column is not in use


def test_a_change_of_unit_that_the_spec_converts_is_no_finding(trips):
    trips["hours"] *= np.where(trips["year"] >= 2004, 60, 1)
    row = checked(trips)["audit"].iloc[0]
    assert (row["check"], row["year"], row["n"]) == (
        "unit-change",
        2004,
        (trips["year"] >= 2004).sum(),
    )
    steps = [{"derive": {"hours": "if_else(year >= 2004, hours / 60, hours)"}}]
    assert found(checked(trips, top={"prepare": steps})) == []
    trips["catch"] *= np.where(trips["year"] >= 2004, 60, 1)  # longer trips, which catch more
    assert found(checked(trips)) == []


@pytest.mark.parametrize("shape", ["long", "wide"])
def test_repeated_amounts_can_be_counted_once(trips, shape):
    trips = trips.assign(trip=trips.index)
    rows = trips.loc[trips["catch"] > 0, ["trip", "catch"]].rename(columns={"catch": "cod"})
    rows = pd.concat([rows.assign(name="cod", size=size) for size in ("big", "small")])
    settings = {"species": "name", "amount": "cod"} if shape == "long" else {"columns": "cod"}
    catch = trips.pop("catch")
    for repeats, factor, n in (("sum", 2, 1), ("once", 1, 0)):
        top = {"catches": settings | {"key": "trip", "repeats": repeats}, "target": "cod"}
        result = checked(trips, rows, top)
        np.testing.assert_allclose(result["trips"]["catch"], factor * catch)
        assert len(result["audit"]) == n


def test_a_wide_table_of_trips_loaded_twice(trips):
    wide = trips[["year", "area"]].assign(hours=1, cod=trips["catch"])
    top = {"catches": {"columns": "cod"}, "target": "cod"}
    assert found(checked(wide, top=top)) == []
    assert found(checked(pd.concat([wide, wide]), top=top)) == [["duplicate-rows", "year"]]


def test_once_is_refused_where_equal_rows_are_fish():
    catches = {"key": "trip", "species": "name", "length": "cm", "repeats": "once"}
    with pytest.raises(fishidx.SpecError, match="different fish"):
        fishidx.check({"catches": catches}, pd.DataFrame({"trip": [1]}))


def test_trips_without_catch_rows_are_found_before_a_selection_drops_them():
    result = rates.year_without_rows(FISHERIES[1], 1, np.random.default_rng(1))
    spec = result.spec | {"select_species": {"method": "association", "threshold": 0.1}}
    for command in (fishidx.select_species, fishidx.standardize):
        assert ["no-catch-rows", "year"] in found(command(spec, result.trips, result.catches))


def test_blank_catches_get_the_right_advice_alone(trips):
    blank = trips.assign(catch=trips["catch"].mask(trips["catch"] == 0))
    result = checked(blank)
    assert said(result, '{catch: "coalesce(catch, 0)"}')
    assert not (said(result, "one-part") or said(result, "Drop the term"))
    assert (
        checked(blank, top={"prepare": [{"derive": {"catch": "coalesce(catch, 0)"}}]}).warnings
        == []
    )


def test_one_year_and_a_flag(trips):
    assert found(checked(trips[trips["year"] == 2002])) == [["one-year", "year"]]
    trips["night"] = 1 * (trips.index % 7 == 0)
    assert found(checked(trips, formula="year + night")) == [["binary-covariate", "night"]]
    for settled in ({"factors": "night"}, {"index": {"margins": "observed"}}):
        assert found(checked(trips, formula="year + night", **settled)) == []


@pytest.mark.parametrize("base", [10, 100])
def test_steps_coded_into_the_year_are_recognised(trips, base):
    trips["year"] = trips["year"] * base + trips.index % 4 + 1
    with pytest.raises(fishidx.DataError, match=f"(?s)within the year.*year // {base}`"):
        checked(trips)


@pytest.mark.parametrize(("km2", "status"), [(100, "ok"), (150, "unsampled_strata")])
def test_strata_cut_anew_are_complete_only_if_their_area_is_the_same(trips, km2, status):
    anew = (trips["year"] >= 2004) & (trips["area"] == "east")
    trips["area"] = trips["area"].mask(anew, "east " + trips["gear"])
    trips["km2"] = np.where(anew, km2, 200)
    strata = {"column": "area", "area": "km2"}
    result = standardize(trips, family="stratified-mean", formula=None, strata=strata)
    assert set(result["index"]["status"]) == {status} and ["label-change", "area"] in found(result)


@pytest.mark.parametrize(
    ("change", "finding"),
    [
        (lambda g: g, []),
        (lambda g: g[g["year"] < 2005], [["unsampled", "year"]]),
        (lambda g: g.assign(depth=g["depth"] * 3.28), [["unit-change", "depth"]]),
        (lambda g: g.assign(depth=-g["depth"]), [["unit-change", "depth"]]),
        (
            lambda g: g.assign(depth=g["depth"].mask(g["depth"] < 35, -9)),
            [["missing-code", "depth"]],
        ),
        (lambda g: g[(g["year"] < 2004) | (g["depth"] < 150)], [["area-change", "year"]]),
    ],
)
def test_a_grid(tmp_path, trips, change, finding):
    cells = [(year, depth) for year in range(2001, 2006) for depth in range(30, 200, 5)]
    change(pd.DataFrame(cells, columns=["year", "depth"])).to_csv(
        tmp_path / "grid.csv", index=False
    )
    index = {"average": "response", "grid": tmp_path / "grid.csv"}
    assert found(checked(trips, formula="year + depth", index=index)) == finding


@pytest.mark.parametrize(("rho", "check"), [(1.4, []), (140, ["unit-change"])])
def test_a_table_of_factors(tmp_path, trips, rho, check):
    pd.DataFrame({"rho": [rho]}).to_csv(tmp_path / "factors.csv", index=False)
    step = {"factors": tmp_path / "factors.csv", "vessel": {"column": "gear", "new": "net"}}
    result = fishidx.check({"prepare": [{"convert": step | {"count": "catch"}}]}, trips)
    assert result["audit"]["check"].tolist() == check


def test_paired_tows():
    pairs = make_pairs().assign(a=0.5, b=np.linspace(0.4, 0.6, 80))

    def audited(table, **more):
        settings = {
            "count": ("old", "new"),
            "weight": ("old_kg", "new_kg"),
            "effort": ("a", "b"),
        } | more
        settings = {key: {"old": old, "new": new} for key, (old, new) in settings.items()}
        return found(fishidx.check({"calibrate": settings | {"station": "station"}}, table))

    assert audited(pairs) == []
    assert audited(pairs.assign(new_kg=pairs["new_kg"] * 1000)) == [["unit-change", "new_kg"]]
    assert audited(pairs.assign(b=pairs["b"] * 60)) == [["unit-change", "b"]]
    coded = pairs["old_kg"].mask(pairs.index.isin(np.flatnonzero(pairs["old"])[:3]), 9999)
    assert audited(pairs.assign(old_kg=coded)) == [["missing-code", "old_kg"]]
    with pytest.raises(fishidx.DataError, match="raising factors"):
        audited(pairs.assign(c=1, d=1 + pairs.index % 3), sampled=("c", "d"))
