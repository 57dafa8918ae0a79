"""Levels whose trips are all zero or all positive."""

import numpy as np
import pandas as pd
import pytest
import statsmodels.api as sm
import statsmodels.formula.api as smf
from scipy.special import expit

from helpers import said, standardize


def pure(trips, value, rows=None):
    rows = trips["area"] == "west" if rows is None else rows
    return trips.assign(catch=trips["catch"].mask(rows, (trips["catch"] + 1) * value))


@pytest.mark.parametrize("value", [0, 1])
def test_the_level_stays_with_half_a_trip_of_the_other_outcome(trips, value):
    trips = pure(trips, value)
    west = trips["area"] == "west"
    y = (1.0 * (trips["catch"] > 0)).mask(west, abs(value - 0.5 / west.sum()))
    peer = smf.glm("y ~ 0 + C(year) + area", trips.assign(y=y), family=sm.families.Binomial()).fit()
    rows = np.hstack([np.eye(5), np.full((5, 2), 1 / 3)])
    p = expit(rows @ peer.params)
    error = p * (1 - p) * np.sqrt(np.diag(rows @ peer.cov_params().to_numpy() @ rows.T))
    result = standardize(trips)
    np.testing.assert_allclose(result["index"][["presence", "presence_se"]].T, [p, error], 1e-5)
    assert said(result, "`area`", "west", "stay in the year means")
    fit = result["fit"].iloc[0]
    assert fit["loglik"] == pytest.approx(-fit["deviance"] / 2)


def test_few_zeros_are_not_outweighed_by_the_moves(trips):
    trips = trips.assign(catch=(trips["catch"] + 1) * (trips.index >= 8), cell=trips.index // 20)
    index = standardize(trips, formula="year + factor(cell)")["index"]
    assert (index["presence"] > 0.99).all()


def test_a_level_with_one_trip_is_set_aside(trips):
    trips.loc[7, "area"] = "reef"
    result = standardize(pure(trips, 0, trips["area"] == "reef"))
    pd.testing.assert_series_equal(
        result["index"]["index"], standardize(trips.drop(7))["index"]["index"]
    )
    assert "set_aside" in set(result["coefficients"]["status"])


@pytest.mark.parametrize(
    ("family", "formula"),
    [
        ("poisson", "year + area"),
        ("negative-binomial", "year + area + (1 | vessel)"),
        ("tweedie", "year + area"),
        ("delta-lognormal", "year * area"),
    ],
)
def test_an_empty_level_is_set_aside_where_that_keeps_the_trend(trips, family, formula):
    trips = pure(trips.assign(catch=trips["count"]), 0)
    whole, rest = (
        standardize(each, family=family, formula=formula)["index"]
        for each in (trips, trips[trips["area"] != "west"])
    )
    np.testing.assert_allclose(whole[["index", "cv"]], rest[["index", "cv"]], 1e-6)


@pytest.mark.parametrize("family", ["delta-truncated-poisson", "delta-truncated-negative-binomial"])
def test_one_second_fish_in_a_level_of_single_fish_changes_little(trips, family):
    west = trips["area"] == "west"
    trips["catch"] = trips["count"].mask(west, trips["count"].clip(upper=1))
    other = trips.copy()
    other.loc[(west & (trips["catch"] == 1)).idxmax(), "catch"] = 2
    one, two = (standardize(each, family=family)["index"]["index"] for each in (trips, other))
    np.testing.assert_allclose(one, two, 0.12)


def test_moved_rows_do_not_shrink_a_pearson_dispersion(trips):
    found = standardize(pure(trips, 1, trips["area"] != "east"), dispersion="pearson")["fit"]
    assert found["dispersion"][0] == pytest.approx(1, abs=0.05)


@pytest.mark.parametrize("firth", [False, True])
def test_on_a_grid_an_empty_level_adds_nothing(trips, tmp_path, firth):
    pd.DataFrame({"area": ["east", "north", "west"]}).to_csv(tmp_path / "all.csv", index=False)
    pd.DataFrame({"area": ["east", "north"]}).to_csv(tmp_path / "two.csv", index=False)
    whole, rest = (
        standardize(
            pure(trips, 0), firth=firth, index={"average": "response", "grid": tmp_path / name}
        )["index"]
        for name in ("all.csv", "two.csv")
    )
    np.testing.assert_allclose(whole[["index", "se"]], rest[["index", "se"]] * 2 / 3)


@pytest.mark.parametrize("column", ["year", "area"])
def test_firth_sets_nothing_aside(trips, column):
    result = standardize(pure(trips, 1, trips[column] == trips[column][0]), firth=True)
    assert result["fit"]["n"][0] == len(trips) and said(result, f"`{column}`", "Firth")
    assert ((result["index"]["presence"] < 1) & (result["index"]["presence_se"] > 0)).all()


def moving_fleet(seed=1, n=3000):
    """Abundance is flat, and the fleet turns to where nothing is caught."""
    rng = np.random.default_rng(seed)
    year = rng.integers(5, size=n)
    barren = rng.random(n) < 0.1 + 0.15 * year
    catch = ~barren * (rng.random(n) < 0.6) * rng.lognormal(0, 0.3, n)
    ground, depth = np.where(barren, "sand", "reef"), 50 * barren + rng.uniform(0, 50, n)
    columns = {"ground": ground, "night": 1 * barren, "depth": depth, "catch": catch}
    return pd.DataFrame({"year": 2001 + year, "hours": 1, **columns})


@pytest.mark.parametrize("method", ["forward", "backward", "sequential", "aic"])
@pytest.mark.parametrize("candidate", ["ground", "night"])
@pytest.mark.parametrize("family", ["delta-gamma", "tweedie"])
def test_selection_keeps_a_term_that_separates(method, candidate, family):
    selection = {"method": method, "candidates": [candidate]}
    result = standardize(moving_fleet(), formula="year", selection=selection, family=family)
    assert said(result, f"`{candidate}` has no positive trips")
    np.testing.assert_allclose(result["index"]["scaled"], 1, atol=0.25)


@pytest.mark.parametrize("method", ["forward", "backward", "sequential", "aic"])
def test_a_candidate_that_cannot_be_fitted_is_never_skipped_in_silence(method):
    trips = moving_fleet()
    trips["depth"] = trips["depth"] * trips["night"]
    result = standardize(trips, formula="year", selection={"method": method, "candidates": "depth"})
    assert said(result, "had to skip `depth`", "firth")
