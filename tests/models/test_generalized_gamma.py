"""What is particular to the generalised gamma. `test_families.py` has what all families share."""

import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose
from scipy import optimize, stats

import fishidx
from helpers import index_spec
from models.engine import DISTRIBUTIONS

FAMILY = DISTRIBUTIONS["generalized-gamma"]


def stacy(location, sigma, q):
    return stats.gengamma(q**-2, q / sigma, scale=np.exp(location) * (q * q) ** (sigma / q))


@pytest.mark.parametrize(
    ("q", "other"),
    [
        *((q, stacy(0.4, 0.7, q)) for q in (-0.6, -0.17, 0.18, 2.5)),
        *((q, stats.lognorm(0.7, scale=np.exp(0.4))) for q in (0.0, 1e-9, -1e-7)),
        (0.7, stats.gamma(1 / 0.49, scale=0.49 * np.exp(0.4))),
        (1.0, stats.weibull_min(1 / 0.7, scale=np.exp(0.4))),
    ],
)
def test_it_holds_the_lognormal_the_gamma_and_the_weibull(q, other):
    y = other.ppf([0.001, 0.1, 0.5, 0.9, 0.999])
    eta = [np.full(5, 0.4), np.log(0.7), q]
    assert_allclose(FAMILY.logpdf(y, eta), other.logpdf(y), atol=1e-6)
    assert_allclose(FAMILY.cdf(y, eta), other.cdf(y), atol=1e-5)
    assert_allclose(FAMILY.mean(eta), other.mean(), rtol=1e-6)
    assert_allclose(FAMILY.variance(eta), other.var(), rtol=1e-6)


def standardized(sigma, q):
    year = np.arange(900) % 3
    catch = stacy(0.3 * year, sigma, q).rvs(random_state=1)
    trips = pd.DataFrame({"year": 2001 + year, "catch": catch, "hours": 1.0})  # like rows abound
    return trips, fishidx.standardize(index_spec(family=FAMILY.name, formula="year"), data=trips)


def test_the_index_is_the_mean_at_the_direct_maximum():
    trips, result = standardized(0.9, 0.4)
    best = optimize.minimize(
        lambda x: -stacy(x[trips["year"] - 2001], *x[3:]).logpdf(trips["catch"]).sum(),
        [0, 0.3, 0.6, 0.9, 0.4],
    )
    fit = result["fit"].iloc[0]
    assert_allclose(fit[["loglik", "sigma", "q"]].astype(float), [-best.fun, *best.x[3:]], 1e-4)
    assert_allclose(result["index"]["index"], stacy(best.x[:3], *best.x[3:]).mean(), 1e-4)


def test_an_infinite_mean_is_refused():
    with pytest.raises(fishidx.FishidxError, match="mean is infinite"):
        standardized(1.2, -1.5)
