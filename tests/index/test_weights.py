"""Weights of rows and of areas, and a Tweedie power that is given."""

import numpy as np
import pandas as pd
import pytest
import statsmodels.api as sm
import statsmodels.formula.api as smf
from hypothesis import given, settings
from hypothesis import strategies as st
from numpy.testing import assert_allclose
from scipy import optimize, stats

import fishidx
from fishidx.models.families import FAMILIES
from fishidx.reporting.checklist import index_checks
from helpers import index_spec, make_trips, said, standardize

SETS, SAMPLING = {"sets": "n"}, {"sampling": "w"}
OF_SUMS = {
    "gamma": [0.3],
    "negative-binomial": [-0.5],
    "tweedie": [1.0, 0.0],
}
LOG = sm.families.links.Log()


def summed(family, rows=400, seed=1):
    """Rows of 1 to 30 sets, and more of them in later years. The true log index falls by 0.2."""
    rng = np.random.default_rng(seed)
    year, area = rng.integers(4, size=rows), rng.integers(2, size=rows)
    n = rng.integers(1, 4 + 9 * year)
    row = np.repeat(np.arange(rows), n)
    catch = np.bincount(
        row,
        FAMILIES[family].distribution.draw(rng, [(0.5 * area - 0.2 * year)[row], *OF_SUMS[family]]),
    )
    names = {"year": year + 2001, "area": np.array(["a", "b"])[area]}
    return pd.DataFrame(names | {"n": n, "hours": 1.0 * n, "catch": catch})


def sampled(n=600):
    trips = make_trips(n)
    return trips.assign(w=np.random.default_rng(2).lognormal(0, 0.7, n))


def years_of(result):
    table = result["coefficients"].query("term == 'year' and se > 0")
    return table[["estimate", "se"]].to_numpy()


def theirs(fit):
    return np.c_[fit.params.filter(like="year"), fit.bse.filter(like="year")]


def test_gamma_sets_are_variance_weights():
    rows = summed("gamma")
    fit = smf.glm(
        "I(catch / n) ~ C(year) + area", rows, family=sm.families.Gamma(LOG), var_weights=rows["n"]
    ).fit()
    assert_allclose(
        years_of(standardize(rows, family="gamma", weights=SETS)), theirs(fit), rtol=1e-5
    )


@pytest.mark.parametrize("family", ["gamma", "negative-binomial"])
def test_the_likelihood_is_that_of_the_sums(family):
    rows = summed(family)
    found = standardize(rows, family=family, formula="year", weights=SETS, compare_families=family)
    y, n, mean = rows["catch"], rows["n"], found["index"]["index"].to_numpy()[rows["year"] - 2001]

    def minus(log_size):
        size = np.exp(log_size)
        if family == "gamma":
            return -stats.gamma.logpdf(y, n * size, scale=mean / size).sum()
        return -stats.nbinom.logpmf(y, n * size, size / (size + mean)).sum()

    assert found["families"]["loglik"][0] == pytest.approx(-optimize.minimize_scalar(minus).fun)


@pytest.mark.parametrize("family", OF_SUMS)
@pytest.mark.parametrize("formula", ["year + area", "year + area + s(depth) + (1 | boat)"])
def test_sums_of_sets_give_back_the_sets_own_model(family, formula):
    rows = summed(family, 1200).assign(depth=np.arange(1200) % 37, boat=np.arange(1200) % 11)
    found = standardize(rows, family=family, formula=formula, weights=SETS)
    index, fit = found["index"], found["fit"].iloc[0]
    assert (np.abs(np.log(index["index"]) - 0.25 + 0.2 * np.arange(4)) < 3 * index["se_log"]).all()
    shapes = zip(FAMILIES[family].distribution.shapes, OF_SUMS[family], strict=True)
    true = {shape.name: shape.inverse_link(value) for shape, value in shapes}
    assert_allclose(fit[list(true)].astype(float), list(true.values()), rtol=0.15)
    assert index["cv"][0] > 2 * index["cv"][3] or family != "gamma"
    queried = {each["check"] for each in index_checks(dict(found)) if each["status"] == "query"}
    assert not queried & {"Residual distribution", "Share of zeros", "Upper tail"}


@pytest.mark.parametrize(
    ("family", "weights"), [("tweedie", SETS), ("negative-binomial", SAMPLING)]
)
def test_limits_cover_in_draws_from_a_weighted_fit(family, weights):
    rows = summed(family, 160).assign(w=lambda rows: 1 + rows.index % 5)
    spec = index_spec(family=family, weights=weights, index={"interval": "likelihood"})
    spec["simulate"] = {"model": "fitted", "replicates": 40}
    summary = fishidx.simulate(spec, rows, jobs=1)["summary"].query("quantity == 'index'")
    assert summary["coverage"].mean() > 0.88 and abs(summary["relative_bias"].mean()) < 0.05


def test_sampling_weights_have_the_sandwich_of_weighted_least_squares():
    trips = sampled().query("catch > 0")
    fit = smf.wls("np.log(catch / hours) ~ C(year) + area + depth", trips, weights=trips["w"])
    found = standardize(trips, family="lognormal", formula="year + area + depth", weights=SAMPLING)
    plain = sm.OLS(fit.wendog, pd.DataFrame(fit.wexog, columns=fit.exog_names)).fit(cov_type="HC2")
    assert_allclose(years_of(found), theirs(plain), rtol=1e-7)


@pytest.mark.parametrize("family", ["delta-gamma", "poisson", "negative-binomial", "tweedie"])
def test_with_the_year_alone_it_is_the_weighted_mean_with_its_design_error(family):
    trips = sampled(3000)
    found = standardize(
        trips, catch="count", effort=None, formula="year", family=family, weights=SAMPLING
    )
    share = trips["w"] / trips.groupby("year")["w"].transform("sum")
    mean = (share * trips["count"]).groupby(trips["year"]).sum()
    variance = (
        ((share * (trips["count"] - trips["year"].map(mean))) ** 2).groupby(trips["year"]).sum()
    )
    assert_allclose(found["index"][["index", "nominal"]], np.c_[mean, mean], rtol=1e-4)
    assert_allclose(found["index"]["se"], variance**0.5, rtol=0.05 if "delta" in family else 0.02)


@settings(max_examples=4)
@given(st.floats(1e-3, 1e3), st.sampled_from(["delta-lognormal", "tweedie"]))
def test_the_unit_of_sampling_weights_and_the_order_of_rows_do_not_matter(unit, family):
    trips, keys = (
        sampled(300),
        {"family": family, "weights": SAMPLING, "formula": "year + area + depth"},
    )
    keys["index"] = {"margins": "observed", "interval": "likelihood"}
    one, other = (
        standardize(x, **keys)["index"] for x in (trips, trips[::-1].assign(w=trips["w"] * unit))
    )
    assert_allclose(one[["index", "cv", "upper"]], other[["index", "cv", "upper"]], rtol=1e-4)


def test_whole_sampling_weights_estimate_what_repeated_rows_do():
    trips = make_trips(300).assign(w=lambda rows: 1 + rows.index % 3)
    settings = {
        "family": "delta-gamma",
        "formula": "year + area + depth",
        "index": {"margins": "observed"},
    }
    repeated = standardize(trips.loc[trips.index.repeat(trips["w"])], **settings)["index"]
    assert_allclose(
        standardize(trips, weights=SAMPLING, **settings)["index"]["index"], repeated["index"]
    )


@pytest.mark.parametrize(
    ("settings", "words"),
    [
        ({"weights": SETS}, "`delta-lognormal` does not go with `sets`"),
        ({"weights": SETS, "family": "tweedie", "effort": None}, "`effort` is needed"),
        ({"weights": {"sampling": "catch"}}, "`catch` is not above 0"),
        ({"weights": SETS | SAMPLING}, "exactly one of"),
        ({"weights": SAMPLING, "formula": "year + (1 | vessel)"}, "random terms and smooths need"),
        ({"weights": SAMPLING, "compare_families": "tweedie"}, "`compare_families` needs a likel"),
        ({"index": {"areas": {"column": "area", "area": "depth"}}}, "differs within one `area`"),
        ({"index": {"areas": {"column": "area", "table": {"east": 1}}}}, "`areas.table` lacks"),
        ({"index": {"areas": {"column": "gear", "area": "n"}}}, "`gear` is not a term"),
        ({"index": {"areas": {"column": "area", "area": "n"}, "average": "link"}}, "goes with"),
        ({"family": "tweedie", "tweedie_power": 2}, "less than or equal to 1.99"),
    ],
)
def test_what_cannot_be_weighted_is_refused(settings, words):
    with pytest.raises(fishidx.FishidxError, match=words):
        standardize(sampled(100).assign(n=2), **settings)


def test_areas_are_a_grid_that_needs_no_file(tmp_path):
    km2, half = {"east": 1, "north": 2, "west": 7}, {"east": "a", "north": "a", "west": "b"}
    pd.DataFrame({"km2": km2, "half": half}).to_csv(tmp_path / "grid.csv", index_label="area")
    trips = make_trips().assign(
        km2=lambda x: x["area"].map(km2), half=lambda x: x["area"].map(half)
    )
    ways = [{"average": "response", "grid": tmp_path / "grid.csv", "weight": "km2"}]
    ways += [{"areas": {"column": "area", "area": "km2"}}]
    ways += [{"areas": {"column": "area", "table": km2 | {"south": 3}}}]
    both = {"total": True, "regions": "half"}
    first, *others = (standardize(trips, formula="year * area", index=x | both) for x in ways)
    for other in others:
        for name in ("index", "regions"):
            pd.testing.assert_frame_equal(first[name], other[name])
    assert said(others[1], "`south`", "no trips")


def test_a_saturated_model_over_areas_is_the_stratified_mean():
    trips = make_trips().assign(
        km2=lambda rows: rows["area"].map({"east": 1, "north": 2, "west": 7})
    )
    settings = {"column": "area", "area": "km2"}
    model = standardize(
        trips, family="delta-gamma", formula="year * area", index={"areas": settings}
    )
    design = standardize(trips, family="stratified-mean", formula=None, strata=settings)
    assert_allclose(model["index"]["index"], design["index"]["index"], rtol=1e-6)


def test_a_given_power_is_held():
    trips = make_trips()
    fit = smf.glm(
        "catch ~ C(year) + area",
        trips,
        family=sm.families.Tweedie(LOG, 1.3),
        exposure=trips["hours"],
    ).fit()
    found, free = (standardize(trips, family="tweedie", tweedie_power=x) for x in (1.3, None))
    assert_allclose(years_of(found)[:, 0], theirs(fit)[:, 0], atol=1e-5)
    assert found["fit"]["power"][0] == 1.3 and found["fit"]["k"][0] == free["fit"]["k"][0] - 1
    same = standardize(trips, family="tweedie", tweedie_power=free["fit"]["power"][0])
    assert_allclose(same["index"][["index", "cv"]], free["index"][["index", "cv"]], rtol=2e-3)


def test_a_raised_number_of_sets_need_not_be_whole(trips):
    trips["sets"] = np.random.default_rng(1).uniform(0.5, 9, len(trips))
    settings = {"family": "tweedie", "tweedie_power": 1.5, "effort": "sets", "formula": "year"}
    index = standardize(trips, **settings, weights={"sets": "sets"})["index"]
    totals = trips.groupby("year")[["catch", "sets"]].sum()
    np.testing.assert_allclose(index["index"], totals["catch"] / totals["sets"], rtol=1e-6)
