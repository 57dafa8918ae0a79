"""The engine against statsmodels and closed forms."""

from fractions import Fraction

import numpy as np
import pandas as pd
import pytest
import statsmodels.api as sm
import statsmodels.formula.api as smf
from scipy import optimize, special, stats

from fishidx.models.fitting.starts import glm_of
from fishidx.models.inference import coefficient_table, type3_table
from fishidx.models.likelihood import Likelihood
from fishidx.models.special import hyp0f1, log_rising, trigamma
from helpers import make_trips
from models.engine import DISTRIBUTIONS, fitted, model_of

LOG = sm.families.links.Log()
TRIPS = make_trips(900).assign(
    present=lambda d: 1.0 * (d["catch"] > 0), log_hours=lambda d: np.log(d["hours"])
)
POSITIVE = TRIPS[TRIPS["catch"] > 0]
TERMS = "area + gear + depth + area:depth"


def fit(rows, response, terms, family, offset=True, **method):
    offset = rows["log_hours"].to_numpy() if offset else 0.0
    return fitted(rows, rows[response], terms, family, offset, **method)


@pytest.mark.parametrize("pearson", [False, True])
@pytest.mark.parametrize(
    ("name", "rows", "response", "family"),
    [
        ("logit", TRIPS, "present", sm.families.Binomial()),
        ("cloglog", TRIPS, "present", sm.families.Binomial(sm.families.links.CLogLog())),
        ("poisson", TRIPS, "count", sm.families.Poisson()),
        ("gamma", POSITIVE, "catch", sm.families.Gamma(LOG)),
        ("normal", POSITIVE, "catch", sm.families.Gaussian()),
    ],
)
def test_against_statsmodels(name, rows, response, family, pearson):
    ours = fit(rows, response, TERMS, name, pearson=pearson)
    model = smf.glm(f"{response} ~ {TERMS}", rows, family=family, offset=rows["log_hours"])
    theirs = model.fit(scale="X2" if pearson else None, tol=1e-13)
    table = coefficient_table(ours)
    np.testing.assert_allclose(table["estimate"], theirs.params, rtol=1e-5)
    np.testing.assert_allclose(table["se"], theirs.bse, rtol=1e-5)
    assert (ours.deviance, ours.pearson, ours.df_residual) == pytest.approx(
        (theirs.deviance, theirs.pearson_chi2, theirs.df_resid), rel=1e-6
    )
    if not pearson and name != "gamma":
        assert ours.loglik == pytest.approx(
            family.loglike(
                theirs.model.endog,
                theirs.mu,
                scale=theirs.deviance / len(rows) if name == "normal" else 1,
            )
        )


def test_the_gamma_likelihood_is_at_its_best_shape():
    ours = fit(POSITIVE, "catch", TERMS, "gamma")
    mean = np.exp(ours.fit.eta[0])
    best = optimize.minimize_scalar(
        lambda a: -stats.gamma.logpdf(POSITIVE["catch"], a, scale=mean / a).sum(), bounds=(0.1, 50)
    )
    assert ours.loglik == pytest.approx(-best.fun)


def test_negative_binomial():
    ours = fit(TRIPS, "count", "area + gear", "negative-binomial")
    theirs = smf.negativebinomial("count ~ area + gear", TRIPS, offset=TRIPS["log_hours"]).fit(
        method="newton", disp=0
    )
    table = coefficient_table(ours)
    np.testing.assert_allclose(
        [*table["estimate"], 1 / ours.fit.shapes["size"]], theirs.params, atol=1e-5
    )
    np.testing.assert_allclose(table["se"], theirs.bse[:-1], rtol=1e-4)
    assert ours.loglik == pytest.approx(theirs.llf)
    family = sm.families.NegativeBinomial(alpha=1 / ours.fit.shapes["size"])
    glm = smf.glm("count ~ area + gear", TRIPS, family=family, offset=TRIPS["log_hours"]).fit(
        tol=1e-12
    )
    assert (ours.deviance, ours.pearson) == pytest.approx(
        (glm.deviance, glm.pearson_chi2), rel=1e-5
    )


def test_tweedie():
    ours = fit(TRIPS, "catch", TERMS, "tweedie")
    power, scale = ours.fit.shapes["power"], ours.fit.shapes["dispersion"]
    theirs = smf.glm(
        f"catch ~ {TERMS}", TRIPS, family=sm.families.Tweedie(LOG, power), offset=TRIPS["log_hours"]
    ).fit(tol=1e-13)
    np.testing.assert_allclose(coefficient_table(ours)["estimate"], theirs.params, atol=1e-5)

    def loglik(power, scale):
        return sm.families.Tweedie(LOG, power).loglike(
            TRIPS["catch"].to_numpy(), theirs.mu, scale=scale
        )

    assert ours.loglik == pytest.approx(loglik(power, scale))
    assert all(
        loglik(power + a, scale * b) < ours.loglik
        for a, b in [(0.005, 1), (-0.005, 1), (0, 1.01), (0, 0.99)]
    )


@pytest.mark.parametrize("name", ["truncated-poisson", "truncated-negative-binomial"])
def test_truncated_counts_against_a_direct_search(name):
    rows = TRIPS[TRIPS["count"] > 0]
    x = np.column_stack([np.ones(len(rows)), rows["area"] == "north", rows["area"] == "west"])

    def minus_loglik(p):
        mu = np.exp(x @ p[:3] + rows["log_hours"])
        law = (
            stats.poisson(mu)
            if len(p) == 3
            else stats.nbinom(np.exp(p[3]), 1 / (1 + mu / np.exp(p[3])))
        )
        return -np.sum(law.logpmf(rows["count"]) - law.logsf(0))

    ours = fit(rows, "count", "area", name)
    best = optimize.minimize(minus_loglik, np.zeros(len(ours.fit.x)))
    np.testing.assert_allclose(ours.fit.x, best.x, atol=1e-4)
    assert ours.loglik == pytest.approx(-best.fun)


def test_type3_with_interactions_is_that_of_sum_contrasts():
    rows = POSITIVE.assign(centred=POSITIVE["depth"] - POSITIVE["depth"].mean())
    ours = type3_table(
        fit(rows, "catch", "area * gear + depth + gear:depth", "normal", offset=False)
    )
    theirs = sm.stats.anova_lm(
        smf.ols("catch ~ C(area, Sum) * C(gear, Sum) + centred + C(gear, Sum):centred", rows).fit(),
        typ=3,
    )
    assert sorted(ours["f"]) == pytest.approx(sorted(theirs["F"].iloc[1:-1]))
    assert sorted(ours["p"]) == pytest.approx(sorted(theirs["PR(>F)"].iloc[1:-1]))


@pytest.mark.parametrize(
    ("ours", "theirs"),
    [
        ("poly(log(depth), 3)", "np.log(depth) + I(np.log(depth)**2) + I(np.log(depth)**3)"),
        ("ns(depth, 3)", "cr(depth, knots=np.quantile(depth, [1/3, 2/3]))"),
        ("area + area:gear", "area + area:gear"),
        ("area:gear", "area:gear"),
        ("gear:depth", "gear:depth"),
        ("depth * hours * gear", "depth * hours * gear"),
        (
            "vessel * gear + ns(depth, 2) * area",
            "vessel * gear + cr(depth, knots=[np.median(depth)]) * area",
        ),
    ],
)
def test_a_formula_spans_what_it_does_elsewhere(ours, theirs):
    expected = smf.ols(f"catch ~ {theirs}", POSITIVE).fit()
    found = fit(POSITIVE, "catch", ours, "normal", offset=False)
    np.testing.assert_allclose(found.fit.eta[0], expected.fittedvalues, atol=1e-6)
    assert found.df_residual == expected.df_resid


def test_firth_adds_a_half_to_each_cell_of_a_saturated_model():
    rows = TRIPS.assign(present=np.where(TRIPS["area"] == "west", 1.0, TRIPS["present"]))
    shares = rows.groupby("area")["present"].transform(
        lambda given: (given.sum() + 0.5) / (len(given) + 1)
    )
    np.testing.assert_allclose(
        special.expit(fit(rows, "present", "area", "logit", offset=False, firth=True).fit.eta[0]),
        shares,
        rtol=1e-6,
    )


def test_identical_rows_collapse():
    assert (
        len(fit(TRIPS, "present", "area + gear", "logit", offset=False).fit.likelihood.weight) == 6
    )


def test_special_functions():
    x = np.array([1e-6, 0.3, 7.0, 1e7])
    np.testing.assert_allclose(trigamma(np.tile(x, 30))[:4], special.polygamma(1, x), rtol=1e-10)
    np.testing.assert_allclose(
        log_rising(x * 1e5, np.full(4, 3.0)),
        np.log(pd.DataFrame([x * 1e5 + k for k in range(3)])).sum(),
        rtol=1e-12,
    )
    np.testing.assert_allclose(
        hyp0f1(4.5, np.array([-3.0, 0, 20])), special.hyp0f1(4.5, [-3.0, 0, 20])
    )
    assert hyp0f1(5e5, np.array([5e5 * 0.4]))[0] == pytest.approx(np.exp(0.4), rel=1e-6)


@pytest.mark.parametrize("b", [1.5, 10, 500, 100_000])
def test_the_series_agrees_with_exact_fractions_where_it_cancels(b):
    arguments = [b * ratio for ratio in (2, -0.5, -5, -14, -20, -40, -80)]
    exact = []
    for x in arguments:
        term = total = Fraction(1)
        for k in range(400):
            term *= Fraction(x) / ((Fraction(b) + k) * (k + 1))
            total += term
        exact.append(float(total))
    assert hyp0f1(b, np.array(arguments, float)) == pytest.approx(exact, rel=1e-9, abs=0)


@pytest.mark.parametrize("name", ["logit", "cloglog", "poisson"])
def test_one_step_never_proves_a_maximum_that_is_not_there(name):
    rng, seen = np.random.default_rng(1), []
    for _ in range(150):
        frame = pd.DataFrame({column: pd.Categorical(rng.permutation(12) % 3) for column in "ab"})
        model = model_of(
            frame.assign(x=rng.normal(size=12)),
            rng.random(12) < 0.45,
            "a + b + x",
            DISTRIBUTIONS[name],
        )
        glm = glm_of(Likelihood(model), np.zeros(0))
        solution = glm.solve()
        proved = any(glm.has_maximum(share * solution.beta) for share in (0, 0.1, 0.5, 1))
        seen.append((proved, solution.separated is not None))
    assert (True, True) not in seen
    assert min(seen.count((True, False)), seen.count((False, True))) > 15
