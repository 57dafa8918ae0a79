"""Mixed models against statsmodels, closed forms and a dense Laplace approximation."""

import numpy as np
import pandas as pd
import pytest
import statsmodels.formula.api as smf
from numpy.testing import assert_allclose
from scipy import stats
from statsmodels.tools.numdiff import approx_fprime, approx_hess

import fishidx
from fishidx.models.fitting import errors
from fishidx.models.fitting.driver import fit_model
from fishidx.models.fitting.minimize import minimize
from fishidx.models.inference import coefficient_table, type3_table
from helpers import NO_REFITS, make_trips
from models.engine import DISTRIBUTIONS, crossed, dense_laplace, fitted, model_of

NORMAL = DISTRIBUTIONS["normal"]


@pytest.mark.parametrize("name", DISTRIBUTIONS)
def test_the_fit_maximises_the_full_laplace_approximation(name):
    predictor = fitted(*crossed(DISTRIBUTIONS[name]), "x + (1 | b) + (1 | a)", name, reml=False)
    fit = predictor.fit

    def loglik(x):
        return dense_laplace(fit.likelihood, x)

    covariance = np.linalg.inv(-approx_hess(fit.x, loglik, 3e-3))
    assert fit.loglik == pytest.approx(loglik(fit.x), abs=1e-6)
    assert_allclose(covariance @ approx_fprime(fit.x, loglik, 1e-4, centered=True), 0, atol=2e-4)
    assert_allclose(predictor.covariance.diagonal(), covariance.diagonal()[:2], rtol=2e-3)


@pytest.mark.filterwarnings("ignore")
def test_reml_against_statsmodels():
    frame, y = crossed(NORMAL)
    terms = {"a": "0 + C(a)", "b": "0 + C(b)"}
    model = smf.mixedlm(
        "y ~ x", frame.assign(y=y, one=1), groups="one", re_formula="0", vc_formula=terms
    )
    theirs, ours = (
        model.fit(method="bfgs", gtol=1e-9),
        fitted(frame, y, "x + (1 | a) + (1 | b)", NORMAL),
    )
    assert ours.loglik == pytest.approx(theirs.llf, abs=1e-5)
    assert_allclose(ours.fit.theta**2, theirs.vcomp, rtol=1e-3)
    assert_allclose(coefficient_table(ours)["estimate"], theirs.fe_params, rtol=1e-4)
    effects = np.concatenate([fitted.b for _, fitted in ours.random])
    assert_allclose(effects, theirs.random_effects[1], atol=1e-3)


def test_reml_on_a_balanced_design_is_the_analysis_of_variance():
    rng = np.random.default_rng(1)
    y = rng.normal(0, 1, (12, 1)) + rng.normal(0, 0.5, (12, 6))
    ours = fitted(pd.DataFrame({"a": np.repeat(range(12), 6)}), y.ravel(), "(1 | a)", NORMAL)
    within, between = y.var(axis=1, ddof=1).mean(), y.mean(axis=1).var(ddof=1)
    assert (ours.dispersion, ours.fit.theta[0] ** 2) == pytest.approx(
        (within, between - within / 6), rel=1e-4
    )
    row = coefficient_table(ours).iloc[0]
    assert (row["df"], row["p"]) == pytest.approx(
        (11, stats.ttest_1samp(y.mean(axis=1), 0).pvalue), rel=1e-4
    )


def test_a_split_plot_has_the_tests_and_degrees_of_freedom_of_its_analysis_of_variance():
    rng, (plot, treatment) = np.random.default_rng(1), np.divmod(np.arange(40), 4)
    frame = pd.DataFrame({"plot": plot, "treatment": treatment.astype(str)})
    y = rng.normal(0, 2, 10)[plot] + 0.3 * treatment + rng.normal(size=40)
    ours = type3_table(fitted(frame, y, "treatment + (1 | plot)", NORMAL)).iloc[0]
    theirs = (
        smf.ols("y ~ treatment + C(plot)", frame.assign(y=y))
        .fit()
        .wald_test_terms(scalar=True)
        .table
    )
    assert (ours["f"], ours["p"], ours["df_residual"]) == pytest.approx(
        theirs.loc["treatment", ["statistic", "pvalue", "df_denom"]].tolist(), rel=1e-4
    )


@pytest.mark.parametrize("name", ["normal", "logit", "poisson"])
def test_a_variance_of_zero_gives_the_fit_without_the_term(name):
    frame, y = crossed(DISTRIBUTIONS[name], 100)
    copies = pd.concat([frame.assign(copy=i) for i in range(4)], ignore_index=True)
    mixed, plain = (
        fitted(copies, np.tile(y, 4), formula, name) for formula in ("x + (1 | copy)", "x")
    )
    assert mixed.fit.theta == [0]
    pd.testing.assert_frame_equal(
        *(coefficient_table(p)[["estimate", "se"]] for p in (mixed, plain)), rtol=1e-4
    )


def test_known_variances_and_a_known_dispersion_are_recovered():
    rng, n = np.random.default_rng(2), 30_000
    frame = pd.DataFrame({"a": rng.integers(400, size=n), "b": rng.integers(150, size=n)})
    mean = np.exp(1.5 + rng.normal(0, 0.6, 400)[frame["a"]] + rng.normal(0, 0.3, 150)[frame["b"]])
    ours = fitted(frame, 3.0 * rng.poisson(mean / 3), "(1 | a) + (1 | b)", "poisson", pearson=True)
    assert ours.fit.theta == pytest.approx([0.6, 0.3], rel=0.12)
    assert ours.dispersion == pytest.approx(3, rel=0.03)


@pytest.mark.parametrize(
    "random", ["(1 | a)", "(1 | a) + (1 | b)", "(1 | a) + (1 | b) + (1 | a:b)"]
)
@pytest.mark.parametrize("name", ["logit", "gamma", "truncated-negative-binomial"])
def test_the_errors_of_a_large_fit_are_close_to_those_by_differences(name, random, monkeypatch):
    frame, y = crossed(DISTRIBUTIONS[name], n=1000)
    differenced = fitted(frame, y, f"x + {random}", name).covariance
    monkeypatch.setattr(errors, "_MOST_WORK", -1)
    closed = fitted(frame, y, f"x + {random}", name).covariance
    assert (closed != differenced).any()
    assert_allclose(np.sqrt(closed.diagonal()), np.sqrt(differenced.diagonal()), rtol=5e-3)


class Level:
    """As a negative binomial's size on Poisson counts, where the curvature is rounding."""

    def __init__(self, x, rounding):
        tail = 1e-3 * np.exp(12 - x[1])
        self.x, self.rounding, self.value = x, rounding, (x[0] - 1) ** 2 + tail
        self.gradient = np.array([2 * (x[0] - 1), -tail])

    def moved(self, x):
        return Level(x, self.rounding)

    def hessian(self):
        return np.diag([2, self.rounding])

    def unidentified(self):
        return np.zeros(2, dtype=bool)


@pytest.mark.parametrize("rounding", [-2e-4, -4e-5, 0, 1e-5])
def test_a_parameter_that_levels_off_towards_its_bound_is_held_there(rounding):
    bounds = np.array([[-np.inf, -9], [np.inf, 14]])
    assert minimize(Level(np.array([0.0, 12.0]), rounding), bounds, 1e-8)[0].x == pytest.approx(
        [1, 14]
    )


def test_a_refit_finds_what_a_fresh_fit_finds_and_sees_the_separation_that_fewer_rows_bring():
    trips = make_trips(900)

    def model(rows):
        return model_of(
            rows, rows["catch"] > 0, "area * gear + (1 | vessel)", DISTRIBUTIONS["logit"]
        )

    whole = fit_model(model(trips))
    cell = (trips["area"] == trips["area"][0]) & (trips["gear"] == trips["gear"][0])
    assert whole.separation is None
    assert (
        fit_model(model(trips[~cell | (trips["catch"] == 0)]), start=whole).separation is not None
    )
    resumed, fresh = (fit_model(model(trips[:800]), start=start) for start in (whole, None))
    assert_allclose(resumed.predictors[0].beta, fresh.predictors[0].beta, atol=1e-4)


@pytest.mark.parametrize("seed", range(3))
def test_on_the_ridge_of_a_truncated_size_a_smooth_leaves_the_errors_as_a_line_does(seed):
    rng, n = np.random.default_rng(seed), 500
    trips = pd.DataFrame({"year": 2001 + np.arange(n) % 5, "depth": rng.uniform(-1, 1, n)})
    odds = np.exp(1.5 + 0.5 * trips["depth"] - 0.2 * (trips["year"] - 2001))
    trips["catch"] = rng.logseries(odds / (1 + odds)) * (rng.random(n) < 0.8)
    spec = {"year": "year", "family": "delta-truncated-negative-binomial", "diagnostics": NO_REFITS}
    line, smooth = (
        fishidx.standardize({"standardize": spec | {"formula": formula}}, trips)["index"]
        for formula in ("year + depth", "year + s(depth, k = 4)")
    )
    assert_allclose(smooth["cv"], line["cv"], rtol=0.3)
