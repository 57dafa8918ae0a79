"""The size r of negative binomial catches, by maximum likelihood, for many data sets at once."""

import numpy as np

from fishidx.base.arrays import Floats, Mask, places_of, ratio
from fishidx.calibration.estimators.likelihood import Tally

_LOG_RANGE = (-15.0, 12.0)


def fit_size(
    catches: list[Floats], counted: Mask, exposures: list[Floats] | None = None
) -> tuple[Floats, list[Floats], list[Floats]]:
    """A common r, and each vessel's rate and the information on its log. r may be infinite."""
    n_sets = len(counted)
    places = [places_of(catch != 0) for catch in catches]
    counts = np.concatenate([catch[at] for catch, at in zip(catches, places, strict=True)])
    tally = Tally.of(np.concatenate([at[0] for at in places]), n_sets, counts)
    weight: Floats = 1.0 * counted
    if exposures is None:  # the stations then differ only in their counts, which the tally has
        weight = weight.sum(axis=1, keepdims=True)
        catches = [catch.sum(axis=1, keepdims=True) / np.maximum(weight, 1) for catch in catches]
    scales = exposures or [np.ones((n_sets, 1))] * len(catches)
    size, rates = np.full((n_sets, 1), np.inf), [np.zeros((n_sets, 1))] * len(catches)
    for _ in range(100):
        before = rates
        rates = [
            _rate(y, e, weight / (1 + rate * e / size))
            for y, e, rate in zip(catches, scales, rates, strict=True)
        ]
        means = [rate * e for rate, e in zip(rates, scales, strict=True)]
        weights = np.hstack([weight] * len(means))
        size = _size(tally, np.hstack(catches), np.hstack(means), weights)[:, None]
        if exposures is None or np.allclose(rates, before, rtol=1e-8, atol=0):
            break
    information = [(weight * mean / (1 + mean / size)).sum(axis=1) for mean in means]
    return size[:, 0], [rate[:, 0] for rate in rates], information


def _rate(y: Floats, exposure: Floats, weight: Floats) -> Floats:
    return np.nan_to_num(ratio((weight * y).sum(axis=1), (weight * exposure).sum(axis=1)))[:, None]


def _size(tally: Tally, y: Floats, mean: Floats, weight: Floats) -> Floats:
    """Newton steps on log r inside a shrinking bracket."""
    excess = tally.total(tally.count * (tally.count - 1))
    excess += (weight * mean * (mean - 2 * y)).sum(axis=1)
    size = np.full(len(y), np.inf)  # where the catches vary no more than Poisson ones
    going = excess > 0
    active = np.flatnonzero(going)
    x = np.clip(np.log(ratio((weight * mean**2).sum(axis=1), excess)[going]), *_LOG_RANGE)
    low, high = (np.full(len(x), end) for end in _LOG_RANGE)
    for _ in range(100):
        if not going.any():
            break
        tally, y, mean, weight = tally.keep(going), y[going], mean[going], weight[going]
        score, curvature = _score(tally, y, mean, weight, np.exp(x))
        low, high = np.where(score > 0, x, low), np.where(score > 0, high, x)
        step = np.nan_to_num(ratio(-score, np.minimum(curvature, 0)), nan=np.inf)
        newton = x + np.clip(step, -2, 2)
        moved = np.where((newton >= low) & (newton <= high), newton, (low + high) / 2)
        size[active] = np.exp(moved)
        going = np.abs(moved - x) > 1e-6
        active, x, low, high = active[going], moved[going], low[going], high[going]
    return size


def _score(tally: Tally, y: Floats, mean: Floats, weight: Floats, r: Floats) -> tuple[Floats, ...]:
    """The first two derivatives of the log-likelihood in log r."""
    first, second = tally.rising_derivatives(r)
    total = r[:, None] + mean
    first += (weight * ((mean - y) / total - np.log1p(mean / r[:, None]))).sum(axis=1)
    second += (weight * (mean / (r[:, None] * total) - (mean - y) / total**2)).sum(axis=1)
    return r * first, r * first + r * r * second
