"""Near the logarithmic series, a truncated negative binomial's size trades against its level."""

import numpy as np
import pandas as pd
import pytest

import fishidx
from fishidx.models.solvers.mixed import _with_block
from helpers import NO_REFITS


@pytest.mark.filterwarnings("ignore::fishidx.FishidxWarning")
@pytest.mark.parametrize("seed", range(3))
def test_a_smooth_leaves_the_errors_as_they_are_with_a_straight_line(seed):
    rng, n = np.random.default_rng(seed), 500
    trips = pd.DataFrame({"year": 2001 + np.arange(n) % 5, "depth": rng.uniform(-1, 1, n)})
    odds = np.exp(1.5 + 0.5 * trips["depth"] - 0.2 * (trips["year"] - 2001))
    trips["catch"] = rng.logseries(odds / (1 + odds)) * (rng.random(n) < 0.8)
    own = {"year": "year", "family": "delta-truncated-negative-binomial", "diagnostics": NO_REFITS}
    line, smooth = (
        fishidx.standardize({"standardize": own | {"formula": formula}}, trips)["index"]
        for formula in ("year + depth", "year + s(depth, k = 4)")
    )
    np.testing.assert_allclose(smooth["cv"], line["cv"], rtol=0.3)


@pytest.mark.parametrize("factor", [0.9, 1.1])
def test_another_block_keeps_the_ridge_and_its_flatness(factor):
    hessian = np.array([[160.0, 5, -159.9], [5, 20, -5], [-159.9, -5, 160]])
    block = factor * hessian[:2, :2]
    changed = _with_block(hessian, block)
    np.testing.assert_allclose(changed[:2, :2], block)
    np.testing.assert_allclose(np.linalg.inv(changed)[2], np.linalg.inv(hessian)[2], atol=1e-9)
