import numpy as np
import pytest
import statsmodels.api as sm
from hypothesis import given, settings
from hypothesis import strategies as st
from scipy import optimize, special, stats
from statsmodels.tools.numdiff import approx_hess

from fishidx.calibration.estimators.count_factors import ESTIMATORS
from fishidx.calibration.pairs import Pairs
from fishidx.simulation.paired_tows import Scenario, draw_pairs
from helpers import calibrate, make_pairs


def estimate(name, old, new, exposure=None):
    old, new = np.atleast_2d(np.asarray(old, float)), np.atleast_2d(np.asarray(new, float))
    found = ESTIMATORS[name](Pairs(old, new, np.ones(old.shape, bool), exposure))
    return found.rho[0], found.se[0], np.atleast_1d(found.phi)[0], found.status[0]


def maximum(loglik, start):
    """The estimates and their standard errors, by a general search."""
    best = optimize.minimize(
        lambda x: -loglik(x),
        start,
        method="Nelder-Mead",
        options={"xatol": 1e-8, "fatol": 1e-11, "maxfev": 9999},
    )
    return best.x, np.sqrt(np.diag(np.linalg.inv(-approx_hess(best.x, loglik, 1e-4)))), -best.fun


def beta_binomial(old, new, eta, log_phi):
    a, b = np.exp(log_phi) * special.expit(eta), np.exp(log_phi) * special.expit(-eta)
    return stats.betabinom.logpmf(new, old + new, a, b).sum()


@pytest.fixture(params=["even", "uneven"])
def tows(request):
    pairs = make_pairs()
    effort = (
        np.random.default_rng(1).uniform(0.5, 2, (2, 80))
        if request.param == "uneven"
        else np.ones((2, 80))
    )
    exposure = (effort[:1], effort[1:]) if request.param == "uneven" else None
    return pairs["old"].to_numpy(), pairs["new"].to_numpy(), effort, exposure


def test_ratio(tows):
    old, new, effort, exposure = tows
    a, b = old / effort[0], new / effort[1]
    slopes = np.array([-b.mean() / a.mean() ** 2, 1 / a.mean()])
    assert estimate("ratio", old, new, exposure)[:2] == pytest.approx(
        (b.mean() / a.mean(), np.sqrt(slopes @ np.cov(a, b) @ slopes / 80))
    )


def test_binomial_and_quasi_binomial(tows):
    old, new, effort, exposure = tows
    some = old + new > 0
    fit = sm.GLM(
        np.column_stack([new, old])[some],
        np.ones(some.sum()),
        sm.families.Binomial(),
        np.log(effort[1] / effort[0])[some],
    ).fit()
    rho = np.exp(fit.params[0])
    assert estimate("binomial", old, new, exposure)[:2] == pytest.approx(
        (rho, rho * fit.bse[0]), rel=1e-5
    )
    assert estimate("quasi-binomial", old, new, exposure)[1] == pytest.approx(
        rho * fit.bse[0] * np.sqrt(fit.pearson_chi2 / fit.df_resid), rel=1e-5
    )


def test_negative_binomial(tows):
    old, new, effort, exposure = tows
    y, x = np.concatenate([old, new]), sm.add_constant(np.repeat([0, 1], 80))
    alpha = (
        sm.NegativeBinomial(y, x, exposure=effort.ravel())
        .fit(gtol=1e-8, maxiter=200, disp=0)
        .params[-1]
    )
    fit = sm.GLM(y, x, sm.families.NegativeBinomial(alpha=alpha), exposure=effort.ravel()).fit(
        tol=1e-12
    )
    rho = np.exp(fit.params[1])
    assert estimate("negative-binomial", old, new, exposure)[:2] == pytest.approx(
        (rho, rho * fit.bse[1]), rel=1e-5
    )


def test_beta_binomial(tows):
    old, new, effort, exposure = tows
    x, se, _ = maximum(
        lambda x: beta_binomial(old, new, x[0] + np.log(effort[1] / effort[0]), x[1]), [0.5, 1]
    )
    assert estimate("beta-binomial", old, new, exposure)[:3] == pytest.approx(
        (np.exp(x[0]), np.exp(x[0]) * se[0], np.exp(x[1])), rel=1e-4
    )


def test_a_factor_of_one_has_its_right_standard_error():
    """Steps in proportion to log rho, as numerical Hessians take by default, fail here."""
    pairs = make_pairs()
    old, new = np.r_[pairs["old"], pairs["new"]], np.r_[pairs["new"], pairs["old"]]
    _, se, _ = maximum(lambda x: beta_binomial(old, new, *x), [0.5, 1])
    assert estimate("beta-binomial", old, new)[:2] == pytest.approx((1, se[0]), rel=1e-4)


def test_the_glmm_is_near_the_exact_integral(tows):
    old, new, effort, exposure = tows
    nodes, weights = np.polynomial.hermite_e.hermegauss(150)

    def loglik(x):
        share = special.expit(x[0] + np.log(effort[1] / effort[0])[:, None] + x[1] * nodes)
        return np.log(stats.binom.pmf(new[:, None], (old + new)[:, None], share) @ weights).sum()

    x, se, _ = maximum(loglik, [0.5, 1])
    assert estimate("glmm", old, new, exposure)[:2] == pytest.approx(
        (np.exp(x[0]), np.exp(x[0]) * se[0]), abs=0.1 * np.exp(x[0]) * se[0]
    )


def test_phi_at_its_limits():
    assert estimate("beta-binomial", [9, 2, 0, 0, 0], [0, 0, 1, 500, 3]) == pytest.approx(
        (1.5, 1.5 * np.sqrt(1 / 2 + 1 / 3), 0, "ok")
    )
    assert estimate("beta-binomial", [10, 20, 30], [20, 40, 60]) == pytest.approx(
        (2, 2 * np.sqrt(1 / 60 + 1 / 120), np.inf, "ok")
    )


@settings(max_examples=150)
@given(
    st.lists(
        st.tuples(*[st.one_of(st.integers(0, 3), st.integers(0, 3000))] * 2),
        min_size=1,
        max_size=12,
    ),
    st.sampled_from(list(ESTIMATORS)),
)
def test_any_catches_give_a_status_and_swapping_the_vessels_inverts_the_factor(stations, name):
    old, new = np.array(stations).T
    rho, se, _, status = estimate(name, old, new)
    inverse, inverse_se, _, other = estimate(name, new[::-1], old[::-1])
    assert status != "not_converged" or name == "glmm"
    assert (status == "ok") == (other == "ok") == bool(np.isfinite(rho + se))
    if status == "ok":
        assert (inverse, inverse_se) == pytest.approx((1 / rho, se / rho**2), rel=2e-3, abs=1e-9)


def test_the_fit_of_a_set_does_not_depend_on_its_batch():
    pairs = draw_pairs(
        Scenario("beta-negative-multinomial", 0.3, 2, 0.2, 60, 2), 50, np.random.default_rng(1)
    )
    for name in ("beta-binomial", "negative-binomial"):
        alone = [ESTIMATORS[name](pairs.of(slice(i, i + 1))).se[0] for i in range(50)]
        np.testing.assert_allclose(ESTIMATORS[name](pairs).se, alone, rtol=1e-9)


def test_the_model_suite_against_a_direct_search():
    pairs = make_pairs(stations=150).assign(
        kind=np.repeat(["survey", "survey", "site"], 50),
        season=np.repeat(["spring", "fall", None], 50),
    )
    result = calibrate(pairs, groups=["kind", "season"], weight={"old": "old_kg", "new": "new_kg"})
    finest, coarse = np.repeat([2, 1, 0], 50), np.repeat([1, 1, 0], 50)
    x, se, loglik = maximum(
        lambda x: beta_binomial(pairs["old"], pairs["new"], x[finest], x[3 + coarse]), np.ones(5)
    )
    value = result["estimates"][result["estimates"]["model"] == "M3,2"]
    assert value["group"].tolist() == ["site", "survey/fall", "survey/spring"]
    np.testing.assert_allclose(
        value[["rho", "se"]], np.column_stack([np.exp(x[:3]), np.exp(x[:3]) * se[:3]]), rtol=1e-3
    )
    models, n = result["models"].set_index("model"), (pairs["old"] + pairs["new"] > 0).sum()
    assert models.loc["M3,2", ["k", "n", "loglik", "aicc"]].tolist() == pytest.approx(
        [5, n, loglik, -2 * loglik + 10 * n / (n - 6)]
    )
    assert (
        models.index[models["best"]].tolist()
        == models.groupby("quantity")["aicc"].idxmin().tolist()
    )
    tests = result["lrt"].set_index(["null", "alternative"])
    assert len(tests) == 27 + 3 and tests.loc[("M1,1", "M3,2"), "statistic"] == pytest.approx(
        2 * (loglik - models.loc["M1,1", "loglik"])
    )


def test_mean_weight_against_a_direct_search():
    pairs = make_pairs()
    result, fits = calibrate(pairs, weight={"old": "old_kg", "new": "new_kg"}), []
    for side in ("old", "new"):
        count, weight = pairs.loc[pairs[side] > 0, [side, f"{side}_kg"]].to_numpy().T
        fits.append(
            maximum(
                lambda x, n=count, w=weight: stats.gamma.logpdf(
                    w, n * np.exp(x[1]), scale=np.exp(x[0] - x[1])
                ).sum(),
                [0.1, 0.5],
            )
        )
    rho = np.exp(fits[1][0][0] - fits[0][0][0])
    assert result["estimates"].iloc[-1][["rho", "se"]].tolist() == pytest.approx(
        [rho, rho * np.hypot(fits[0][1][0], fits[1][1][0])], rel=1e-4
    )
    assert result["models"].iloc[-1]["loglik"] == pytest.approx(fits[0][2] + fits[1][2])


def test_covariates_against_a_direct_search():
    pairs = make_pairs().assign(opening=np.random.default_rng(2).normal(4000, 300, 80))
    centred = (pairs["opening"] - pairs["opening"].mean()) / 1000
    x, se, _ = maximum(
        lambda x: beta_binomial(pairs["old"], pairs["new"], x[0] + x[1] * centred, x[2]), np.ones(3)
    )
    row = calibrate(pairs, covariates="opening")["covariates"].iloc[1]
    assert row[["estimate", "se", "p"]].tolist() == pytest.approx(
        [x[1] / 1000, se[1] / 1000, 2 * stats.norm.sf(abs(x[1] / se[1]))], rel=1e-3
    )


def test_station_tallies_and_the_binomial_fit():
    pairs = make_pairs()
    result, old, new = calibrate(pairs), pairs["old"], pairs["new"]
    tallies = [
        ((old > 0) & (new > 0)).sum(),
        ((old > 0) & (new == 0)).sum(),
        (old + new == 0).sum(),
        new.mean(),
        *stats.kendalltau(old, new),
    ]
    assert result["stations"].iloc[0][
        ["both", "old_only", "neither", "new_mean_count", "tau", "tau_p"]
    ].tolist() == pytest.approx(tallies)
    test = stats.chi2_contingency(pairs.loc[old + new > 0, ["old", "new"]])
    assert result["goodness_of_fit"].iloc[0][["statistic", "df", "p"]].tolist() == pytest.approx(
        [test.statistic, test.dof, test.pvalue]
    )
