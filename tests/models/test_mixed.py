"""Mixed models against statsmodels, closed forms and a dense Laplace approximation."""

import numpy as np
import pandas as pd
import pytest
import statsmodels.formula.api as smf
from scipy import stats
from statsmodels.tools.numdiff import approx_fprime, approx_hess

from fishidx.models.engine import Options, fit_model
from fishidx.models.formula import parse_formula
from fishidx.models.inference import coefficient_table
from fishidx.models.sample import Sample
from fishidx.models.solvers.minimize import minimize
from helpers import DISTRIBUTIONS


def crossed(name, n=500, seed=3, sds=(0.7, 0.5)):
    rng = np.random.default_rng(seed)
    frame = pd.DataFrame(
        {"a": rng.integers(25, size=n), "b": rng.integers(8, size=n), "x": rng.normal(5, 2, n)}
    )
    eta = (
        0.2 * (frame["x"] - 3)
        + rng.normal(0, sds[0], 25)[frame["a"]]
        + rng.normal(0, sds[1], 8)[frame["b"]]
    )
    return Sample(frame, DISTRIBUTIONS[name].draw(rng, eta.to_numpy()))


def fit(sample, name, formula="x + (1 | b) + (1 | a)", **options):
    return fit_model(sample, parse_formula(formula), DISTRIBUTIONS[name], Options(**options))


def dense_laplace(sample, family, parameters):
    """The textbook form: every row, dense matrices, and nothing reused."""
    beta, sds, family = parameters[:2], parameters[2:4], family.with_shape(parameters[4:])
    frame, y = sample.frame, sample.response
    z = np.hstack(
        [
            sd * np.eye(frame[name].max() + 1)[frame[name]]
            for name, sd in zip("ba", sds, strict=True)
        ]
    )
    fixed, u = beta[0] + beta[1] * frame["x"].to_numpy(), np.zeros(z.shape[1])
    for step in range(25):
        kernel, score, curvature = family.derivatives(fixed + z @ u, y)
        precision = z.T @ (curvature[:, None] * z) + np.eye(len(u))
        u = u + np.linalg.solve(precision, z.T @ score - u) / (1 + (step < 5))
    return kernel.sum() + family.constant(y).sum() - u @ u / 2 - np.linalg.slogdet(precision)[1] / 2


@pytest.mark.parametrize("name", DISTRIBUTIONS)
def test_the_fit_maximises_the_full_laplace_approximation(name):
    sample = crossed(name)
    found = fit(sample, name, reml=False)
    table = coefficient_table(found)
    at = np.array(
        [*table["estimate"], *(own.sd for own in found.estimates.random), *found.family.shape]
    )

    def loglik(parameters):
        return dense_laplace(sample, found.family, parameters)

    covariance = np.linalg.inv(-approx_hess(at, loglik, 1e-3))
    assert found.estimates.loglik == pytest.approx(loglik(at), abs=1e-6)
    np.testing.assert_allclose(
        covariance @ approx_fprime(at, loglik, 1e-5, centered=True), 0, atol=1e-4
    )
    np.testing.assert_allclose(table["se"], np.sqrt(np.diag(covariance))[:2], rtol=1e-3)


@pytest.mark.filterwarnings("ignore")
def test_reml_against_statsmodels():
    sample = crossed("normal")
    rows = sample.frame.assign(y=sample.response, one=1)
    model = smf.mixedlm(
        "y ~ x", rows, groups="one", re_formula="0", vc_formula={"a": "0 + C(a)", "b": "0 + C(b)"}
    )
    theirs, ours = (
        model.fit(method="bfgs", gtol=1e-9),
        fit(sample, "normal", "x + (1 | a) + (1 | b)"),
    )
    assert ours.estimates.loglik == pytest.approx(theirs.llf, abs=1e-5)
    np.testing.assert_allclose(
        [own.sd**2 for own in ours.estimates.random], theirs.vcomp, rtol=1e-3
    )
    np.testing.assert_allclose(coefficient_table(ours)["estimate"], theirs.fe_params, rtol=1e-4)
    np.testing.assert_allclose(
        np.concatenate([own.effects for own in ours.estimates.random]),
        theirs.random_effects[1],
        atol=1e-3,
    )


def test_reml_on_a_balanced_design_is_the_analysis_of_variance():
    rng = np.random.default_rng(1)
    y = rng.normal(0, 1, (12, 1)) + rng.normal(0, 0.5, (12, 6))
    found = fit(
        Sample(pd.DataFrame({"a": np.repeat(range(12), 6)}), y.ravel()), "normal", "(1 | a)"
    )
    within, between = y.var(axis=1, ddof=1).mean(), y.mean(axis=1).var(ddof=1)
    assert (found.estimates.dispersion, found.estimates.random[0].sd ** 2) == pytest.approx(
        (within, between - within / 6), rel=1e-4
    )
    row = coefficient_table(found).iloc[0]
    assert (row["df"], row["p"]) == pytest.approx(
        (11, stats.ttest_1samp(y.mean(axis=1), 0).pvalue), rel=1e-4
    )


@pytest.mark.parametrize("name", ["normal", "logit", "poisson"])
def test_a_variance_of_zero_gives_the_fit_without_the_term(name):
    one = crossed(name, 100)
    twice = Sample(
        pd.concat([one.frame.assign(copy=i) for i in range(4)], ignore_index=True),
        np.tile(one.response, 4),
    )
    mixed, plain = fit(twice, name, "x + (1 | copy)"), fit(twice, name, "x")
    assert mixed.estimates.random[0].sd == 0
    pd.testing.assert_frame_equal(
        *(coefficient_table(own)[["estimate", "se"]] for own in (mixed, plain)), rtol=1e-4
    )


def test_known_variances_and_a_known_dispersion_are_recovered():
    rng, n = np.random.default_rng(2), 30_000
    frame = pd.DataFrame({"a": rng.integers(400, size=n), "b": rng.integers(150, size=n)})
    mean = np.exp(1.5 + rng.normal(0, 0.6, 400)[frame["a"]] + rng.normal(0, 0.3, 150)[frame["b"]])
    found = fit(
        Sample(frame, 3.0 * rng.poisson(mean / 3)), "poisson", "(1 | a) + (1 | b)", pearson=True
    )
    assert [own.sd for own in found.estimates.random] == pytest.approx([0.6, 0.3], rel=0.12)
    assert found.estimates.dispersion == pytest.approx(3, rel=0.03)


@pytest.mark.parametrize("random", ["(1 | a)", "(1 | a) + (1 | b)", "(1 | a) + (1 | b) + (1 | c)"])
@pytest.mark.parametrize("name", ["logit", "gamma", "truncated-negative-binomial"])
def test_the_exact_hessian_is_that_by_differences(name, random, monkeypatch):
    sample, family = crossed(name, n=200), DISTRIBUTIONS[name]
    sample.frame["c"] = sample.frame["a"] % 2 * 8 + sample.frame["b"]
    exact = fit_model(sample, parse_formula(f"x + {random}"), family)
    monkeypatch.setattr("fishidx.models.solvers.determinant._MOST_NUMBERS", -1)
    differenced = fit_model(sample, parse_formula(f"x + {random}"), family)
    assert (exact.covariance != differenced.covariance).any()
    np.testing.assert_allclose(exact.covariance, differenced.covariance, rtol=3e-4, atol=5e-6)


class Flat:
    """As a negative binomial's size on Poisson counts, where the curvature is rounding."""

    def __init__(self, rounding):
        self.rounding = rounding

    def evaluate(self, x):
        tail = 1e-6 * np.exp(12 - x[1])
        return (x[0] - 1) ** 2 + tail, np.array([2 * (x[0] - 1), -tail])

    def hessian(self, x, gradient, exact):
        return np.diag([2, self.rounding])


@pytest.mark.parametrize("rounding", [-2e-4, -4e-5, -1e-5])
def test_a_parameter_that_levels_off_towards_its_bound_is_held_there(rounding):
    bounds = np.array([[-np.inf, -9], [np.inf, 14]])
    found = minimize(Flat(rounding), np.array([0.0, 12.0]), *bounds, 1e-5)
    assert found.x.tolist() == pytest.approx([1, 14]) and found.free.tolist() == [True, False]
