"""The index against independent calculations, and its invariances."""

import itertools
import re

import numpy as np
import pandas as pd
import pytest
import statsmodels.api as sm
import statsmodels.formula.api as smf
from hypothesis import given, settings
from hypothesis import strategies as st
from scipy import special, stats

from fishidx import DataError, SpecError
from fishidx.index.results.by_year import interval
from fishidx.index.uncertainty.variance import index_variance
from fishidx.models.families import FAMILIES
from fishidx.models.families.lognormal import Lognormal
from helpers import make_trips, said, standardize

TERMS = "C(year) + area * gear + np.log(depth)"
FORMULA = "year + area * gear + log(depth)"


def peers(trips, terms=TERMS):
    rows = trips.assign(present=1 * (trips["catch"] > 0), rate=trips["catch"] / trips["hours"])
    presence = smf.glm(f"present ~ {terms}", rows, family=sm.families.Binomial()).fit(tol=1e-12)
    return presence, smf.ols(f"np.log(rate) ~ {terms}", rows[rows["present"] == 1]).fit()


def year_means(fit, margins):
    """By the whole grid of combinations, which fishidx never forms."""
    rows = fit.model.data.frame
    cells = (
        rows[["area", "gear"]]
        if margins == "observed"
        else pd.DataFrame(
            itertools.product(rows["area"].unique(), rows["gear"].unique()),
            columns=["area", "gear"],
        )
    )
    grids = [
        cells.assign(year=year, depth=rows["depth"].mean())
        for year in sorted(rows["year"].unique())
    ]
    return np.array([np.mean(fit._transform_predict_exog(grid)[0], axis=0) for grid in grids])


@pytest.mark.parametrize(
    "margins", [("equal", "equal"), ("observed", "observed"), ("equal", "observed")]
)
def test_the_delta_lognormal_index_from_statsmodels_fits(trips, margins):
    fits = peers(trips)
    (zp, vp), (z, v) = (
        (t.effect, t.sd**2)
        for t in (
            fit.t_test(year_means(fit, margin)) for fit, margin in zip(fits, margins, strict=True)
        )
    )
    m, s2 = fits[1].df_resid, fits[1].scale
    g1, g2 = special.hyp0f1(m / 2, m * (s2 - v) / 4), special.hyp0f1(m / 2, m * (s2 - 2 * v) / 2)
    p, c = special.expit(zp), np.exp(z) * g1
    vp, vc = (p * (1 - p)) ** 2 * vp, np.exp(2 * z) * (g1**2 - g2)
    settings = {"margins": dict(zip(("presence", "positive"), margins, strict=True))}
    result = standardize(trips, formula=FORMULA, index=settings)
    np.testing.assert_allclose(result["index"]["index"], p * c, rtol=1e-7)
    np.testing.assert_allclose(
        result["index"]["se"] ** 2, p**2 * vc + c**2 * vp - vp * vc, rtol=1e-6
    )
    test = stats.pearsonr(p, c)
    assert result["correlation"][["r", "p"]].iloc[0].tolist() == pytest.approx(
        [test.statistic, test.pvalue]
    )
    correlated = standardize(trips, formula=FORMULA, index=settings | {"variance": "correlated"})[
        "index"
    ]
    np.testing.assert_allclose(
        correlated["se"] ** 2,
        p**2 * vc + c**2 * vp + 2 * p * c * test.statistic * np.sqrt(vp * vc),
        rtol=1e-6,
    )


def test_the_tested_variance_follows_its_test():
    rules = set()
    for seed in range(6):
        trips = make_trips(seed=seed)
        tested = standardize(trips, index={"variance": "tested"})
        rule = "correlated" if tested["correlation"]["p"][0] < 0.05 else "goodman"
        pd.testing.assert_frame_equal(
            tested["index"], standardize(trips, index={"variance": rule})["index"]
        )
        rules.add(rule)
    assert len(rules) == 2


def test_goodmans_variance_is_never_negative():
    assert index_variance(
        *np.array([[0.1], [0.09], [1.0], [4.0]]), None, ["2001"]
    ) == pytest.approx(0.04 + 0.09 + 0.36)


def test_the_lo_estimator_and_its_variance_are_unbiased():
    logs = np.random.default_rng(1).normal(0.3, 1.0, (20_000, 8))
    found = np.array(
        [
            Lognormal().corrected_mean(
                np.array([log.mean()]), np.array([log.var(ddof=1) / 8]), log.var(ddof=1), 7, "lo"
            )
            for log in logs
        ]
    )
    assert found[:, 0].mean() == pytest.approx(np.exp(0.8), rel=0.01)
    assert found[:, 1].mean() == pytest.approx(found[:, 0].var(), rel=0.08)


def test_the_other_corrections(trips):
    plain, half = (
        standardize(trips, formula="year", index={"bias_correction": each})
        for each in ("none", "half-variance")
    )
    rates = (trips["catch"] / trips["hours"])[trips["catch"] > 0]
    np.testing.assert_allclose(
        plain["index"]["positive"], rates.groupby(trips["year"]).agg(stats.gmean)
    )
    np.testing.assert_allclose(
        half["index"]["index"] / plain["index"]["index"], np.exp(half["fit"]["dispersion"][1] / 2)
    )


@pytest.mark.parametrize(
    "family", [name for name in FAMILIES if not re.search("normal|generalized", name)]
)
def test_with_the_year_alone_and_even_effort_the_index_is_the_nominal_rate(trips, family):
    rows = trips.assign(hours=2.5, catch=trips["count"] + (family == "gamma"))
    index = standardize(rows, family=family, formula="year")["index"]
    np.testing.assert_allclose(index["index"], index["nominal"], rtol=1e-4)


@pytest.mark.parametrize("family", ["poisson", "delta-poisson"])
def test_a_count_index_is_per_unit_of_effort(trips, family):
    rows = trips.assign(hours=100 * trips["hours"])
    fitted = rows[rows["count"] > 0] if family == "delta-poisson" else rows
    totals = fitted.groupby("year")[["count", "hours"]].sum()
    index = standardize(rows, family=family, catch="count", formula="year")["index"]
    np.testing.assert_allclose(
        index["positive" if "delta" in family else "index"], totals["count"] / totals["hours"]
    )


def test_cloglog_with_an_offset_and_a_truncated_poisson_recover_a_poisson_rate():
    rng = np.random.default_rng(1)
    rows = pd.DataFrame({"year": np.repeat([1, 2], 20_000), "hours": rng.uniform(50, 400, 40_000)})
    rows["catch"] = rng.poisson(0.004 * rows["year"] * rows["hours"])
    index = standardize(
        rows,
        family="delta-truncated-poisson",
        formula="year",
        presence_link="cloglog",
        presence_offset=True,
    )["index"]
    np.testing.assert_allclose(index["index"], [0.004, 0.008], rtol=0.025)


@settings(max_examples=30)
@given(
    st.sampled_from(list(FAMILIES)),
    st.integers(0, 99),
    st.sampled_from([1e-6, 1.0, 1e7]),
    st.sampled_from([1e-3, 60.0]),
    st.booleans(),
)
def test_row_order_reference_level_and_units_do_not_matter(
    family, seed, depth_unit, effort_unit, mixed
):
    trips = make_trips(300, seed, vessel_sd=0.5)
    trips["catch"] = trips["count" if FAMILIES[family].is_of_counts else "catch"]
    trips = trips[(trips["catch"] > 0) | FAMILIES[family].allows_zeros]
    options = {
        "family": family,
        "formula": "year + area * depth + ns(hours, 2)" + " + (1 | vessel)" * mixed,
    }
    changed = trips.sample(frac=1, random_state=seed).assign(
        depth=lambda d: (d["depth"] + 5000) * depth_unit, hours=lambda d: d["hours"] * effort_unit
    )
    before = standardize(trips, **options)["index"]
    after = standardize(changed, reference={"area": "west", "year": 2003}, **options)["index"]
    np.testing.assert_allclose(after["index"] * effort_unit, before["index"], rtol=2e-4)
    np.testing.assert_allclose(after["cv"], before["cv"], rtol=2e-3)


def test_averaging_on_the_response_scale(trips, tmp_path):
    grid = pd.DataFrame(
        {"area": ["EAST", "north", "west"], "depth": [50, 90, 160], "km2": [1.0, 2.0, 5.0]}
    )
    grid.to_csv(tmp_path / "grid.csv", index=False)
    settings = {
        "average": "response",
        "grid": str(tmp_path / "grid.csv"),
        "weight": "km2",
        "bias_correction": "none",
    }
    index = standardize(trips, formula="year * area + depth", index=settings)["index"].iloc[2]
    fits = peers(trips, "C(year) * area + depth")
    x = np.asarray(
        fits[0]._transform_predict_exog(grid.assign(year=2003, area=grid["area"].str.lower()))[0]
    )

    def average(beta):
        return np.average(
            special.expit(x @ beta[: x.shape[1]]) * np.exp(x @ beta[x.shape[1] :]),
            weights=grid["km2"],
        )

    beta = np.concatenate([fit.params for fit in fits])
    slopes = np.split(sm.tools.numdiff.approx_fprime(beta, average, centered=True), 2)
    variance = sum(
        slope @ fit.cov_params() @ slope for slope, fit in zip(slopes, fits, strict=True)
    )
    assert (index["index"], index["se"] ** 2) == pytest.approx((average(beta), variance), rel=1e-6)


def test_an_area_with_no_catch_counts_as_zero_in_the_grid(trips, tmp_path):
    trips.loc[trips["area"] == "west", "catch"] = 0

    def index(areas):
        (tmp_path / "grid.csv").write_text("\n".join(["area", *areas]), encoding="utf-8")
        return standardize(
            trips, index={"average": "response", "grid": str(tmp_path / "grid.csv")}
        )["index"]["index"]

    np.testing.assert_allclose(index(["east", "north", "west"]), index(["east", "north"]) * 2 / 3)
    with pytest.raises(DataError, match="`south`, which no trip has"):
        index(["east", "south"])


def test_limits_and_scaling(trips):
    index = standardize(trips, index={"interval": "normal", "z": 2, "base_years": [2001, 2002]})[
        "index"
    ]
    np.testing.assert_allclose(index["upper"], index["index"] + 2 * index["se"])
    np.testing.assert_allclose(index["scaled_lower"], index["lower"] / index["index"][:2].mean())
    assert index["scaled"][:2].mean() == index["nominal_scaled"][:2].mean() == pytest.approx(1)
    with pytest.raises(DataError, match="`base_years` lists 1999"):
        standardize(trips, index={"base_years": [1999]})


def test_the_limits_of_the_blacktip_paper():
    """Hoffmayer, Hendon and Pollack (2012), SEDAR29-WP-14, Table 3: scaled index, CV, limits."""
    index, cv, lower, upper = np.array(
        [
            [1.11550, 0.47647, 0.45143, 2.75643],
            [2.62725, 0.23578, 1.64996, 4.18341],
            [0.75445, 0.54653, 0.27138, 2.09740],
            [1.19007, 0.38897, 0.56175, 2.52117],
            [0.73557, 0.54030, 0.26732, 2.02402],
            [0.18354, 0.70970, 0.05116, 0.65838],
            [1.15239, 0.34181, 0.59275, 2.24041],
            [0.24123, 0.48718, 0.09585, 0.60710],
        ]
    ).T
    np.testing.assert_allclose(interval(index, cv, "lognormal", 2), [lower, upper], atol=5e-5)


def test_a_batch_gives_what_its_groups_give_alone(trips):
    batch = standardize(trips, by="gear")
    assert all(table.columns[0] == "gear" for table in batch.values())
    alone = standardize(trips[trips["gear"] == "net"])["index"]
    pd.testing.assert_frame_equal(batch["index"].iloc[5:, 1:].reset_index(drop=True), alone)


def test_the_stratified_mean(trips):
    trips["size"] = trips["area"].map({"east": 1.0, "north": 3.0, "west": 6.0})
    trips = trips[(trips["year"] != 2005) | (trips["area"] != "east")]
    result = standardize(
        trips, family="stratified-mean", formula=None, strata={"column": "area", "area": "size"}
    )
    rates = (trips["catch"] / trips["hours"])[trips["year"] == 2001].groupby(trips["area"])
    weights, index = np.array([0.1, 0.3, 0.6]), result["index"]
    assert (index["index"][0], index["se"][0] ** 2) == pytest.approx(
        (weights @ rates.mean(), weights**2 @ rates.sem() ** 2)
    )
    assert index["status"].tolist() == ["ok"] * 4 + ["unsampled_strata"] and said(
        result, "not sampled in 2005"
    )


@pytest.mark.parametrize(("resample", "low", "high"), [("trips", 0.8, 1.2), ("vessels", 1.4, 4)])
def test_the_bootstrap_sees_vessel_effects_only_when_it_resamples_vessels(resample, low, high):
    trips = make_trips(1500, vessel_sd=0.6 * (resample == "vessels"))
    settings = {"variance": "bootstrap", "bootstrap": {"replicates": 100, "resample": resample}}
    plain, drawn = (
        standardize(trips)["index"],
        standardize(trips, vessel="vessel", index=settings)["index"],
    )
    np.testing.assert_allclose(drawn["index"], plain["index"])
    assert low < (drawn["se"] / plain["se"]).mean() < high


def test_families_are_compared_by_the_likelihood_of_the_catch(trips):
    table = standardize(trips, compare_families=["delta-gamma", "tweedie", "gamma"])[
        "families"
    ].set_index("family")
    presence, positive = peers(trips, "C(year) + area")
    rows = positive.model.data.frame
    density = stats.lognorm(
        np.sqrt(positive.ssr / len(rows)), scale=np.exp(positive.fittedvalues) * rows["hours"]
    )
    assert table.loc["delta-lognormal", ["loglik", "k", "best"]].tolist() == [
        pytest.approx(presence.llf + density.logpdf(rows["catch"]).sum()),
        15,
        True,
    ]
    assert "not comparable" in table.loc["gamma", "status"]


@pytest.mark.parametrize("formula", ["year + area", "year + (1 | area)"])
def test_the_comparison_does_not_depend_on_units(trips, formula):
    def gaps(rows):
        return standardize(rows, formula=formula, compare_families=["delta-gamma", "tweedie"])[
            "families"
        ]["delta_aic"]

    np.testing.assert_allclose(
        gaps(trips.assign(catch=trips["catch"] * 1000, hours=trips["hours"] / 60)),
        gaps(trips),
        atol=1e-3,
    )


@pytest.mark.parametrize("others", [["negative-binomial"], ["delta-poisson"]])
def test_likelihoods_that_are_not_comparable_are_refused(trips, others):
    with pytest.raises(SpecError, match="not comparable"):
        standardize(trips, compare_families=others)
