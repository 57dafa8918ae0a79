"""`errors: robust`, `clusters` and `split_half`."""

import numpy as np
import pandas as pd
import pytest
import statsmodels.api as sm
from hypothesis import given, settings
from hypothesis import strategies as st
from numpy.testing import assert_allclose

import fishidx
import robust_errors
from fishidx.index.uncertainty import robust
from fishidx.models.families import FAMILIES
from fishidx.models.sandwich import Sandwich, larger
from helpers import (
    NO_REFITS,
    cli,
    index_spec,
    make_shelf,
    make_trips,
    said,
    standardize,
    with_fields,
    write_spec,
)

ROBUST = {"errors": "robust"}
MIXED = "year + area + (1 | vessel)"


def heavy_tailed(n=600, seed=1):
    """Trips whose largest catches are far beyond what any family expects."""
    trips, rng = make_trips(n, seed, vessel_sd=0.3), np.random.default_rng(seed)
    huge = np.where(rng.random(n) < 0.03, 25, 1)
    trips = trips.assign(catch=trips["catch"] * huge, count=trips["count"] * huge, trip=range(n))
    return trips.assign(rate=rng.gamma(3, trips["hours"]) * huge)


def catch_for(family):
    kind = FAMILIES[family]
    return "count" if kind.is_of_counts else "catch" if kind.allows_zeros else "rate"


def log_covariance(result):
    values = result["covariance"]["log_index"].to_numpy()
    return values.reshape(round(len(values) ** 0.5), -1)


@pytest.fixture
def sandwiches(monkeypatch):
    """Each sandwich that a run makes, with the gradients of its log index."""
    made, covariance = [], Sandwich.covariance_of_series

    def kept(self, gradients, n):
        made.append((self, gradients, n))
        return covariance(self, gradients, n)

    monkeypatch.setattr(robust.Sandwich, "covariance_of_series", kept)
    return made


@pytest.mark.parametrize("family", ["gamma", "poisson", "tweedie", "lognormal"])
def test_the_sandwich_and_its_floor_are_those_of_a_dense_fit_by_statsmodels(family, sandwiches):
    trips = heavy_tailed().assign(hours=1.0)
    extra = {"tweedie_power": 1.5} if family == "tweedie" else {}
    keys = {"family": family, "catch": catch_for(family), "formula": "year + depth"} | extra
    standardize(trips, **keys)
    x = pd.get_dummies(trips["year"]).assign(depth=trips["depth"] - trips["depth"].mean())
    x, y = x.to_numpy(float), trips[keys["catch"]].to_numpy(float)
    log, kinds = sm.families.links.Log(), sm.families
    glm = {
        "gamma": lambda: sm.GLM(y, x, kinds.Gamma(log)),
        "poisson": lambda: sm.GLM(y, x, kinds.Poisson()),
        "tweedie": lambda: sm.GLM(y, x, kinds.Tweedie(log, 1.5)),
        "lognormal": lambda: sm.GLM(np.log(y), x),
    }[family]()
    fit = glm.fit(tol=1e-12, scale="X2")
    score, weight = glm.score_factor(fit.params, 1), glm.hessian_factor(fit.params, 1)
    bread = np.linalg.inv(x.T * weight @ x)
    leverage = weight * np.sum(x @ bread * x, axis=1)
    expected = bread @ (x.T * (score**2 / (1 - leverage)) @ x) @ bread
    sandwich, floor = sandwiches[0][0].with_floor(*sandwiches[0][1:])
    assert_allclose(sandwich, expected[:5, :5], rtol=2e-3, atol=1e-6)
    # Beside a shape, fishidx has the observed information, and statsmodels the expected one.
    rtol = 0.04 if family == "tweedie" else 1e-3
    assert_allclose(floor.diagonal(), fit.cov_params().diagonal()[:5], rtol=rtol)


def test_clusters_give_the_errors_of_their_own_means():
    """With trips of equal size, that is the textbook answer: one value for each trip."""
    sets, _ = robust_errors.draw(1, "poisson", sets=5, by_trip=0.6)
    sets["catch"] = np.exp(sets["catch"] ** 0.5)
    keys = {"family": "lognormal", "formula": "year", "effort": None}
    index = standardize(
        sets, index=ROBUST | {"clusters": "trip", "bias_correction": "none"}, **keys
    )
    means = np.log(sets["catch"]).groupby([sets["year"], sets["trip"]]).mean().groupby("year")
    own, pooled = means.sem().to_numpy(), np.sqrt(np.mean(means.sem() ** 2))
    assert_allclose(index["index"]["cv"], np.maximum(own, pooled), rtol=0.02)
    assert (own > 1.1 * pooled).any()


LATENT = {
    "random": {"formula": MIXED, "family": "delta-gamma"},
    "reml": {"formula": f"{MIXED} + s(depth)", "family": "lognormal", "catch": "rate"},
    "slopes": {"formula": "year + (1 + depth | vessel)", "family": "poisson", "catch": "count"},
    "shapes": {"formula": MIXED, "family": "delta-generalized-gamma"},
    "joint": {"formula": MIXED, "family": "poisson-link-gamma"},
    "fields": {},
}


@pytest.mark.parametrize("kind", LATENT)
def test_the_shares_of_the_rows_the_prior_and_the_shapes_make_up_the_model_variance(
    kind, sandwiches
):
    if kind == "fields":
        with_fields(make_shelf()[0])
    else:
        standardize(make_trips(vessel_sd=0.5).assign(rate=lambda t: t["catch"] + 1), **LATENT[kind])
    sandwich, gradients, n = sandwiches[0]
    total = sandwich._nuisance(gradients).covariance(n)
    for rows in (scores.rows for scores in sandwich.fits):
        of, fit = rows.sensitivity(gradients, n), rows.fit
        curvature = fit.family.derivatives(fit.model.observations.y, fit.eta).curvature
        total += rows.from_rows(of, rows.gram(curvature.reshape(rows.k, rows.k, -1)))
        total += rows.from_prior(of)
    model = gradients.covariance(n)
    assert_allclose(total.diagonal(), model.diagonal(), rtol=0.04)


def test_leverages_with_random_effects_are_those_of_the_dense_hat_matrix(sandwiches):
    trips = make_trips(vessel_sd=0.5)
    result = standardize(trips, formula=MIXED, family="poisson", catch="count")
    rows, sd = sandwiches[0][0].fits[0].rows, result["variance_components"]["sd"][0]
    x = pd.get_dummies(trips[["year", "area"]].astype(str)).iloc[:, :-1].to_numpy(float)
    design, weight = np.c_[x, pd.get_dummies(trips["vessel"])], np.exp(rows.fit.eta[0])
    inverse = np.linalg.inv(design.T * weight @ design + np.diag([0] * 7 + [sd**-2] * 20))
    assert_allclose(rows.leverage[0], weight * np.sum(design @ inverse * design, 1), rtol=1e-5)
    groups = pd.factorize(trips["vessel"] + trips["year"].astype(str))[0]
    sums = (groups == np.arange(groups.max() + 1)[:, None]) * weight
    shares = np.sum(sums @ design @ inverse * (sums @ design), axis=1) / sums.sum(axis=1)
    expected = np.maximum(shares[groups], rows.leverage[0])
    assert_allclose(rows.group_leverage(groups)[0], expected, atol=0.02)


@settings(max_examples=25)
@given(st.integers(0, 999), st.integers(1, 6))
def test_the_larger_of_two_covariances_exceeds_both_whatever_the_coordinates(seed, rank):
    rng = np.random.default_rng(seed)
    first, second = (
        root @ root.T for root in (rng.normal(size=(5, rank)), rng.normal(size=(5, 6)))
    )
    both, turn = larger(first, second), rng.normal(size=(5, 5)) + 3 * np.eye(5)
    assert min(np.linalg.eigvalsh(both - each).min() for each in (first, second)) > -1e-8
    turned = larger(turn @ first @ turn.T, turn @ second @ turn.T)
    assert_allclose(turned, turn @ both @ turn.T, atol=1e-5)
    assert_allclose(
        larger(np.diag([1.0, 4, 0]), np.diag([2.0, 3, 0])), np.diag([2, 4, 0]), atol=1e-12
    )


@pytest.mark.parametrize("family", FAMILIES)
def test_every_family_has_both_errors_and_one_index(family):
    trips, keys = heavy_tailed(), {"family": family, "catch": catch_for(family)}
    own, other = (standardize(trips, index=index, **keys)["index"] for index in ({}, ROBUST))
    same = ["index", "scaled", "cv_model", "cv_robust"]
    assert_allclose(own[same], other[same], rtol=1e-12)
    assert_allclose(own["cv"], own["cv_model"])
    assert_allclose(other["cv"], other["cv_robust"])
    assert_allclose(other["se"], other["cv"] * other["index"])
    assert np.abs(other["cv"] / own["cv"] - 1).max() > 0.02
    assert ((other["cv"] > own["cv"]) == (other["upper"] > own["upper"])).all()


@settings(max_examples=4)
@given(st.integers(0, 99), st.sampled_from([[], ["vessel", "year"], ["vessel"]]))
def test_the_errors_do_not_depend_on_order_reference_or_units(seed, clusters):
    trips = heavy_tailed(400, seed)
    keys = {"family": "delta-gamma", "formula": MIXED, "index": ROBUST | {"clusters": clusters}}
    other = trips.sample(frac=1, random_state=seed).assign(catch=lambda t: 1000 * t["catch"])
    moved = standardize(other, reference={"area": "west", "year": 2003}, **keys)
    plain = standardize(trips, **keys)
    assert_allclose(log_covariance(moved), log_covariance(plain), rtol=5e-3, atol=1e-5)
    assert_allclose(moved["type3"]["chi_square"], plain["type3"]["chi_square"], rtol=5e-3)


def test_a_trip_entered_many_times_is_worth_no_more_as_a_cluster():
    trips, keys = heavy_tailed(), {"family": "delta-gamma"}
    once = standardize(trips, index=ROBUST, **keys)["index"]["cv"]
    alone = standardize(trips, index=ROBUST | {"clusters": "trip"}, **keys)["index"]["cv"]
    fourfold = standardize(pd.concat([trips] * 4), index=ROBUST | {"clusters": "trip"}, **keys)
    assert_allclose(alone, once, rtol=0.02)
    assert_allclose(fourfold["index"]["cv"], once, rtol=0.06)
    assert (fourfold["index"]["cv_model"] < 0.55 * once).all()


def test_little_of_the_error_of_a_thin_level_reaches_the_canonical_errors():
    """Its two trips agree by chance. The floor gives back an error that all years share."""
    trips = heavy_tailed().assign(rate=np.random.default_rng(1).lognormal(0, 1, 600), hours=1)
    trips.loc[:1, ["area", "rate", "year"]] = "south", 1.0, 2001
    keys = {"family": "lognormal", "catch": "rate"}
    own, other = (standardize(trips, index=index, **keys)["index"] for index in ({}, ROBUST))
    assert (other["cv"] >= 0.999 * own["cv"]).all()
    assert (own["cv"] > 2 * own["canonical_cv"]).all()
    assert (other["canonical_cv"] < 1.5 * own["canonical_cv"]).all()


def test_robust_errors_reach_every_table_that_has_an_error(tmp_path):
    trips = heavy_tailed().assign(ship=lambda t: np.where(t["year"] > 2003, "new", "old"))
    trips["coast"] = np.where(trips["area"] == "west", "outer", "inner")
    step = {"factors": "f.csv", "vessel": {"column": "ship", "old": "old", "new": "new"}}
    index = {"areas": {"column": "area"}, "regions": "coast"}
    keys = {
        "family": "tweedie",
        "formula": "year + area + s(depth)",
        "compare_families": "delta-gamma",
    }
    factors, results = pd.DataFrame({"rho": [2], "se": 0.2}), []
    for errors in ("model", "robust"):
        spec = index_spec(index=index | {"errors": errors}, **keys)
        spec |= {"data": "trips.csv", "prepare": [{"convert": step | {"count": "catch"}}]}
        spec["report"] = {"exports": ["jabba"], "confidential": False}
        file = write_spec(tmp_path, spec, trips=trips, f=factors)
        results.append(fishidx.standardize(file, out=tmp_path / errors))
        fishidx.report(file, out=tmp_path / errors)
    own, other = results
    columns = "index.cv_total index.canonical_cv index.upper_total index.scaled_upper regions.cv "
    columns += "coefficients.se smooth_curves.se effects.se family_indices.cv"
    for table, column in (name.split(".") for name in columns.split()):
        assert (other[table][column] > 1.02 * own[table][column]).mean() > 0.5, (table, column)
    assert (other["type3"]["chi_square"] < own["type3"]["chi_square"]).all()
    exported = [
        {file.name: file.read_text("utf-8") for file in (tmp_path / name).glob("report/**/*jabba*")}
        for name in ("model", "robust")
    ]
    assert exported[0] != exported[1]
    assert "sandwich estimator" in (tmp_path / "robust/report/report.html").read_text("utf-8")


@pytest.mark.parametrize(
    "index",
    [
        {"interval": "likelihood"},
        {"variance": "correlated"},
        {"variance": "bootstrap", "bootstrap": {"replicates": 20}},
        {"clusters": "vessel", "variance": "bootstrap", "bootstrap": {"replicates": 20}},
    ],
)
def test_other_settings_of_the_errors_are_widened_too(index):
    keys = {"family": "delta-poisson", "catch": "count"}
    own, other = (
        standardize(heavy_tailed(), index=index | x, **keys)["index"] for x in ({}, ROBUST)
    )
    assert_allclose(other["cv_model"], own["cv"])
    assert (other["upper"] >= own["upper"]).all() and (other["cv"] > 1.1 * own["cv"]).any()


def test_with_fields_the_map_has_them_too():
    trips = make_shelf()[0]
    trips["count"] *= np.random.default_rng(1).choice([1, 1, 1, 6], len(trips))
    own, other = (with_fields(trips, index=index) for index in ({}, ROBUST))
    assert (other["index"]["cv"] > 1.1 * own["index"]["cv"]).all()
    assert (other["density"]["cv"] > own["density"]["cv"]).all()


def test_sampling_weights_that_are_equal_change_nothing():
    keys = {"family": "gamma", "catch": "rate", "index": ROBUST}
    weighted = standardize(heavy_tailed().assign(w=3), weights={"sampling": "w"}, **keys)
    plain = standardize(heavy_tailed(), **keys)
    # With weights the floor has the observed information, and without them the expected one.
    assert_allclose(weighted["index"]["cv"], plain["index"]["cv"], rtol=0.03)


def test_a_stratified_mean_gets_the_floor_and_refuses_clusters():
    keys = {
        "family": "stratified-mean",
        "strata": {"column": "area", "area": "km2"},
        "formula": None,
    }
    keys["diagnostics"] = {"split_half": 3}
    result = standardize(trips := heavy_tailed().assign(km2=1), index=ROBUST, **keys)
    index = result["index"]
    rates = (trips["catch"] / trips["hours"]).groupby([trips["year"], trips["area"]])
    weight = 1 / rates.transform("size") / 3 / trips["year"].map(index.set_index("year")["index"])
    shares, gaps = weight * rates.obj, weight * (rates.obj - rates.transform("mean"))
    own = (gaps**2 / (1 - shares)).groupby(trips["year"]).sum().to_numpy()
    pooled = (
        np.average(own * index["n_positive"], weights=index["n_positive"]) / index["n_positive"]
    )
    assert_allclose(index["cv"], np.maximum(own, pooled) ** 0.5, rtol=0.02)
    assert len(result["split_half"]) == 15
    with pytest.raises(fishidx.SpecError, match="a row for each station"):
        standardize(trips, index={"clusters": "vessel"}, **keys)


def test_clusters_that_are_missing_or_too_few_are_named(trips):
    trips.loc[4, "vessel"] = None
    with pytest.raises(fishidx.DataError, match=r"`vessel` is missing in 1 trip \(row 5\)"):
        standardize(trips, index={"clusters": "vessel"})
    with pytest.raises(fishidx.SpecError, match=r"(?s)index.clusters.*Did you mean `vessel`"):
        standardize(trips, index={"clusters": "vesel"})
    with pytest.raises(fishidx.SpecError, match="also given under `index`"):
        standardize(trips, clusters="area", index={"clusters": "gear"})
    assert said(standardize(trips, clusters="gear", index=ROBUST), "too few to show")


@pytest.mark.parametrize(
    ("case", "own", "least"),
    [("True `delta-gamma`", 0.92, 0.93), ("Clustered: 5 trips a year", 0, 0.9)],
)
def test_the_intervals_hold_a_known_truth(case, own, least):
    held = np.mean([robust_errors.held(seed, *robust_errors.CASES[case]) for seed in range(25)], 0)
    assert least <= held[1] <= 0.98 and (held[0] > own if own else held[0] < 0.7)


def halves(sets, jobs=1, splits=12, **index):
    keys = {"effort": None, "formula": "year + depth", "index": index}
    spec = index_spec(diagnostics=NO_REFITS | {"split_half": splits}, **keys)
    return fishidx.standardize(spec, sets, jobs=jobs)


def test_halves_show_errors_that_are_too_small_once_whole_clusters_are_dealt_out():
    sets, _ = robust_errors.draw(1, "delta-lognormal", n=1600, sets=10, by_trip=0.8)
    assert not said(halves(sets), "two halves")
    assert said(halves(sets, clusters="trip"), "two halves", "`errors: robust`")
    mended = halves(sets, clusters="trip", errors="robust")
    assert not mended.warnings and 0.7 < mended["split_half"]["z"].std() < 1.2


def test_halves_do_not_depend_on_the_jobs_or_the_order_of_the_rows():
    sets, _ = robust_errors.draw(1, "delta-lognormal")
    one, other = halves(sets, splits=3), halves(sets.sample(frac=1, random_state=1), 2, 3)
    assert_allclose(one["split_half"], other["split_half"], rtol=1e-6)


def test_halves_that_cannot_be_compared_are_a_warning(trips):
    assert said(halves(trips[trips["year"] == 2001], splits=2), "the errors are untested")


def test_the_terminal_shows_the_other_cv_beside_the_stated_one(tmp_path):
    for errors, other in (("model", "cv_robust"), ("robust", "cv_model")):
        spec = {"data": "trips.csv", **index_spec(index={"errors": errors})}
        shown = cli("standardize", write_spec(tmp_path, spec, trips=heavy_tailed())).stdout
        assert other in shown and f"cv_{errors}" not in shown
