"""Poisson and negative binomial counts, whole or given that they are positive."""

import math
from abc import abstractmethod
from dataclasses import dataclass

import numpy as np
from scipy import special

from fishidx.base.arrays import Floats
from fishidx.models.families.family import Derivatives, Family, bounded_exp, statsmodels_families
from fishidx.models.special import log_rising


@dataclass(frozen=True)
class _Count(Family):
    floor = 0.0
    is_count = True

    @abstractmethod
    def at_most(self, eta: Floats, y: Floats) -> Floats:
        """P(Y <= y), for y from 0 up."""

    def cdf(self, eta: Floats, y: Floats) -> tuple[Floats, Floats]:
        y = np.round(y * self.sets)
        return np.where(y > 0, self.at_most(eta, np.maximum(y - 1, 0)), 0), self.at_most(eta, y)


@dataclass(frozen=True)
class Poisson(_Count):
    name = "poisson"

    def derivatives(self, eta: Floats, y: Floats) -> Derivatives:
        mu = bounded_exp(eta)
        return Derivatives(y * eta - mu, y - mu, mu)

    def curvature_slope(self, eta: Floats, y: Floats, curvature: Floats) -> Floats:
        return curvature

    def constant(self, y: Floats) -> Floats:
        return -special.gammaln(y + 1)

    def variance(self, eta: Floats) -> Floats:
        return bounded_exp(eta)

    def deviances(self, eta: Floats, y: Floats) -> Floats:
        return statsmodels_families().Poisson().resid_dev(y, self.mean(eta)) ** 2

    def at_most(self, eta: Floats, y: Floats) -> Floats:
        return special.gammaincc(y + 1, bounded_exp(eta))

    def draw(self, rng: np.random.Generator, eta: Floats) -> Floats:
        return 1.0 * rng.poisson(bounded_exp(eta))


@dataclass(frozen=True)
class NegativeBinomial(_Count):
    """Variance mu + mu^2 / size. The shape is the log of the size."""

    shape: tuple[float, ...] = (0.0,)
    name = "negative-binomial"
    bounds = ((-9.0, 14.0),)

    @property
    def size(self) -> float:
        return math.exp(self.shape[0])

    @property
    def parameters(self) -> dict[str, float]:
        return {"size": self.size}

    def derivatives(self, eta: Floats, y: Floats) -> Derivatives:
        mu = bounded_exp(eta)
        relative = mu / self.size
        kernel = y * eta - (y + self.size) * np.log1p(relative)
        curvature = (1 + y / self.size) * (mu / (1 + relative)) / (1 + relative)
        return Derivatives(kernel, (y - mu) / (1 + relative), curvature)

    def constant(self, y: Floats) -> Floats:
        y = y * self.sets
        return log_rising(self.size * self.sets, y) - y * self.shape[0] - special.gammaln(y + 1)

    def variance(self, eta: Floats) -> Floats:
        mu = bounded_exp(eta)
        return mu + mu * mu / self.size

    def deviances(self, eta: Floats, y: Floats) -> Floats:
        family = statsmodels_families().NegativeBinomial(alpha=1 / self.size)
        return family.resid_dev(y, self.mean(eta)) ** 2

    def at_most(self, eta: Floats, y: Floats) -> Floats:
        return special.betainc(self.size * self.sets, y + 1, 1 / (1 + bounded_exp(eta) / self.size))

    def draw(self, rng: np.random.Generator, eta: Floats) -> Floats:
        return (
            rng.poisson(rng.gamma(self.size * self.sets, bounded_exp(eta) / self.size)) / self.sets
        )


@dataclass(frozen=True)
class _Truncated(_Count):
    """A count given that it is not zero. The linear predictor is that of the whole count."""

    floor = 1.0
    has_log_link = False

    @property
    @abstractmethod
    def whole(self) -> Poisson | NegativeBinomial: ...

    def _zero(self, eta: Floats) -> tuple[Derivatives, Floats]:
        """The derivatives of log P(0), and P(Y > 0)."""
        zero = self.whole.derivatives(np.clip(eta, -30, 30), np.zeros_like(eta))
        return zero, -np.expm1(zero.kernel)

    def derivatives(self, eta: Floats, y: Floats) -> Derivatives:
        eta = np.maximum(eta, -30)
        own, (zero, positive) = self.whole.derivatives(eta, y), self._zero(eta)
        odds = np.exp(zero.kernel) / positive
        curvature = own.curvature + odds * (zero.curvature - zero.score**2 / positive)
        return Derivatives(own.kernel - np.log(positive), own.score + odds * zero.score, curvature)

    def constant(self, y: Floats) -> Floats:
        return self.whole.constant(y)

    def mean(self, eta: Floats) -> Floats:
        return bounded_exp(np.maximum(eta, -30)) / self._zero(eta)[1]

    def mean_slope(self, eta: Floats) -> Floats:
        zero, positive = self._zero(eta)
        return self.mean(eta) * (1 + np.exp(zero.kernel) * zero.score / positive)

    def variance(self, eta: Floats) -> Floats:
        # In an exponential family, the mean's slope over that of the natural parameter.
        return self.mean_slope(eta) * self.whole.variance(eta) / bounded_exp(eta)

    def deviances(self, eta: Floats, y: Floats) -> Floats:
        counts, position = np.unique(y, return_inverse=True)
        low, high = np.full(len(counts), -30.0), np.log(counts)
        for _ in range(60):  # bisect for the linear predictor whose mean is the count
            middle = (low + high) / 2
            above = self.mean(middle) > counts
            low, high = np.where(above, low, middle), np.where(above, middle, high)
        saturated = self.derivatives(low, counts).kernel[position]
        return np.maximum(2 * (saturated - self.derivatives(eta, y).kernel), 0)

    def at_most(self, eta: Floats, y: Floats) -> Floats:
        return np.clip(1 - (1 - self.whole.at_most(eta, y)) / self._zero(eta)[1], 0, 1)


def _after_first(rng: np.random.Generator, rate: Floats) -> Floats:
    """The share of a trip that is left after its first event, given that it has one."""
    return np.maximum(1 + np.log1p(rng.random(len(rate)) * np.expm1(-rate)) / rate, 0)


@dataclass(frozen=True)
class TruncatedPoisson(_Truncated):
    name = "truncated-poisson"

    @property
    def whole(self) -> Poisson:
        return Poisson()

    def draw(self, rng: np.random.Generator, eta: Floats) -> Floats:
        mean = bounded_exp(eta)
        return 1.0 + rng.poisson(mean * _after_first(rng, mean))


@dataclass(frozen=True)
class TruncatedNegativeBinomial(_Truncated):
    shape: tuple[float, ...] = (0.0,)
    name = "truncated-negative-binomial"
    shape_moves_mean = True
    bounds = NegativeBinomial.bounds

    @property
    def whole(self) -> NegativeBinomial:
        return NegativeBinomial(self.shape)

    @property
    def parameters(self) -> dict[str, float]:
        return self.whole.parameters

    def mean_by_shape(self, eta: Floats) -> Floats:
        above, below = (self.with_shape([self.shape[0] + h]).mean(eta) for h in (1e-4, -1e-4))
        return (above - below)[:, None] / 2e-4

    def draw(self, rng: np.random.Generator, eta: Floats) -> Floats:
        """Fish come in groups of logarithmic size: the first group, and then any others."""
        size = self.whole.size
        relative = np.minimum(bounded_exp(eta) / size, 1e12)
        left = _after_first(rng, size * np.log1p(relative))
        first = rng.logseries(relative / (1 + relative))
        return 1.0 * (first + rng.poisson(rng.gamma(size * left, relative)))
