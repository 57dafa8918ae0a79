"""Warnings for a mean over areas whose model gives them all one trend, where they have none."""

import numpy as np
import pandas as pd
import pytest

from helpers import said, standardize

BY_AREA = {"areas": {"column": "area", "table": {"poor": 1, "fair": 1, "rich": 1}}}
TREND = 0.25


def trips_of(seed, n):
    rng = np.random.default_rng(seed)
    time, at = np.arange(n) % 6, rng.choice(3, n, p=[0.5, 0.35, 0.15])
    trips = pd.DataFrame({"year": 2001 + time, "area": np.array(["poor", "fair", "rich"])[at]})
    return trips.assign(hours=1.0), time, at, rng


def in_schools(seed):
    """More fish make more trips positive on poor ground, and catches larger on rich ground."""
    trips, time, at, rng = trips_of(seed, 6000)
    schools = rng.poisson(np.array([0.2, 0.5, 8])[at] * np.exp(TREND * (time - 2.5)))
    return trips.assign(catch=rng.gamma(4 * schools, 0.25))


def slope(result):
    return np.polyfit(np.arange(6), np.log(result["index"]["index"]), 1)[0]


@pytest.mark.parametrize("family", ["delta-lognormal", "delta-gamma"])
def test_a_trend_that_the_positive_part_misses_is_a_warning_whose_remedies_work(family):
    trips = in_schools(1)
    plain = standardize(trips, family=family, index=BY_AREA)
    assert slope(plain) < TREND - 0.05 and said(plain, "a trend of their own")
    for remedy in (
        {"family": "tweedie"},
        {"family": family, "formula": "year + area + (1 | year:area)"},
    ):
        mended = standardize(trips, index=BY_AREA, **remedy)
        assert slope(mended) == pytest.approx(TREND, abs=0.025)
        assert not said(mended, "a trend of their own")


@pytest.mark.parametrize("seed", range(5))
@pytest.mark.parametrize("n", [300, 6000])
def test_a_delta_model_that_is_true_gives_no_such_warning(seed, n):
    trips, time, at, rng = trips_of(seed, n)
    trips["catch"] = (rng.random(n) < 0.6) * rng.lognormal(TREND * time + 1.5 * at, 1.0)
    assert not said(standardize(trips, index=BY_AREA), "a trend of their own")


@pytest.mark.parametrize(
    "rule",
    [
        {"method": "forward", "min_reduction_pct": 20},
        {"method": "sequential", "min_explained_pct": 20},
        {"method": "backward", "p_stay": 1e-300},
    ],
)
def test_a_real_interaction_that_selection_leaves_out_of_a_mean_over_areas_is_a_warning(rule):
    trips, time, at, rng = trips_of(1, 1500)
    settings = {"family": "lognormal", "selection": rule | {"candidates": ["year:area"]}}
    trips["catch"] = rng.lognormal(at + 0.3 * time * (at == 2), 1.0)
    assert said(standardize(trips, index=BY_AREA, **settings), "though the trends differ")
    assert not said(standardize(trips, **settings), "though the trends differ")
    trips["catch"] = rng.lognormal(at, 1.0)
    assert not said(standardize(trips, index=BY_AREA, **settings), "though the trends differ")
