"""Special functions in forms that stay accurate where the plain ones cancel."""

import decimal
import math

import numpy as np
from scipy import special

from fishidx.base.arrays import Floats

LARGE = 1e4
_MOST_CANCELLED = 1e4  # the ratio of a series' terms to its sum, up to which floats will do
_MOST_DIGITS = 1500


def log_rising(a: Floats | float, k: Floats) -> Floats:
    """log Gamma(a + k) - log Gamma(a), by Stirling's series where a is large."""
    result = special.gammaln(a + k) - special.gammaln(a)
    if np.max(a, initial=0) > LARGE:
        series = (a + k - 0.5) * np.log1p(k / a) + k * (np.log(a) - 1) - k / (12 * a * (a + k))
        return np.where(a > LARGE, series, result)
    return result


def trigamma(x: Floats) -> Floats:
    """By the recurrence and the asymptotic series: on long arrays, far quicker than SciPy."""
    if x.size < 100:
        return special.zeta(2, x)
    total, result = np.zeros(x.shape), np.empty(x.shape)
    for step in range(6):
        np.add(x, step, out=result)
        total += np.reciprocal(np.square(result, out=result), out=result)
    r = 1 / (x + 6)
    s = r * r
    result.fill(-691 / 2730)
    for bernoulli in (5 / 66, -1 / 30, 1 / 42, -1 / 30, 1 / 6):
        result *= s
        result += bernoulli
    return total + r + s * (0.5 + r * result)


def hyp0f1(b: float, x: Floats) -> Floats:
    """0F1(; b; x) by its series. SciPy goes through Bessel functions, which fail for large b."""
    term, total, size = np.ones_like(x), np.ones_like(x), np.ones_like(x)
    with np.errstate(over="ignore", invalid="ignore"):
        for k in range(1, 2000):
            term = term * x / ((b + k - 1) * k)
            total, size = total + term, size + np.abs(term)
            if k % 4 == 0 and not (np.abs(term) > 1e-17 * np.abs(total)).any():
                break
        cancelled = (x < 0) & ~(size / _MOST_CANCELLED < np.abs(total))
    if cancelled.any():
        total = np.array(total)
        total[cancelled] = [_alternating_0f1(b, float(value)) for value in np.asarray(x)[cancelled]]
    return total


def _alternating_0f1(b: float, x: float) -> float:
    """With digits to spare: the terms may reach exp(growth), and their sum be exp(-growth)."""
    growth = min(-x / b, 2 * math.sqrt(-x))
    if not growth < _MOST_DIGITS:
        return math.nan
    with decimal.localcontext(prec=int(growth) + 40) as context:
        exact_b, exact_x = decimal.Decimal(float(b)), decimal.Decimal(x)
        term = total = decimal.Decimal(1)
        k = 0
        while abs(term) > abs(total).scaleb(-20) and k < 10 * context.prec:
            term *= exact_x / ((exact_b + k) * (k + 1))
            total, k = total + term, k + 1
        return float(total)


def chi_square_p(statistic: Floats | float, df: Floats | float) -> Floats:
    """The upper tail, and NaN where there are no degrees of freedom."""
    return special.chdtrc(np.where(np.asarray(df) > 0, df, np.nan), np.maximum(statistic, 0))


def two_sided_t(t: Floats | float, df: Floats | float) -> Floats:
    return 2 * special.stdtr(df, -np.abs(t))


def product_variance(a: Floats, va: Floats, b: Floats, vb: Floats) -> tuple[Floats, Floats]:
    """Goodman's (1960) unbiased estimator, V(a b) = a^2 V(b) + b^2 V(a) - V(a) V(b). Also where
    that is not positive, so that the last term was added instead."""
    first_order = a * a * vb + b * b * va
    fails = (first_order <= va * vb) & (va * vb > 0)
    return first_order + np.where(fails, 1, -1) * va * vb, fails
