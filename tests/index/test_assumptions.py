"""Each check of an assumption finds its fault, gives its size, and names a remedy that works."""

import re

import numpy as np
import pandas as pd
import pytest
import yaml
from numpy.testing import assert_allclose

import fishidx
from assumption_checks import (
    BY_AREA,
    FAULTS,
    INTERACTIONS,
    POOR,
    SOUND,
    TREND,
    UNEVEN,
    draw,
    drift,
    fit,
    in_areas,
    warned,
    with_empty_cell,
    with_huge_catch,
    with_limit,
    with_thin_level,
)
from fishidx.base import messages
from fishidx.index.assumptions.catch_limits import at_limit
from helpers import cli, index_spec, said, write_spec

SUBTLE = ("It grows from", "It rises by")  # these are often missed, as the manual says


def finding(result, check):
    return result["assumptions"].set_index("check").loc[check]


def found(result, check, quantity="scaled"):
    rows = result["assumption_series"].query("check == @check and quantity == @quantity")
    return rows["found"].to_numpy()


def remedy(result, check):
    """The first setting that the warning gives, as it would be pasted into a spec."""
    return yaml.safe_load(re.search(r"`(\w+: [^`]*)`", finding(result, check)["remedy"])[1])


def slope(values):
    return np.polyfit(np.linspace(0, 1, len(values)), np.log(values), 1)[0]


@pytest.mark.parametrize("name", SOUND)
def test_sound_data_get_no_warning(name):
    assert [warned(SOUND[name](seed)) for seed in range(3)] == [set()] * 3


@pytest.mark.parametrize("name", [name for name in FAULTS if not name.startswith(SUBTLE)])
def test_a_fault_is_found(name):
    checks, run = FAULTS[name]
    assert sum(bool(checks & warned(run(seed))) for seed in range(4)) >= 3


@pytest.mark.parametrize("n", [80, 2000])
def test_errors_that_are_too_small_are_named_where_every_year_is_thin(n):
    """With 2,000 trips that is because none is a zero."""
    trips = draw(1, n).assign(catch=lambda t: 1 + 5 * t["negative-binomial"])
    result = fit(trips, "delta-poisson", catch="catch", formula="year")
    assert result["index"]["thin"].all() and said(result, "overdispersed", "`errors: robust`")


def test_a_growing_variance_is_sized_and_mended():
    trips = draw(1, 20_000, sd=(0.7, 1.2))
    result = fit(trips)
    mended = fit(trips, catch="delta-lognormal", **remedy(result, "Residual variance"))
    assert slope(result["index"]["scaled"]) < slope(mended["index"]["scaled"]) - 0.35
    assert_allclose(found(result, "Residual variance"), mended["index"]["scaled"], rtol=0.08)
    sds = found(result, "Residual variance", "residual_sd")
    assert_allclose(sds, np.linspace(0.7, 1.2, 10), rtol=0.06)
    assert "Residual variance" in warned(
        fit(trips[:4000], "delta-generalized-gamma", catch="delta-lognormal")
    )
    assert "Residual variance" not in warned(mended)


def test_a_variance_that_changes_too_little_to_matter_is_no_warning():
    result = fit(draw(1, 40_000, sd=(0.75, 0.85)))
    assert 2 < finding(result, "Residual variance")["size_pct"] < 10 and not result.warnings


@pytest.mark.parametrize("family", ["lognormal", "poisson"])
def test_an_implied_trend_is_the_index_times_the_mean_residual(family):
    trips = draw(1, 20_000, slopes=1.0).query("`delta-lognormal` > 0")
    catch = "poisson" if family == "poisson" else "delta-lognormal"
    result = fit(trips, family, catch=catch, formula="year + area")
    implied = result["implied_trends"].pivot(index="year", columns="level", values="implied")
    values = trips[catch] if family == "poisson" else np.log(trips[catch])
    means = values.groupby([trips["year"], trips["area"]]).mean().unstack()
    own = means if family == "poisson" else np.exp(means)
    assert_allclose(implied / implied.mean(), own / own.mean(), rtol=0.01)
    assert said(result, "`area`", "A rises", "(1 | year:area)")
    assert not fit(trips, family, catch=catch, formula="year + area + (1 | year:area)").warnings


@pytest.mark.parametrize("formula", ["year + area", "year + s(depth)"])
def test_the_trip_that_decides_a_year_is_named_with_the_value_without_it(formula, tmp_path):
    trips = with_huge_catch(draw(1, by_vessel=0.3), 0.9)[::-1]
    keys = {"family": "delta-gamma", "catch": "delta-gamma", "effort": None, "formula": formula}
    spec = {"data": "trips.csv", "prepare": [{"keep": "depth > 21"}], **index_spec(**keys)}
    result = fishidx.standardize(write_spec(tmp_path, spec, trips=trips))
    without = fishidx.standardize(write_spec(tmp_path, spec, trips=trips[:-1]))
    trip = result["influential_trips"].iloc[0]
    assert trip["row"] == 2000 and trip["refitted"]
    assert trip["index_without"] == pytest.approx(without["index"]["index"][0], rel=0.005)
    assert said(result, "One trip decides 2001", "line 2001 of trips.csv")


def test_the_line_of_a_trip_is_that_of_its_own_file(tmp_path):
    trips = with_huge_catch(draw(1), 0.7)[::-1]
    keys = {"family": "delta-gamma", "catch": "delta-gamma", "effort": None}
    spec = write_spec(
        tmp_path, {"data": ["a.csv", "b.csv"], **index_spec(**keys)}, a=trips[:1500], b=trips[1500:]
    )
    assert said(fishidx.standardize(spec), "line 501 of b.csv")


def test_the_approximate_value_without_a_trip_is_near_that_of_a_refit():
    trips, keys = draw(1, 600, by_vessel=0.3), {"formula": "year + area + (1 | vessel)"}
    result = fit(trips, "negative-binomial", **keys)
    for year, trip in enumerate(result["influential_trips"][:3].to_dict("records")):
        other = fit(trips.drop(trip["row"] - 1), "negative-binomial", **keys)["index"]["index"]
        change = np.log(other / result["index"]["index"])
        exact = change[year] - change.drop(year).mean()
        assert np.log(trip["index_without"] / trip["index"]) == pytest.approx(exact, rel=0.25)


def test_a_thin_level_is_sized_by_the_cv_without_it_and_mended():
    trips = with_thin_level(draw(1), 1)
    result = fit(trips)
    assert said(result, "`area`", "in E", "20% in the equal margin")
    without = fit(trips[trips["area"] != "E"])["index"]["cv"]
    assert_allclose(found(result, "Thin levels", "cv"), without, rtol=0.03)
    mended = fit(trips, index=remedy(result, "Thin levels"))
    assert_allclose(mended["index"]["cv"], without, rtol=0.05)
    assert "Thin levels" not in warned(mended)


@pytest.mark.parametrize("method", ["forward", "backward", "sequential", "aic"])
def test_a_skipped_interaction_is_sized_by_a_refit_and_said_once(method):
    trips = with_empty_cell(draw(1, 4000, slopes=1.5))
    rule = INTERACTIONS | {"method": method} | {"forward": {"min_reduction_pct": 0}}.get(method, {})
    result = fit(trips, selection=rule)
    assert sum("year:area" in text for text in result.warnings) == 1
    assert said(result, "skipped `year:area`", "(1 | year:area)")
    mended = fit(trips, formula="year + area + depth + (1 | year:area)")["index"]
    assert_allclose(found(result, "Interactions left out"), mended["scaled"], rtol=0.03)


def test_a_skipped_slope_by_year_is_tested_too():
    trips, rule = draw(1, 4000), {"method": "forward", "interactions": "year"}
    assert not fit(trips, selection=rule).warnings
    trips["depth"] += 15 * (trips["year"] - 2001)
    trips["delta-lognormal"] *= np.exp(0.02 * TREND[trips["year"] - 2001] * trips["depth"])
    assert said(fit(trips, selection=rule), "skipped `year:depth`", "(0 + depth | year)")


def test_a_limit_is_found_in_its_own_years_and_sized():
    trips = draw(1, 10_000)
    limited = trips["delta-lognormal"].clip(upper=np.where(trips["year"] < 2006, 2.0, np.inf))
    free, result = fit(trips), fit(trips.assign(**{"delta-lognormal": limited}))
    shares = found(result, "Catch limits", "share_at_limit")
    assert (
        said(result, "pile up at a catch of 2,")
        and (shares > 0.1).tolist() == [True] * 5 + [False] * 5
    )
    true = slope(free["index"]["scaled"])
    assert slope(result["index"]["scaled"]) > true + 0.1
    assert slope(found(result, "Catch limits")) == pytest.approx(true, abs=0.04)


def test_a_limit_for_each_angler_is_found_in_the_rate():
    trips = with_limit(draw(1), 4).assign(anglers=np.random.default_rng(1).integers(1, 9, 2000))
    trips["negative-binomial"] *= trips["anglers"]
    assert said(fit(trips, "negative-binomial", effort="anglers"), "a catch rate of 4,")


@pytest.mark.parametrize("mean", [0.1, 0.5, 1, 2, 5, 20])
@pytest.mark.parametrize("n", [300, 100_000])
def test_counts_and_round_numbers_are_no_limit(mean, n):
    rng = np.random.default_rng(1)
    for values in (rng.poisson(mean, n), 5 * np.round(rng.lognormal(np.log(mean), 1, n) / 5)):
        values = values[values > 0]
        assert not len(values) or not at_limit(values, np.arange(len(values)) % 5).any()


@pytest.mark.parametrize(
    ("population", "settings", "check"),
    [
        ((POOR, False), {}, "Link scale"),
        ((UNEVEN, True), {"index": BY_AREA}, "Delta model on a grid"),
    ],
)
def test_the_line_of_yaml_in_a_warning_removes_most_of_the_bias(population, settings, check):
    result = fit(in_areas(1, *population)[0], catch="catch", formula="year + area", **settings)
    assert finding(result, check)["warned"]
    before, after = (
        np.mean([drift(seed, population, settings | more)[0] for seed in range(6)])
        for more in ({}, remedy(result, check))
    )
    assert abs(before) > 0.25 and abs(after) < abs(before) / 4


def test_a_name_that_yaml_would_misread_is_quoted_in_the_remedy():
    trips = in_areas(1, POOR, False)[0].rename(columns={"area": "zone, 1"})
    result = fit(trips, catch="catch", formula="year + `zone, 1`")
    assert remedy(result, "Link scale") == {"index": {"areas": {"column": "zone, 1"}}}


def test_warnings_come_by_their_size_and_are_not_lost_in_an_error():
    with messages.recorded() as said_, pytest.raises(KeyError), messages.gravest_first():
        messages.warn("of no known size")
        messages.warn("small", 0.1)
        messages.note("at once")
        messages.warn("large", 2.0)
        raise KeyError
    assert [each.text for each in said_] == ["at once", "large", "small", "of no known size"]


def test_a_batch_prints_the_gravest_few_of_each_check(tmp_path):
    shares = [0.5, 0.9, 0.6, 0.8, 0.7]
    trips = pd.concat(
        with_huge_catch(draw(i), share).assign(stock=i) for i, share in enumerate(shares)
    )
    keys = {"family": "delta-gamma", "catch": "delta-gamma", "effort": None, "by": "stock"}
    run = cli(
        "standardize",
        write_spec(tmp_path, {"data": "trips.csv", **index_spec(**keys)}, trips=trips),
    )
    assert re.findall(r"`stock` (\d): One trip decides", run.stderr) == ["1", "3", "4"]
    assert '"Single trips" warns of 2 more groups' in run.stderr


@pytest.mark.figures
def test_the_report_has_a_row_and_a_figure_for_each_warning_and_names_no_vessel(tmp_path):
    trips = with_thin_level(draw(1, sd=(0.6, 1.3), slopes=1.5), 1)
    trips["delta-lognormal"] *= np.exp(
        3 * (trips["vessel"] < "boat 13") * TREND[trips["year"] - 2001]
    )
    keys = {"catch": "delta-lognormal", "effort": None, "formula": "year + area + (1 | vessel)"}
    keys["diagnostics"] = {"steps": False, "retrospective": 0, "split_half": 2}
    spec = write_spec(tmp_path, {"data": "trips.csv", **index_spec(**keys)}, trips=trips)
    assert said(fishidx.standardize(spec, out=tmp_path), "`vessel`")
    checks = fishidx.report(spec, out=tmp_path)["checklist"].set_index("check")["status"]
    assert set(checks[["Residual variance", "Thin levels", "Trends by level"]]) == {"query"}
    assert "Split halves" in checks
    figures = " ".join(file.name for file in tmp_path.glob("report/**/*.png"))
    assert all(
        name in figures for name in ("residual_variance", "thin_levels", "_area", "split_half")
    )
    assert "boat " not in (tmp_path / "report/report.html").read_text("utf-8")
