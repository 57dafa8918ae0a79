"""The Tweedie distribution with a power between 1 and 2: a Poisson number of gamma amounts."""

from collections.abc import Callable
from dataclasses import dataclass
from typing import Any

import numpy as np
from scipy import special

from fishidx.base.arrays import Floats
from fishidx.models.differences import Eta, take_rows
from fishidx.models.families.delta import OnePart
from fishidx.models.families.exponential import ExponentialFamily
from fishidx.models.families.family import DISPERSION, Derivatives, Exposure, Shape, bounded_exp

_NODES = np.arange(64.0)
_CHUNK = 20_000


def _power(logit: float) -> float:
    return 1 + special.expit(logit)


def _logit(power: float) -> float:
    return special.logit(power - 1)


@dataclass(frozen=True)
class Tweedie(ExponentialFamily):
    """The variance is the dispersion times mu^power. The response is the catch of one set."""

    name = "tweedie"
    description = "tweedie, log link"
    shapes = (DISPERSION, Shape("power", -4.0, 4.6, inverse_link=_power, link=_logit))
    floor = 0.0
    closed_under_sums = True

    def divisor(self, exposure: Exposure) -> Any:
        return exposure.sets

    def _pieces(self, y: Floats, eta: Eta) -> tuple[float, Floats, Floats]:
        p, precision = _power(eta[2]), np.exp(-eta[1])
        first, second = bounded_exp((1 - p) * eta[0]), bounded_exp((2 - p) * eta[0])
        return p, y * first * precision, second * precision

    def derivatives(self, y: Floats, eta: Eta) -> Derivatives:
        p, a, b = self._pieces(y, eta)
        return Derivatives(a / (1 - p) - b / (2 - p), a - b, (p - 1) * a + (2 - p) * b)

    def curvature_derivative(self, y: Floats, eta: Eta, k: int, curvature: Floats) -> Floats:
        p, a, b = self._pieces(y, eta)
        return (2 - p) ** 2 * b - (p - 1) ** 2 * a

    def constant(self, y: Floats, eta: Eta) -> Floats:
        return _of_positives(_log_series, y, eta)

    def variance(self, eta: Eta) -> Floats:
        return np.exp(eta[1]) * bounded_exp(_power(eta[2]) * eta[0])

    def start_shapes(self, y: Floats, eta: Eta, weight: Floats | None) -> list[float]:
        return [np.log(max(self.scaled_deviances(y, eta).mean(), 1e-20)), eta[2]]

    def cdf(self, y: Floats, eta: Eta) -> Floats:
        return np.minimum(np.exp(-_compound(eta)[0]) + _of_positives(_positive_part, y, eta), 1)

    def draw(self, rng: np.random.Generator, eta: Eta) -> Floats:
        rate, size, scale = _compound(eta)
        return rng.gamma(rng.poisson(rate) * size, scale)


def _compound(eta: Eta) -> tuple[Floats, float, Floats]:
    """The mean number of amounts, and each amount's gamma shape and scale."""
    p, dispersion = _power(eta[2]), np.exp(eta[1])
    rate = bounded_exp((2 - p) * eta[0]) / (dispersion * (2 - p))
    return rate, (2 - p) / (p - 1), dispersion * (p - 1) * bounded_exp((p - 1) * eta[0])


def _log_series(y: Floats, eta: Eta) -> Floats:
    """The series of Dunn and Smyth (2005), summed around its largest term."""
    p = _power(eta[2])
    size, peak = (2 - p) / (p - 1), y ** (2 - p) * np.exp(-eta[1]) / (2 - p)
    events, stride = _around(peak, np.sqrt(peak * (p - 1)))
    slope = size * np.log(y / (p - 1)) - np.log(2 - p) - (1 + size) * eta[1]
    few = events[:, -1].max() < events.size  # then a table is quicker
    distinct = np.arange(events[:, -1].max() + 1) if few else events
    gammas = special.gammaln(distinct + 1) + special.gammaln(size * distinct)
    terms = events * slope[:, None] - (gammas[events.astype(np.intp)] if few else gammas)
    top = terms.max(axis=1)
    return top + np.log(stride * np.exp(terms - top[:, None]).sum(axis=1) / y)


def _positive_part(y: Floats, eta: Eta) -> Floats:
    """P(0 < Y <= y)"""
    rate, size, scale = _compound(eta)
    events, stride = _around(rate, np.sqrt(rate))
    poisson = np.exp(events * np.log(rate)[:, None] - rate[:, None] - special.gammaln(events + 1))
    below, matters = np.zeros_like(poisson), poisson > 1e-12
    amounts = np.broadcast_to((y / scale)[:, None], events.shape)
    below[matters] = special.gammainc(size * events[matters], amounts[matters])
    return stride * (poisson * below).sum(axis=1)


def _around(peak: Floats, width: Floats) -> tuple[Floats, Floats]:
    """Whole numbers that cover a bell. A wide one is summed at every k-th, which loses nothing."""
    stride = np.maximum(np.floor(width / 2), 1)
    first = np.maximum(np.round(peak) - stride * (len(_NODES) // 2 - 2), 1)
    return first[:, None] + stride[:, None] * _NODES, stride


def _of_positives(function: Callable[[Floats, Eta], Floats], y: Floats, eta: Eta) -> Floats:
    """0 for a response of 0. The series take much memory, so the rows come in chunks."""
    result, positive = np.zeros(len(y)), np.flatnonzero(y > 0)
    for start in range(0, len(positive), _CHUNK):
        rows = positive[start : start + _CHUNK]
        result[rows] = function(y[rows], take_rows(eta, rows))
    return result


FAMILIES = {"tweedie": OnePart(Tweedie())}
