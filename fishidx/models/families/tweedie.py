"""The Tweedie distribution with a power between 1 and 2: a Poisson number of gamma amounts."""

import math
from collections.abc import Callable
from dataclasses import dataclass
from functools import partial
from typing import ClassVar, Self

import numpy as np
from scipy import special

from fishidx.base.arrays import Floats
from fishidx.models.families.family import Derivatives, Family, bounded_exp, statsmodels_families

_NODES = np.arange(64.0)
_CHUNK = 20_000


@dataclass(frozen=True)
class Tweedie(Family):
    """Variance scale mu^power. The shape is log(scale) and logit(power - 1)."""

    shape: tuple[float, ...] = (0.0, 0.0)
    name = "tweedie"
    bounds: ClassVar[tuple[tuple[float, float], ...]] = ((-50.0, 50.0), (-4.0, 4.6))
    floor = 0.0

    @property
    def scale(self) -> float:
        return math.exp(self.shape[0])

    @property
    def power(self) -> float:
        return 1 + 1 / (1 + math.exp(-self.shape[1]))

    @property
    def parameters(self) -> dict[str, float]:
        return {"dispersion": self.scale, "power": self.power}

    def _pieces(self, eta: Floats, y: Floats) -> tuple[Floats, Floats]:
        p = self.power
        return y * bounded_exp((1 - p) * eta) / self.scale, bounded_exp((2 - p) * eta) / self.scale

    def derivatives(self, eta: Floats, y: Floats) -> Derivatives:
        p, (a, b) = self.power, self._pieces(eta, y)
        return Derivatives(a / (1 - p) - b / (2 - p), a - b, (p - 1) * a + (2 - p) * b)

    def curvature_slope(self, eta: Floats, y: Floats, curvature: Floats) -> Floats:
        p, (a, b) = self.power, self._pieces(eta, y)
        return (2 - p) ** 2 * b - (p - 1) ** 2 * a

    def constant(self, y: Floats) -> Floats:
        result = np.zeros_like(y)
        result[y > 0] = _in_chunks(self._log_series, y[y > 0], self._scales(y)[y > 0])
        return result

    def _scales(self, y: Floats) -> Floats:
        return np.broadcast_to(self.scale / self.sets, len(y))

    def _log_series(self, y: Floats, scale: Floats) -> Floats:
        """The series of Dunn and Smyth (2005), summed around its largest term."""
        p, size = self.power, (2 - self.power) / (self.power - 1)
        peak = y ** (2 - p) / (scale * (2 - p))
        events, stride = _around(peak, np.sqrt(peak * (p - 1)))
        slope = size * np.log(y / (p - 1)) - math.log(2 - p) - (1 + size) * np.log(scale)
        few = events[:, -1].max() < events.size  # then a table is quicker
        distinct = np.arange(events[:, -1].max() + 1) if few else events
        gammas = special.gammaln(distinct + 1) + special.gammaln(size * distinct)
        terms = events * slope[:, None] - (gammas[events.astype(np.intp)] if few else gammas)
        top = terms.max(axis=1)
        return top + np.log(stride * np.exp(terms - top[:, None]).sum(axis=1) / y)

    def variance(self, eta: Floats) -> Floats:
        return bounded_exp(self.power * eta)

    def deviances(self, eta: Floats, y: Floats) -> Floats:
        family = statsmodels_families().Tweedie(var_power=self.power)
        return family.resid_dev(y, self.mean(eta)) ** 2

    def guess_shape(self, eta: Floats, y: Floats, weight: Floats | None = None) -> Self:
        scale = max(float(np.mean(self.deviances(eta, y) * self.sets)), 1e-20)
        return self.with_shape([math.log(scale), *self.shape[1:]])

    def _compound(self, eta: Floats) -> tuple[Floats, float, Floats]:
        """The mean number of amounts, and each amount's gamma shape and scale."""
        p = self.power
        scale = self._scales(eta)
        rate = bounded_exp((2 - p) * eta) / (scale * (2 - p))
        return rate, (2 - p) / (p - 1), scale * (p - 1) * bounded_exp((p - 1) * eta)

    def cdf(self, eta: Floats, y: Floats) -> tuple[Floats, Floats]:
        rate, size, scale = self._compound(eta)
        upto, some = np.exp(-rate), y > 0
        upto[some] += _in_chunks(partial(_positive_part, size), rate[some], (y / scale)[some])
        upto = np.minimum(upto, 1)
        return np.where(some, upto, 0), upto

    def draw(self, rng: np.random.Generator, eta: Floats) -> Floats:
        rate, size, scale = self._compound(eta)
        return rng.gamma(rng.poisson(rate) * size, scale)


@dataclass(frozen=True)
class TweedieOfPower(Tweedie):
    """With a power that is given. The shape is log(scale) alone."""

    shape: tuple[float, ...] = (0.0,)
    given: float = 1.5
    bounds = Tweedie.bounds[:1]

    @property
    def power(self) -> float:
        return self.given


def _positive_part(size: float, rate: Floats, amount: Floats) -> Floats:
    """P(0 < Y <= y), with y in the unit of the gamma amounts' scale."""
    events, stride = _around(rate, np.sqrt(rate))
    chance = np.exp(events * np.log(rate)[:, None] - rate[:, None] - special.gammaln(events + 1))
    below, matters = np.zeros_like(chance), chance > 1e-12
    amounts = np.broadcast_to(amount[:, None], events.shape)
    below[matters] = special.gammainc(size * events[matters], amounts[matters])
    return stride * (chance * below).sum(axis=1)


def _around(peak: Floats, spread: Floats) -> tuple[Floats, Floats]:
    """Whole numbers that cover a bell. A wide one is summed at every k-th, which loses nothing."""
    stride = np.maximum(np.floor(spread / 2), 1)
    first = np.maximum(np.round(peak) - stride * (len(_NODES) // 2 - 2), 1)
    return first[:, None] + stride[:, None] * _NODES, stride


def _in_chunks(function: Callable[..., Floats], *columns: Floats) -> Floats:
    starts = range(0, len(columns[0]), _CHUNK)
    return np.concatenate([[], *(function(*(c[i : i + _CHUNK] for c in columns)) for i in starts)])
