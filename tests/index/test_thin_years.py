"""`interval: likelihood`, against exact limits where there are some."""

import numpy as np
import pandas as pd
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from numpy.testing import assert_allclose
from scipy import stats

import fishidx
from fishidx.models.families import FAMILIES
from helpers import make_trips, said, standardize

LIKELIHOOD = {"interval": "likelihood"}
LIMITS = ["lower", "upper"]


def by_year(*catches, **settings):
    years = np.repeat(2001 + np.arange(len(catches)), [len(each) for each in catches])
    trips = pd.DataFrame({"year": years, "catch": np.concatenate(catches), "hours": 1.0})
    return standardize(trips, formula="year", index=LIKELIHOOD, **settings)["index"]


def with_thin_years(seed=1):
    """2001 has two positive trips, 2002 none, and 2003 no zeros."""
    trips = make_trips(900, seed, years=7, vessel_sd=0.3)
    caught, rank = (trips["catch"] > 0) & (trips["count"] > 0), trips.groupby("year").cumcount()
    empty = (trips["catch"] == 0) & (trips["count"] == 0)
    order = caught.groupby(trips["year"]).cumsum()
    kept = [
        (caught & (order <= 2)) | (empty & (rank < 40)),
        empty & (rank < 40),
        caught & (order <= 6),
    ]
    return trips[np.select([trips["year"] == 2001 + i for i in range(3)], kept, True)]


def test_a_poisson_mean_has_jeffreys_limits():
    index = by_year([0, 0, 0, 0], [0, 2, 0, 0, 1], [3, 1, 4, 1, 5], family="poisson")
    exact = stats.gamma.ppf([[0.025, 0.975]], [[1], [3.5], [14.5]]) / [[4], [5], [5]]
    exact[0, 0] = 0
    assert_allclose(index[LIMITS], exact, rtol=0.01)


def test_a_median_has_the_limits_of_students_t():
    logs = [np.array([0.1, 0.9]), np.array([1.0, 0.2, 0.6]), np.array([2.0, 1.1, 1.4, 1.5])]
    trips = pd.DataFrame(
        {"year": np.repeat([1, 2, 3], [2, 3, 4]), "catch": np.exp(np.concatenate(logs))}
    )
    settings = {
        "index": LIKELIHOOD | {"bias_correction": "none"},
        "formula": "year",
        "effort": None,
    }
    index = standardize(trips, family="lognormal", **settings)["index"]
    s2 = sum(((x - x.mean()) ** 2).sum() for x in logs) / 6
    exact = [stats.t.interval(0.95, 6, x.mean(), (s2 / len(x)) ** 0.5) for x in logs]
    assert_allclose(np.log(index[LIMITS]), exact, atol=0.005)


def test_presence_has_its_error_in_a_year_with_no_zeros():
    """The positive catches hardly vary, so the limits are those of the proportion."""
    ones = 1 + 1e-3 * np.random.default_rng(1).normal(size=40)
    index = by_year(ones[:5], np.r_[ones[5:7], np.zeros(18)], np.r_[ones[7:], np.zeros(9)])
    exact = stats.beta.ppf([[0.025, 0.975]], [[6], [2.5], [33.5]], [[1], [18.5], [9.5]])
    assert_allclose(index[LIMITS], exact, rtol=0.012)


def test_a_year_with_no_catch_has_an_upper_limit_that_falls_with_its_trips():
    rng = np.random.default_rng(2)
    others = [rng.lognormal(0, 0.3, 200) * (rng.random(200) < 0.5) for _ in range(8)]
    index = by_year(np.zeros(10), np.zeros(100), *others)
    assert (index["lower"][:2] == 0).all() and (index["index"][:2] == 0).all()
    exact = stats.beta.ppf(0.975, 1, [11, 101]) * index["positive"].mean()
    assert_allclose(index["upper"][:2], exact, rtol=0.03)
    assert_allclose(index["scaled_upper"], index["upper"] / index["index"][2:].mean())


@pytest.mark.parametrize("family", [name for name in FAMILIES if FAMILIES[name].allows_zeros])
def test_only_the_limits_change_and_full_years_hardly(family):
    settings = {"family": family, "catch": "count" if FAMILIES[family].is_of_counts else "catch"}
    plain, found = (standardize(with_thin_years(), index=x, **settings) for x in ({}, LIKELIHOOD))
    assert said(plain, "2001, 2002", "`interval: likelihood`") and not said(found, "too narrow in")
    plain, found = plain["index"], found["index"]
    limits = [name for name in plain if name.endswith(("lower", "upper"))]
    pd.testing.assert_frame_equal(plain.drop(columns=limits), found.drop(columns=limits))
    assert found["thin"].tolist() == [True] * 3 + [False] * 4 and found[limits].notna().all(
        axis=None
    )
    assert_allclose(found[limits][3:], plain[limits][3:], rtol=0.04)
    assert (found["upper"][:3] > found["index"][:3]).all()


def test_regions_a_total_and_the_bootstrap_get_such_limits(tmp_path):
    (tmp_path / "grid.csv").write_text("area,km2\neast,1\nwest,3\n", encoding="utf-8")
    grid = {
        "average": "response",
        "grid": tmp_path / "grid.csv",
        "weight": "km2",
        "regions": "area",
    }
    mean, total, resampled = (
        standardize(with_thin_years(), index=LIKELIHOOD | grid | each)
        for each in (
            {},
            {"total": True},
            {"variance": "bootstrap", "bootstrap": {"replicates": 20}},
        )
    )
    assert_allclose(total["index"][LIMITS], 4 * mean["index"][LIMITS])
    assert_allclose(resampled["index"][LIMITS], mean["index"][LIMITS], rtol=0.3)
    regions = total["regions"].groupby("year")[LIMITS].sum()
    assert_allclose(regions, total["index"][LIMITS], rtol=0.1)


@settings(max_examples=4, deadline=None, derandomize=True)
@given(st.floats(0.01, 100), st.sampled_from(["delta-gamma", "tweedie"]), st.integers(0, 99))
def test_limits_do_not_depend_on_units_order_or_reference(unit, family, seed):
    trips, keys = with_thin_years(), {"family": family, "index": LIKELIHOOD}
    other = trips.sample(frac=1, random_state=seed).assign(catch=lambda x: x["catch"] * unit)
    found = standardize(other, reference={"area": "west", "year": 2005}, **keys)["index"]
    assert_allclose(found[LIMITS] / unit, standardize(trips, **keys)["index"][LIMITS], rtol=2e-3)


def test_a_stratified_mean_has_no_likelihood():
    settings = {
        "family": "stratified-mean",
        "formula": None,
        "strata": {"column": "area", "area": "km"},
    }
    with pytest.raises(fishidx.SpecError, match="has no likelihood"):
        standardize(make_trips().assign(km=1), index=LIKELIHOOD, **settings)
