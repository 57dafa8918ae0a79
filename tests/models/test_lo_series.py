from fractions import Fraction

import numpy as np
import pytest

from fishidx.models.special import hyp0f1


@pytest.mark.parametrize("b", [1.5, 10, 500, 100_000])
def test_the_series_agrees_with_exact_fractions_where_it_cancels(b):
    arguments = [b * ratio for ratio in (2, -0.5, -5, -14, -20, -40, -80)]
    exact = []
    for x in arguments:
        term = total = Fraction(1)
        for k in range(400):
            term *= Fraction(x) / ((Fraction(b) + k) * (k + 1))
            total += term
        exact.append(float(total))
    assert hyp0f1(b, np.array(arguments, float)) == pytest.approx(exact, rel=1e-9, abs=0)
