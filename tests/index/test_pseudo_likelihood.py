"""`estimation: pseudo-likelihood`, `repeated` and `df`, with the tables that SAS prints."""

import numpy as np
import pandas as pd
import pytest
import statsmodels.api as sm
from hypothesis import given, settings
from hypothesis import strategies as st
from numpy.testing import assert_allclose
from scipy import optimize, special, stats

import fishidx
from fishidx.models.families import FAMILIES
from fishidx.models.fitting import pseudo
from helpers import ROOT, index_spec, make_trips, said, standardize
from truth.fishery import draw_fishery

PSEUDO = {"estimation": "pseudo-likelihood"}
MIXED = "year + area + (1 | vessel)"
PEERS = ROOT / "tests/fixtures/peers"


def trips_of(n=240, seed=2, years=3):
    trips, rng = make_trips(n, seed, years, vessel_sd=0.8), np.random.default_rng(seed)
    cell = pd.factorize(trips["year"].astype(str) + trips["gear"])[0]
    effect = np.exp(rng.normal(0, 0.6, cell.max() + 1)[cell])
    return trips.assign(
        count=rng.poisson(trips["count"] * effect), rate=trips["count"] * effect + 0.5
    )


def indicators(labels):
    return pd.get_dummies(labels).to_numpy(float)


def by_covariance_matrix(y, x, family, offset, random, repeated, scaled):
    """The same fit from the n by n covariance of z, which shares no algebra with fishidx's."""

    def linear(logs, z, w):
        scale, others = (np.exp(logs[0]) if scaled else 1), np.exp(logs[1:])
        parts = [each @ each.T for each in (random, repeated / w[:, None] ** 0.5)]
        inverse = np.linalg.inv(np.diag(scale / w) + others[0] * parts[0] + others[1] * parts[1])
        covariance = np.linalg.inv(x.T @ inverse @ x)
        beta = covariance @ x.T @ inverse @ z
        weighted = inverse @ (z - x @ beta)
        minus_2 = -np.linalg.slogdet(inverse)[1] - np.linalg.slogdet(covariance)[1]
        minus_2 += weighted @ (z - x @ beta) + (len(z) - x.shape[1]) * np.log(2 * np.pi)
        return minus_2, beta, covariance, x @ beta + others[0] * parts[0] @ weighted

    eta, logs = family.link(family.starting_mu(y)), np.array([0.0, -1, -1])
    for _ in range(40):
        mu = family.link.inverse(eta)
        z, w = eta - offset + (y - mu) * family.link.deriv(mu), family.weights(mu)
        logs = optimize.minimize(
            lambda v, z=z, w=w: linear(v, z, w)[0], logs, bounds=[(-15, 5)] * 3, tol=1e-12
        ).x
        minus_2, beta, covariance, new = linear(logs, z, w)
        if np.abs(new + offset - eta).max() < 1e-4:
            hessian = sm.tools.numdiff.approx_hess(
                logs, lambda v, z=z, w=w: linear(v, z, w)[0] / 2, 1e-3
            )
            used = np.abs(hessian.diagonal()) > 1e-4
            se = np.zeros(3)
            se[used] = (
                np.exp(logs[used]) * np.linalg.inv(hessian[np.ix_(used, used)]).diagonal() ** 0.5
            )
            return beta, covariance, np.exp(logs), se, minus_2
        eta = new + offset
    raise AssertionError("it did not settle")


@pytest.mark.parametrize(
    ("family", "scaled", "repeated"),
    [
        ("binomial", True, True),
        ("poisson", False, False),
        ("poisson", True, True),
        ("gamma", True, True),
    ],
)
def test_the_fit_and_its_tables_are_those_of_the_whole_covariance_matrix(family, scaled, repeated):
    trips, kinds = trips_of(150), sm.families
    keys = {
        "binomial": {"family": "delta-poisson", "catch": "count", "positive": "year"},
        "poisson": {"family": "poisson", "catch": "count"},
        "gamma": {"family": "gamma", "catch": "rate"},
    }[family]
    keys |= {
        "formula": "year + depth + (1 | year:gear)",
        "repeated": "vessel" if repeated else None,
    }
    result = standardize(trips, dispersion="pearson" if scaled else "fixed", **PSEUDO | keys)
    y, kind, offset = {
        "binomial": (1.0 * (trips["count"] > 0), kinds.Binomial(), 0),
        "poisson": (trips["count"], kinds.Poisson(), np.log(trips["hours"].to_numpy())),
        "gamma": (trips["rate"] / trips["hours"], kinds.Gamma(kinds.links.Log()), 0),
    }[family]
    x = np.c_[np.ones(len(trips)), indicators(trips["year"])[:, 1:], trips["depth"]]
    groups = (
        indicators(trips["year"].astype(str) + trips["gear"]),
        indicators(trips["vessel"]) * repeated,
    )
    beta, covariance, variances, se, minus_2 = by_covariance_matrix(
        y.to_numpy(float), x, kind, offset, *groups, scaled
    )
    part = result["fit"]["part"][0]
    coefficients, components, means = (
        result[name].query("part == @part", local_dict={"part": part})
        for name in ("coefficients", "variance_components", "ls_means")
    )
    assert_allclose(coefficients["estimate"], beta, rtol=2e-3, atol=1e-4)
    assert_allclose(coefficients["se"], covariance.diagonal() ** 0.5, rtol=2e-3)
    order = [1, *[2] * repeated, *[0] * scaled]
    assert_allclose(components["variance"], variances[order], rtol=5e-3, atol=1e-4)
    assert_allclose(components["variance_se"].fillna(0), se[order], rtol=0.02, atol=1e-3)
    fit = result["fit"].iloc[0]
    assert -2 * fit["pseudo_loglik"] == pytest.approx(minus_2, abs=0.05)
    assert fit["pseudo_aic"] == pytest.approx(minus_2 + 2 * (components["sd"] > 0).sum(), abs=0.05)
    assert np.isnan(fit["aic"]) and fit["method"] == "pseudo-likelihood"
    rows = np.c_[np.ones(3), np.eye(3)[:, 1:], np.full(3, trips["depth"].mean())]
    assert_allclose(means["estimate"], rows @ beta, rtol=2e-3, atol=1e-3)
    reach = stats.t.ppf(0.975, 3) * np.diag(rows @ covariance @ rows.T) ** 0.5  # 6 cells, 3 years
    assert_allclose(means["mean_upper"], kind.link.inverse(rows @ beta + reach), rtol=0.01)


@pytest.mark.parametrize(
    "family", [name for name, f in FAMILIES.items() if f.has_pseudo_likelihood]
)
def test_with_no_random_term_it_is_the_glm(family):
    kind = FAMILIES[family]
    keys = {
        "family": family,
        "catch": "count" if kind.allows_zeros else "rate",
        "dispersion": "pearson",
    }
    glm, other = (standardize(trips_of(), **keys | more) for more in ({}, PSEUDO))
    assert_allclose(other["index"][["index", "cv"]], glm["index"][["index", "cv"]], rtol=1e-9)
    assert_allclose(other["fit"]["scaled_pearson"], other["fit"]["df_residual"])
    assert np.isfinite(other["fit"]["pseudo_aic"]).all()


def test_for_a_lognormal_compound_symmetry_is_a_random_intercept_that_is_never_predicted():
    keys = {"family": "lognormal", "catch": "rate"}
    random = standardize(trips_of(), formula=MIXED, **keys)
    repeated = standardize(trips_of(), repeated="vessel", **keys)
    assert_allclose(repeated["index"][["index", "cv"]], random["index"][["index", "cv"]], rtol=1e-6)
    assert repeated["variance_components"]["term"].tolist() == ["vessel", "residual"]
    assert set(repeated["type3"]["df_residual"]) == {240 - 5}
    areas = {"index": {"areas": {"column": "area"}}, "formula": "year + area"} | keys
    by_cell = trips_of().assign(cell=lambda t: t["area"] + t["year"].astype(str))
    assert_allclose(
        standardize(by_cell, repeated="cell", **areas)["index"]["index"],
        standardize(by_cell, **areas | {"formula": "year + area + (1 | cell)"})["index"]["index"],
        rtol=1e-6,
    )


@pytest.mark.parametrize(
    ("formula", "expected"), list(pd.read_csv(PEERS / "satterthwaite.csv").groupby("formula"))
)
def test_satterthwaites_degrees_of_freedom_are_those_of_lmertest(formula, expected):
    trips = pd.read_csv(PEERS / "trips.csv").query("catch > 0")
    result = standardize(trips, family="lognormal", formula=formula, df="satterthwaite")
    for table, columns in (("type3", ["df_residual", "f"]), ("coefficients", ["df", "t"])):
        theirs = expected.loc[expected["table"] == table, ["df", "statistic"]]
        ours = result[table][columns].to_numpy(float)
        # The columns of an interaction come in another order.
        assert_allclose(
            ours[ours[:, 1].argsort()], theirs.sort_values("statistic"), rtol=3e-3, atol=1e-3
        )


@pytest.mark.parametrize("df", ["containment", "satterthwaite"])
def test_a_balanced_design_has_the_degrees_of_freedom_of_its_analysis_of_variance(df):
    rng, cell = np.random.default_rng(1), np.arange(600) % 20
    trips = pd.DataFrame({"year": 2001 + cell % 4, "area": "a" + pd.Series(cell // 4).astype(str)})
    trips = trips.assign(catch=rng.gamma(9, rng.lognormal(0, 0.5, 20)[cell]), hours=1)
    keys = {"family": "gamma", "formula": "year + area + (1 | year:area)", "df": df}
    tests = standardize(trips, **PSEUDO | keys)["type3"]
    assert_allclose(tests["df_residual"].astype(float), 12, rtol=1e-3)
    assert_allclose(tests["p"], stats.f.sf(tests["f"], tests["df"], 12), rtol=0.01)


@settings(max_examples=5)
@given(st.integers(0, 99), st.sampled_from(["delta-poisson", "delta-gamma"]))
def test_order_reference_level_and_units_do_not_matter(seed, family):
    trips = trips_of(400, seed)
    keys = PSEUDO | {
        "family": family,
        "catch": "count",
        "repeated": "vessel",
        "dispersion": "pearson",
    }
    keys["formula"] = "year + area + depth + (1 | year:gear)"
    other = trips.sample(frac=1, random_state=seed)
    other = other.assign(hours=60 * other["hours"], depth=other["depth"] / 1000)
    plain = standardize(trips, **keys)["index"]
    moved = standardize(other, reference={"area": "west"}, **keys)["index"]
    assert_allclose(60 * moved["index"], plain["index"], rtol=1e-4)
    assert_allclose(moved[["cv", "cv_robust"]], plain[["cv", "cv_robust"]], rtol=1e-3)


def fleet(seed, n=30_000):
    """Vessels differ widely. Also the true presence of the fleet, and of a typical vessel."""
    rng, time = np.random.default_rng(seed), np.arange(n) % 3
    vessel, effects, eta = rng.integers(150, size=n), rng.normal(0, 1.5, 150), np.array([-2, -1, 1])
    catch = (rng.random(n) < special.expit(eta[time] + effects[vessel])) * rng.lognormal(0, 1, n)
    trips = pd.DataFrame({"year": 2001 + time, "vessel": vessel, "catch": catch, "hours": 1})
    return (
        trips,
        special.expit(eta[:, None] + effects).mean(axis=1),
        special.expit(eta + effects.mean()),
    )


def test_compound_symmetry_finds_the_fleets_mean_and_a_random_intercept_the_typical_vessel():
    trips, mean, typical = fleet(1)
    repeated = standardize(trips, formula="year", repeated="vessel", **PSEUDO)
    random = standardize(trips, formula="year + (1 | vessel)", **PSEUDO)
    assert_allclose(repeated["index"]["presence"], mean, atol=0.02)
    assert_allclose(random["index"]["presence"], typical, atol=0.025)
    assert np.abs(mean - typical).min() > 0.05
    assert set(repeated["random_effects"]["part"]) == {"positive"}


def test_the_bootstrap_resamples_the_subjects_and_agrees_with_the_other_errors():
    trips, keys = (
        fleet(1, 3000)[0],
        PSEUDO | {"formula": "year", "repeated": "vessel", "dispersion": "pearson"},
    )
    own = standardize(trips, **keys)["index"]
    index = {"variance": "bootstrap", "bootstrap": {"replicates": 60}}
    resampled = standardize(trips, index=index, **keys)
    assert said(resampled, "resamples each `vessel` whole")
    assert_allclose(resampled["index"]["cv"], own["cv"], rtol=0.3)
    assert ((own["cv_robust"] >= 0.999 * own["cv"]) & (own["cv_robust"] < 1.15 * own["cv"])).all()


def test_selection_goes_by_likelihood_and_the_final_fit_does_not():
    rule = {"method": "aic", "candidates": ["area", "gear"], "interactions": "year"}
    keys = {
        "formula": "year + (1 | vessel)",
        "selection": rule,
        "family": "poisson",
        "catch": "count",
    }
    laplace, other = (standardize(trips_of(), **keys | more) for more in ({}, PSEUDO))
    pd.testing.assert_frame_equal(other["selection"], laplace["selection"])
    assert (
        other["fit"]["method"][0] == "pseudo-likelihood"
        and "(1 | year:" in other["fit"]["formula"][0]
    )


@pytest.mark.parametrize("family", ["delta-gamma", "poisson"])
def test_smooths_and_slopes_give_nearly_the_laplace_fit(family):
    keys = {"family": family, "catch": "count", "formula": "year + s(depth) + (1 + hours | vessel)"}
    laplace, other = (standardize(trips_of(900), **keys | more) for more in ({}, PSEUDO))
    assert_allclose(other["index"]["scaled"], laplace["index"]["scaled"], rtol=0.03)
    assert np.isfinite(other["smooths"]["edf"]).all()


def test_refits_that_start_from_the_main_fit_reach_what_a_fresh_one_does(tmp_path):
    trips, keys = (
        trips_of(600, years=5),
        PSEUDO | {"repeated": "vessel", "formula": "year + area + (1 | year:gear)"},
    )
    spec = index_spec(
        diagnostics={"retrospective": 1, "split_half": 1},
        by="gear",
        **keys | {"formula": "year + area"},
    )
    assert set(fishidx.standardize(spec, trips, out=tmp_path)["index"]["status"]) == {"ok"}
    fishidx.report(spec, out=tmp_path)
    page = (tmp_path / "report/report.html").read_text("utf-8")
    assert all(
        text in page for text in ("compound symmetry", "Extra-dispersion scale", "Wolfinger, R.")
    )
    assert "boat0" not in page
    peeled = standardize(trips, diagnostics={"retrospective": 1}, **keys)["retrospective"].query(
        "peel == 1"
    )
    fresh = standardize(trips.query("year < 2005"), **keys)["index"]["scaled"]
    assert_allclose(peeled["scaled"] / peeled["scaled"].mean(), fresh, rtol=2e-3)


@pytest.mark.parametrize("seed", [4500, 4501, 3])
def test_compound_symmetry_settles_beside_pooled_rows_and_a_level_with_no_catch(seed):
    """Like rows are pooled, so the first weights depend on the responses."""
    fishery = draw_fishery(seed, curved=True, converted=True)
    caught = fishery.catches.query("species == 'cod'").groupby("trip")["amount"].sum()
    trips = fishery.trips.assign(catch=lambda t: t["trip"].map(caught).fillna(0), hours=1)
    keys = {"formula": "year + area + moon + gear + s(depth, k = 6)", "dispersion": "pearson"}
    result = standardize(trips, repeated="vessel", **PSEUDO | keys)
    assert said(result, "no positive trips in sand") and result["fit"]["iterations"][0] < 30
    assert result["variance_components"]["sd"][0] < 0.5


def test_steps_that_would_cycle_are_damped(monkeypatch):
    """A few huge catches make a gamma's plain iteration overshoot."""
    rng = np.random.default_rng(4)
    trips = trips_of().assign(rate=rng.lognormal(0, 3.5, 240))
    keys = PSEUDO | {
        "family": "gamma",
        "catch": "rate",
        "formula": "year + area + depth",
        "repeated": "vessel",
    }
    assert (standardize(trips, **keys)["index"]["cv"] > 0).all()
    monkeypatch.setattr(pseudo, "_LEAST_DAMPING", 1.0)
    with pytest.raises(
        fishidx.ModelError,
        match=r"(?s)The catch part .*did not settle.*`estimation: laplace`, with `\(1",
    ):
        standardize(trips, **keys)


@pytest.mark.parametrize(
    ("keys", "reason"),
    [
        (PSEUDO | {"family": "tweedie"}, "cannot estimate a shape"),
        (PSEUDO | {"family": "delta-truncated-poisson"}, "truncation"),
        (PSEUDO | {"family": "poisson-link-gamma"}, "plain log or logit link"),
        (PSEUDO | {"firth": True}, "full likelihood"),
        (PSEUDO | {"compare_families": "delta-gamma"}, "none can be ranked"),
        (PSEUDO | {"weights": {"sampling": "depth"}}, "precisions"),
        (
            PSEUDO | {"space": {"x": "depth", "y": "hours"}, "index": {"average": "response"}},
            "fields",
        ),
        ({"repeated": "vessel"}, "the presence part has no likelihood"),
        ({"repeated": "vessel", "family": "poisson"}, "`poisson` family has no likelihood"),
        (PSEUDO | {"repeated": "vessel", "formula": MIXED}, "cannot be told apart"),
        (PSEUDO | {"repeated": "area"}, "cannot be told apart"),
        (PSEUDO | {"repeated": "year"}, "is the year"),
        (PSEUDO | {"repeated": "vesel"}, "Did you mean `vessel`"),
        (PSEUDO | {"repeated": "trip"}, "one trip in each level"),
        (PSEUDO | {"repeated": "vessel", "index": {"at": {"vessel": "boat01"}}}, "never predicted"),
        (
            PSEUDO
            | {
                "repeated": "vessel",
                "cross_validation": {"alternatives": {"a": {"formula": "year"}}},
            },
            "single catch",
        ),
    ],
)
def test_what_cannot_work_is_refused_with_the_reason(keys, reason, trips):
    with pytest.raises(fishidx.FishidxError, match=reason):
        standardize(trips.assign(trip=range(len(trips))), **keys)


def test_catches_are_drawn_from_random_effects_and_not_from_compound_symmetry():
    study = {"simulate": {"model": "fitted", "replicates": 20}}
    summary = fishidx.simulate(index_spec(formula=MIXED, **PSEUDO) | study, trips_of(600))[
        "summary"
    ]
    assert summary["coverage"].mean() > 0.85 and summary["relative_bias"].abs().max() < 0.2
    with pytest.raises(fishidx.SpecError, match="no distribution"):
        fishidx.simulate(index_spec(repeated="vessel", **PSEUDO) | study, trips_of())
