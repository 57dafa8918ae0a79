"""Effort and fishing power that change over the years, while abundance does not."""

import numpy as np
import pandas as pd
import pytest
from scipy import optimize, stats
from statsmodels.tools.numdiff import approx_fprime, approx_hess

import fishidx
from helpers import index_spec, said, standardize

TRUNCATED = ["delta-truncated-poisson", "delta-truncated-negative-binomial"]


def flat(seed=1, n=6000, growth=0.0, rho=1.0, rate=0.15, spread=0.3):
    rng = np.random.default_rng(seed)
    year = np.arange(n) % 6
    hours, new = 4 * np.exp(growth * year + rng.normal(0, spread, n)), year >= 3
    catch = rng.poisson(rate * hours * np.where(new, rho, 1))
    columns = {"hours": hours, "ship": np.where(new, "B", "A"), "catch": catch}
    return pd.DataFrame({"year": 2001 + year, "area": rng.choice(["a", "b"], n), **columns})


def converted(trips, folder, rho, step=None, **settings):
    (folder / "factors.csv").write_text(f"rho,se\n{rho},{0.1 * rho}\n", encoding="utf-8")
    ships = {"column": "ship", "old": "A", "new": "B"}
    step = {"factors": folder / "factors.csv", "vessel": ships, "count": "catch"} | (step or {})
    return fishidx.standardize({"prepare": [{"convert": step}], **index_spec(**settings)}, trips)


@pytest.mark.parametrize("family", TRUNCATED)
@pytest.mark.parametrize("spread", [0, 0.3])
def test_longer_trips_do_not_raise_a_truncated_index(family, spread):
    result = standardize(flat(growth=0.3, spread=spread), family=family)
    np.testing.assert_allclose(result["index"]["index"], 0.15, 0.1)
    assert said(result, "each year's own effort", "presence_offset")


def test_zeros_that_have_nothing_to_do_with_effort_keep_the_mean_effort():
    trips, rng = flat(growth=0.3), np.random.default_rng(2)
    positive = stats.poisson.ppf(
        rng.uniform(np.exp(-0.15 * trips["hours"]), 1), 0.15 * trips["hours"]
    )
    trips["catch"] = positive * (rng.random(len(trips)) < 0.5)
    result = standardize(trips, family="delta-truncated-poisson")
    np.testing.assert_allclose(result["index"]["scaled"], 1, 0.12)
    assert not said(result, "own effort")


@pytest.mark.parametrize("spread", [0, 0.3])
def test_an_offset_that_corrects_effort_twice_is_a_warning(spread):
    trips = flat(growth=0.3, spread=spread)
    result = standardize(trips, family="delta-gamma", presence_offset=True, presence_link="cloglog")
    assert said(result, "The mean `hours` ranges", "moves by up to")
    plain = standardize(trips, family="delta-gamma")
    np.testing.assert_allclose(plain["index"]["scaled"], 1, 0.1)
    assert not said(plain, "`hours`")


def test_a_catch_that_does_not_follow_effort_is_a_warning_with_a_remedy_that_works():
    trips = flat(growth=0.3)
    trips["catch"] = np.random.default_rng(1).poisson(np.sqrt(trips["hours"]))
    assert said(standardize(trips, family="poisson"), "log(hours) as a term")
    mended = standardize(trips, family="poisson", formula="year + log(hours)")
    np.testing.assert_allclose(mended["index"]["scaled"], 1, 0.08)
    assert mended.warnings == []


@pytest.mark.parametrize(
    "family", ["delta-lognormal", "delta-gamma", "delta-poisson", *TRUNCATED, "poisson", "tweedie"]
)
@pytest.mark.parametrize("offset", [False, True])
def test_a_change_of_vessel_leaves_no_step(tmp_path, family, offset):
    settings = {"presence_offset": offset, "presence_link": "cloglog"} if "delta" in family else {}
    index = converted(flat(n=24_000, rho=6, spread=0.05), tmp_path, 6, family=family, **settings)[
        "index"
    ]
    assert index["index"][3:].mean() / index["index"][:3].mean() == pytest.approx(1, abs=0.05)
    np.testing.assert_allclose(index["cv_calibration"], [0, 0, 0, 0.1, 0.1, 0.1])


@pytest.mark.parametrize("family", ["poisson", "delta-gamma", *TRUNCATED])
def test_a_year_with_both_vessels_has_its_share_of_the_factors_error(tmp_path, family):
    trips = flat(rho=1.1)
    trips.loc[(trips["year"] == 2003) & (trips.index > 3000), "ship"] = "B"
    found = converted(trips, tmp_path, 1.1, family=family)["index"]["cv_calibration"]
    np.testing.assert_allclose(found, [0, 0, 0.05, 0.1, 0.1, 0.1], atol=0.008)


def test_rounding_is_undone_for_counts_and_is_a_warning_otherwise(tmp_path):
    trips, step = flat(rho=5, rate=0.05), {"round": True}
    counts = converted(trips, tmp_path, 5, step, family="poisson")
    np.testing.assert_allclose(counts["index"]["index"], 0.05, 0.15)
    assert said(counts, "`round` does not apply")
    assert said(converted(trips, tmp_path, 5, step, family="tweedie"), "`round: true` changes")


def test_the_error_of_a_truncated_mean_has_that_of_the_size():
    rng = np.random.default_rng(3)
    trips = flat(n=3000).assign(catch=rng.negative_binomial(0.3, 0.1, 3000), hours=1)
    index = standardize(trips, family=TRUNCATED[1], formula="year")["index"]
    caught = trips[trips["catch"] > 0]
    year, y = caught["year"].to_numpy() - 2001, caught["catch"].to_numpy()

    def whole(x):
        return stats.nbinom(np.exp(x[6]), 1 / (1 + np.exp(x[:6] - x[6])))

    def loss(x):
        result = stats.nbinom(np.exp(x[6]), 1 / (1 + np.exp(x[year] - x[6])))
        return -(result.logpmf(y) - result.logsf(0)).sum()

    best = optimize.minimize(loss, [1] * 6 + [-1]).x
    slopes = approx_fprime(best, lambda x: whole(x).mean() / whole(x).sf(0), centered=True)
    expected = np.sqrt(np.diag(slopes @ np.linalg.inv(approx_hess(best, loss)) @ slopes.T))
    np.testing.assert_allclose(index["positive_se"], expected, 0.01)


@pytest.mark.parametrize("variance", ["correlated", "tested"])
def test_a_negative_correlation_is_kept_with_a_warning(variance):
    trips, rng = flat(), np.random.default_rng(1)
    p = 0.9 - 0.12 * (trips["year"] - 2001)
    trips["catch"] = (rng.random(len(p)) < p) * rng.gamma(2, 1 / p)
    result, plain = (
        standardize(trips, family="delta-gamma", index={"variance": rule})
        for rule in (variance, "goodman")
    )
    assert (result["index"]["cv"] < plain["index"]["cv"]).all() and said(result, "errors cancel")


def test_overdispersed_counts_under_poisson_are_a_warning(trips):
    trips["catch"] = np.random.default_rng(1).negative_binomial(1, 0.2, len(trips))
    assert said(standardize(trips, family="poisson"), "overdispersed")
    assert not said(standardize(trips, family="poisson", dispersion="pearson"), "overdispersed")


def test_a_trend_that_the_link_scale_bends_is_a_warning():
    trips, rng = flat(), np.random.default_rng(1)
    chance = np.where(trips["area"] == "a", 0.95 - 0.06 * (trips["year"] - 2001), 0.001)
    trips["catch"] = (rng.random(len(trips)) < chance) * rng.lognormal(0, 0.2, len(trips))
    assert said(standardize(trips), "biases the trend")
    assert not said(standardize(trips[trips["area"] == "a"]), "biases the trend")
