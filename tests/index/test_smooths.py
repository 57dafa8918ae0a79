"""Smooths, against smoothing splines, by invariance, and with the other settings."""

import numpy as np
import pandas as pd
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from scipy import interpolate, optimize

import fishidx
from fishidx.models.families import FAMILIES
from helpers import index_spec, make_trips, said, standardize


def bump(depth):
    return np.exp(-(((depth - 90) / 35) ** 2))


def deepening(n=900, seed=1):
    """The stock does not change, but the fleet moves off the best depth."""
    rng, trips = np.random.default_rng(seed), make_trips(n, seed)
    time = trips["year"] - 2001
    trips["depth"] = (20 + 180 * rng.beta(1.5 + 0.7 * time, 2)).round()
    trips["month"] = rng.integers(1, 13, n)
    mean = 0.3 * trips["hours"] * np.exp(bump(trips["depth"]))
    trips["count"], trips["kg"] = rng.poisson(mean), mean * rng.gamma(4, 0.25, n)
    return trips.assign(catch=trips["count"] * rng.gamma(8, 1 / 8, n))


@pytest.mark.parametrize("basis", ["tp", "cr"])
def test_with_a_knot_at_each_value_it_is_the_smoothing_spline_that_reml_chooses(basis):
    trips = deepening(300).assign(depth=lambda rows: rows["depth"] // 15, year=2001)
    y, (x, at, n) = np.log(trips["kg"]), np.unique(trips["depth"], False, True, True)
    formula = f'year + s(depth, bs = "{basis}", k = {len(x)})'
    found = standardize(trips, family="lognormal", catch="kg", effort=None, formula=formula)
    means = np.bincount(at, y) / n

    def smoother(log_lam):
        lam = np.exp(log_lam)
        return np.array(
            [interpolate.make_smoothing_spline(x, e, n, lam)(x) for e in np.eye(len(x))]
        ).T

    def restricted(log_lam):  # Wahba's (1985) generalized maximum likelihood
        hat = smoother(log_lam)
        left = np.sort(1 - np.linalg.eigvals(hat).real)[2:]
        return (len(y) - 2) * np.log(y @ (y - (hat @ means)[at])) - np.log(left).sum()

    hat = smoother(optimize.minimize_scalar(restricted, bounds=(-3, 9)).x)
    assert found["smooths"]["edf"][0] == pytest.approx(np.trace(hat) - 1, rel=2e-3)
    curve, fitted = found["smooth_curves"], hat @ means
    spline = interpolate.CubicSpline(x, fitted - fitted[at].mean(), bc_type="natural")
    np.testing.assert_allclose(curve["effect"], spline(curve["x"]), atol=1e-3)


@pytest.mark.parametrize("name", FAMILIES)
def test_every_family_finds_the_flat_trend_that_a_line_misses(name):
    family = FAMILIES[name]
    has_zeros = family.has_presence or name == "tweedie"
    settings = {
        "family": name,
        "catch": "count" if family.is_of_counts else "catch" if has_zeros else "kg",
    }
    found = standardize(deepening(2500), formula="year + s(depth) + (1 | vessel)", **settings)
    assert np.abs(np.log(found["index"]["scaled"]) / found["index"]["cv"]).max() < 3
    assert found["smooths"]["edf"].iloc[-1] > 2.5 and not said(found, "too small")


@settings(max_examples=6)
@given(st.integers(0, 99), st.sampled_from(["s(depth)", 's(depth, bs = "cr")', "te(depth, hours)"]))
def test_neither_the_order_of_the_rows_nor_the_units_matter(seed, term):
    trips, formula = deepening(400, seed), f"year + {term}"
    other = trips.sample(frac=1, random_state=seed).assign(
        depth=lambda rows: 1e4 + rows["depth"] * 300
    )
    one, two = (standardize(each, formula=formula)["index"] for each in (trips, other))
    np.testing.assert_allclose(one[["index", "cv"]], two[["index", "cv"]], rtol=2e-3)


def test_a_smooth_that_shrinks_to_a_line_is_the_line():
    trips = pd.DataFrame({"year": np.arange(400) % 2, "depth": np.arange(400) // 4})
    trips["catch"] = np.exp(0.01 * trips["depth"] + np.tile([1, 1, -1, -1], 100))
    settings = {"family": "lognormal", "effort": None}
    line, curve = (
        standardize(trips, formula=f"year + {t}", **settings) for t in ("depth", "s(depth)")
    )
    assert curve["smooths"]["status"].tolist() == ["straight"]
    np.testing.assert_allclose(
        curve["index"][["index", "cv"]], line["index"][["index", "cv"]], 1e-6
    )


def test_each_level_has_its_curve_and_a_cycle_joins_its_ends():
    trips = deepening(1500)
    trips["kg"] *= np.exp(np.sin(trips["month"] * np.pi / 6) * (trips["gear"] == "net"))
    settings = {
        "family": "gamma",
        "catch": "kg",
        "formula": 'year + gear + s(month, bs = "cc", by = gear)',
    }
    found = standardize(trips, cycles={"month": [0.5, 12.5]}, **settings)
    for level, curve in found["smooth_curves"].groupby("level"):
        truth = np.sin(curve["x"] * np.pi / 6) * (level == "net")
        np.testing.assert_allclose(curve["effect"], truth, atol=0.15)
    assert said(standardize(trips, **settings), "January would be December")


@pytest.mark.parametrize("method", ["forward", "backward", "sequential", "aic"])
def test_selection_takes_the_smooth_that_matters(method):
    selection = {"method": method, "candidates": ["s(month, k = 5)", "s(depth)"]}
    found = standardize(
        deepening(), family="gamma", catch="kg", formula="year", selection=selection
    )
    assert found["fit"]["formula"][0] == "year + s(depth)"


def test_the_refits_agree_with_fits_of_their_own(tmp_path):
    trips, settings = deepening(), {"formula": "year + s(depth)", "family": "delta-gamma"}
    spec = index_spec(**settings, diagnostics={"retrospective": 1})
    found = fishidx.standardize(spec, trips, out=tmp_path)
    peel = found["retrospective"].query("peel == 1")["scaled"]
    alone = standardize(trips[trips["year"] < 2005], **settings)["index"]["scaled"]
    np.testing.assert_allclose(peel / peel.mean(), alone, rtol=0.01)
    np.testing.assert_allclose(found["steps"]["scaled"][-5:], found["index"]["scaled"])
    assert found["influence"].query("part == 'positive'")["influence"].is_monotonic_decreasing
    index = {"variance": "bootstrap", "bootstrap": {"replicates": 40}}
    drawn = standardize(trips, **settings, index=index)["index"]
    assert (drawn["cv"] / found["index"]["cv"]).mean() == pytest.approx(1, abs=0.25)
    study = {"simulate": {"model": "fitted", "results": tmp_path, "replicates": 20}}
    summary = fishidx.simulate(study, trips, jobs=1)["summary"]
    assert summary.query("estimator != 'nominal'")["coverage"].mean() > 0.85


def test_a_small_k_and_a_grid_beyond_the_data_are_named(tmp_path):
    pd.DataFrame({"depth": [100, 400]}).to_csv(tmp_path / "grid.csv", index=False)
    index = {"average": "response", "grid": tmp_path / "grid.csv"}
    settings = {
        "family": "gamma",
        "catch": "kg",
        "formula": "year + s(depth, k = 3)",
        "index": index,
    }
    found = standardize(deepening(3000), **settings)
    assert said(found, "`k` looks too small")
    assert found["extrapolation"]["n_cells"].eq(1).all()


def test_a_smooth_leaves_a_gamma_with_pearsons_dispersion():
    """The likelihood's own is far too small for a heavy tail."""
    trips = deepening(2000)
    trips["kg"] *= np.random.default_rng(1).lognormal(0, 1.3, len(trips))
    smooth, spline = (
        standardize(trips, family="gamma", catch="kg", formula=f"year + {term}")
        for term in ("s(depth)", "ns(depth, 6)")
    )
    np.testing.assert_allclose(smooth["index"]["cv"], spline["index"]["cv"], rtol=0.12)
    fit = smooth["fit"].iloc[0]
    assert fit["dispersion"] == pytest.approx(fit["pearson"] / fit["df_residual"])


@pytest.mark.parametrize(
    ("term", "remedy"),
    [
        ("s(month, k = 20)", r"s\(month, k = 12\)"),
        ('s(vessel, bs = "re")', r"\(1 \| group\)"),
        ('s(depth, bs = "ps")', 'bs = "cr"'),
        ("s(depth, fx = TRUE)", "ns"),
        ("s(depth, by = hours)", "factors"),
        ("s(depth, hours, month)", "te"),
        ("ti(depth, hours)", "te"),
        ("s(depth):area", "by"),
        ("s(area)", "area"),
    ],
)
def test_what_is_not_supported_names_the_nearest_thing_that_is(term, remedy):
    with pytest.raises(fishidx.FishidxError, match=remedy):
        standardize(deepening(200), formula=f"year + {term}")
