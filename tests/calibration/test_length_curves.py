import numpy as np
import pandas as pd
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from scipy import optimize, special, stats

import fishidx
from fishidx import SpecError
from fishidx.calibration.lengths.hierarchy import CurveDesign, Hierarchy, RowShares
from fishidx.calibration.pairs import Rows
from fishidx.examples.trawl import humped_factor, varying_stations
from fishidx.models.families.binomial import Logit
from fishidx.models.fitting.driver import fit_model
from models.engine import model_of

ROWS = varying_stations(np.random.default_rng(1), 25, phi=40).query("old + new > 0")


def curves(rows=ROWS, top=(), **length):
    settings = {"station": "station", "count": {"old": "old", "new": "new"}, "estimators": "ratio"}
    settings["length"] = {"column": "length", "replicates": 0} | length
    return fishidx.calibrate({"calibrate": settings | dict(top)}, rows, jobs=1)


@pytest.mark.parametrize("log_phi", [[], [2.5]])
def test_the_likelihood_and_its_gradient_against_dense_algebra(log_phi):
    rng, (station, at) = np.random.default_rng(2), np.divmod(np.arange(15), 5)
    old, new, offset = *rng.poisson(6, (2, 15)).astype(float), rng.normal(0, 0.3, 15)
    design = CurveDesign(
        rng.normal(size=(5, 2)), rng.normal(size=(5, 4)), 2, np.array([0, 0, 1, 2])
    )
    x = np.r_[0.3, -0.2, 0.4, -0.6, 0.3, log_phi]
    columns = (design.latent * design.scale(x))[at]
    dense = np.hstack(
        [columns[:, :2], *(columns[:, 2:] * (station == s)[:, None] for s in range(3))]
    )

    def loglik(eta):
        p, phi = special.expit(eta), np.exp(x[-1])
        result = stats.betabinom(old + new, p * phi, (1 - p) * phi) if log_phi else None
        return (result or stats.binom(old + new, p)).logpmf(new)

    base = offset + (design.fixed @ x[:2])[at]
    mode = optimize.minimize(lambda w: w @ w / 2 - loglik(base + dense @ w).sum(), np.zeros(8))
    eta = base + dense @ mode.x
    weight = (2 * loglik(eta) - loglik(eta + 1e-3) - loglik(eta - 1e-3)) / 1e-6
    expected = mode.fun + np.linalg.slogdet(np.eye(8) + dense.T * weight @ dense)[1] / 2
    model = Hierarchy(design, RowShares(Rows(1, 0 * at, station, old, new, offset)), station, at)
    value, gradient = model.evaluate(x)
    assert value == pytest.approx(expected, abs=1e-4)
    slopes = [model.evaluate(x + h)[0] - model.evaluate(x - h)[0] for h in 1e-4 * np.eye(len(x))]
    np.testing.assert_allclose(gradient, np.array(slopes) / 2e-4, atol=1e-4)


@pytest.mark.parametrize("curve", ["poly(length, 2)", "s(length)"])
def test_a_station_effect_against_the_general_engine(curve):
    total = (ROWS["old"] + ROWS["new"]).to_numpy(float)
    frame, formula = ROWS[["station", "length"]], f"{curve} + (1 | station)"
    fit = fit_model(model_of(frame, ROWS["new"] / total, formula, Logit(), weights=total))
    result = curves(family="glmm", curves=curve)
    assert result["length_models"]["station_sd"][0] == pytest.approx(fit.theta[0], 1e-3)
    np.testing.assert_allclose(np.log(result["length_stations"]["rho"]), fit.eta[0], atol=2e-3)


@pytest.mark.parametrize(
    ("truth", "family", "simpler"),
    [
        ({"shape": 0}, "glmm", "binomial"),
        ({"shape": 0, "phi": 10}, "beta-binomial-glmm", "glmm"),
        ({}, "random-curves", "glmm"),
    ],
)
def test_the_true_family_and_curve_are_found(truth, family, simpler):
    rows = varying_stations(np.random.default_rng(3), 50, **truth)
    result = curves(rows, family=[simpler, family], curves="s(length)")
    (other, best), curve = result["length_models"].to_dict("records"), result["by_length"]
    assert other["delta_aicc"] > 10 and 3 < best["edf"] < 9
    assert best["station_sd"] == pytest.approx(0.4, abs=0.12)
    error = np.log(curve["rho"] / humped_factor(curve["length"]))
    assert (error.abs() < 3.5 * curve["se"] / curve["rho"]).all() and error.std() < 0.1


@settings(max_examples=2, deadline=None, derandomize=True)
@given(st.integers(0, 1000), st.floats(0.1, 100))
def test_order_units_and_the_vessels_names_change_nothing(seed, unit):
    keys = {"family": "random-curves", "curves": ["poly(length, 2)", "s(length, k = 5)"]}
    rows = varying_stations(np.random.default_rng(seed), 12)
    other = rows.assign(old=rows["new"], new=rows["old"], length=unit * rows["length"])
    one, two = curves(rows, **keys), curves(other.sample(frac=1, random_state=seed), **keys)
    np.testing.assert_allclose(one["length_models"]["aicc"], two["length_models"]["aicc"], 1e-6)
    np.testing.assert_allclose(one["by_length"]["lower"], 1 / two["by_length"]["upper"], 2e-3)


def test_without_overdispersion_the_beta_binomial_is_at_its_limit():
    rows = ROWS.assign(new=ROWS["old"] * (1 + ROWS["station"] % 3))
    models = curves(rows, family=["glmm", "beta-binomial-glmm"], curves="length")["length_models"]
    assert models["phi"][1] == np.inf and models["loglik"][0] == models["loglik"][1]
    assert models["k"].tolist() == [3, 4]


def test_resampled_and_wald_errors_agree_and_split_into_components():
    wald, drawn = (curves(family="random-curves", curves="length", replicates=n) for n in (0, 60))
    np.testing.assert_allclose(drawn["by_length"]["se"], wald["by_length"]["se"], 0.3)
    for result in (wald, drawn):
        parts = result["length_errors"].pivot(index="length", columns="component", values="error")
        curve = result["by_length"]
        assert parts.shape[1] == 2
        np.testing.assert_allclose(np.linalg.norm(parts, axis=1), curve["se"] / curve["rho"])


def test_every_group_has_the_curve_of_its_own_stations():
    rows = ROWS.assign(kind=np.where(ROWS["station"] < 16, "survey", "extra"))
    rows["season"] = (
        rows["station"].mod(2).map({0: "fall", 1: "spring"}).mask(rows["kind"] == "extra")
    )
    settings = {"family": "glmm", "curves": "length"}
    found = curves(rows, {"groups": ["kind", "season"]}, **settings)["by_length"].dropna(
        subset="rho"
    )
    assert list(found["group"].unique()) == [
        "all",
        "extra",
        "survey",
        "survey/fall",
        "survey/spring",
    ]
    for group, part in (("all", rows), ("survey/fall", rows[rows["season"] == "fall"])):
        mine = found[(found["group"] == group) & (found["status"] == "ok")]
        np.testing.assert_allclose(mine["rho"], curves(part, **settings)["by_length"]["rho"], 1e-4)


def test_a_sparse_species_gets_a_status_and_stops_nothing():
    apart = ROWS["station"] % 2
    kinds = {
        "few lengths": ROWS[ROWS["length"].isin([28, 30, 32])],
        "five lengths": ROWS[ROWS["length"].between(26, 34)],
        "never both": ROWS.assign(old=ROWS["old"] * apart, new=ROWS["new"] * (1 - apart)),
        "split": ROWS.assign(old=1 * (ROWS["length"] <= 30), new=1 * (ROWS["length"] >= 30)),
        "two stations": ROWS[ROWS["station"] < 2],
    }
    rows = pd.concat(kinds, names=["species"]).reset_index(0)
    result = curves(rows, {"species": "species"}, family="random-curves", curves="s(length)")
    assert result["by_length"].groupby("species")["status"].first().tolist() == [
        "too_few_lengths",
        "ok",
        "never_both",
        "not_converged",
        "too_few_stations",
    ]


@pytest.mark.parametrize(
    ("curve", "message"),
    [
        ("length + (1 | station)", "family: glmm"),
        ("s(length) + length", r"s\(length\) alone"),
        ("te(length, log(length))", r"s\(length\) alone"),
        ("s(length, by = station)", "function of `length` alone"),
        ("log(length - 10)", "no value where `length` is 10"),
    ],
)
def test_a_curve_that_cannot_be_fitted_is_refused(curve, message):
    with pytest.raises(SpecError, match=message):
        curves(curves=curve)
