"""A fit that sets out from another finds what a fresh one finds, a separation too."""

import numpy as np
import pandas as pd
import pytest

from fishidx.models.engine import fit_model
from fishidx.models.formula import parse_formula
from fishidx.models.sample import Sample
from fishidx.models.setup import Setup
from fishidx.models.solvers.newton import fit_glm, has_maximum
from helpers import DISTRIBUTIONS, make_trips


@pytest.mark.parametrize("name", ["logit", "cloglog", "poisson"])
def test_one_step_never_proves_a_maximum_that_is_not_there(name):
    rng, family, seen = np.random.default_rng(1), DISTRIBUTIONS[name], []
    for _ in range(150):
        frame = pd.DataFrame({own: pd.Categorical(rng.permutation(12) % 3) for own in "ab"})
        sample = Sample(frame.assign(x=rng.normal(size=12)), 1.0 * (rng.random(12) < 0.45))
        setup = Setup.of(sample, parse_formula("a + b + x"))
        found = fit_glm(setup.matrix, setup.cells, family)
        starts = [share * found.beta for share in (0, 0.1, 0.5, 1)]
        proved = any(has_maximum(setup.matrix, setup.cells, family, own) for own in starts)
        seen.append((proved, found.separated is not None))
    assert (True, True) not in seen
    assert min(seen.count((True, False)), seen.count((False, True))) > 15


def test_a_refit_sees_the_separation_that_fewer_rows_bring():
    trips = make_trips(900).astype(dict.fromkeys(("area", "gear", "vessel"), "category"))
    sample = Sample(trips, 1.0 * (trips["catch"] > 0).to_numpy())
    formula, logit = parse_formula("area * gear + (1 | vessel)"), DISTRIBUTIONS["logit"]
    whole = fit_model(sample, formula, logit)
    cell = (trips["area"] == trips["area"][0]) & (trips["gear"] == trips["gear"][0])
    fewer = sample.take((~cell | (trips["catch"] == 0)).to_numpy())
    assert whole.estimates.separation is None
    assert fit_model(fewer, formula, logit, start=whole).estimates.separation is not None
    most = sample.take(np.arange(900) < 800)
    resumed, fresh = (fit_model(most, formula, logit, start=own) for own in (whole, None))
    np.testing.assert_allclose(resumed.beta, fresh.beta, atol=1e-4)
