"""What is particular to random slopes. `test_terms.py` has what all terms share."""

import numpy as np
import pandas as pd
import pytest
import statsmodels.formula.api as smf
from numpy.testing import assert_allclose

import fishidx
from fishidx.models.formula import parse_formula
from helpers import index_spec, standardize


def make_trips(n=900):
    rng = np.random.default_rng(1)
    boat, (depth, heat) = rng.integers(30, size=n), rng.normal([[3], [0]], 1, (2, n))
    spread = [[0.8, -0.1, 0.1], [-0.1, 0.09, 0], [0.1, 0, 0.16]]
    effects = rng.multivariate_normal([0, 0, 0], spread, 30)[boat].T
    log = effects[0] + effects[1] * depth + effects[2] * heat + rng.normal(0, 0.5, n)
    trips = {"year": 2001 + np.arange(n) % 3, "boat": boat, "depth": depth, "heat": heat}
    return pd.DataFrame(trips | {"catch": np.exp(log), "hours": 1.0})


def standardized(trips, term):
    spec = index_spec(family="lognormal", formula=f"year + depth + {term}")
    return fishidx.standardize(spec, data=trips)


@pytest.mark.parametrize("effects", ["1 + depth", "0 + depth", "depth + heat"])
def test_variances_and_effects_are_those_of_statsmodels(effects):
    trips = make_trips()
    ours = standardized(trips, f"({effects} | boat)")
    model = smf.mixedlm("np.log(catch) ~ C(year) + depth", trips, effects, groups="boat")
    theirs = model.fit(method="bfgs", gtol=1e-6)
    components, covariance = ours["variance_components"][:-1], theirs.cov_re.to_numpy()
    sds = np.sqrt(covariance.diagonal())
    assert_allclose(components["sd"], sds, rtol=2e-3)
    if len(sds) > 1:
        assert_allclose(components["correlation"][1:], (covariance[0] / sds / sds[0])[1:], 0, 2e-3)
    modes = ours["random_effects"].groupby("term", sort=False)["estimate"].apply(list).tolist()
    assert_allclose(modes, pd.DataFrame(theirs.random_effects), atol=2e-3)


@pytest.mark.parametrize(("term", "origin"), [("(depth | boat)", 1e4), ("(depth || boat)", 0)])
def test_the_covariates_units_do_not_matter(term, origin):
    trips = make_trips()
    changed = trips.assign(depth=origin + 1e3 * trips["depth"])
    first, second = (standardized(t, term)["index"][["index", "cv"]] for t in (trips, changed))
    assert_allclose(first, second, rtol=1e-4)


def test_two_bars_give_independent_terms():
    assert str(parse_formula("(x + z || g)")) == "(1 | g) + (0 + x | g) + (0 + z | g)"


@pytest.mark.parametrize(
    ("term", "advice"),
    [
        ("(1 + year | boat)", r"write \(1 \| boat:year\)"),
        ("(depth:heat | boat)", "needs plain numbers"),
        ("(poly(depth, 2) | boat)", "needs plain numbers"),
        ("(0 | boat)", "needs plain numbers"),
    ],
)
def test_a_slope_of_anything_but_a_number_is_refused(term, advice):
    with pytest.raises(fishidx.FishidxError, match=advice):
        standardized(make_trips(), term)


@pytest.mark.parametrize("groups", ["year", "area"])
def test_a_slope_whose_level_is_predicted_stands_at_the_mean_of_its_covariate(groups):
    trips = make_trips().assign(area=lambda t: "zone " + (t["boat"] % 4).astype(str))
    trips["catch"] *= np.exp(0.2 * trips["depth"] * pd.factorize(trips[groups])[0])
    keys = {"family": "lognormal", "formula": f"year + area + depth + (0 + depth | {groups})"}
    index = {"areas": {"column": "area"}}
    left, given = (
        standardize(trips, index=index | more, **keys)["index"]["index"]
        for more in ({}, {"at": {"depth": trips["depth"].mean()}})
    )
    assert_allclose(left, given, rtol=1e-6)
