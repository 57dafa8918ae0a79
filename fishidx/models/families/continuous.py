"""The normal and gamma distributions. The shape of each is the log of its dispersion."""

import math
from dataclasses import dataclass
from typing import Self

import numpy as np
from scipy import special

from fishidx.base.arrays import Floats
from fishidx.models.families.family import Derivatives, Family, bounded_exp, statsmodels_families
from fishidx.models.special import trigamma


@dataclass(frozen=True)
class _Scaled(Family):
    shape: tuple[float, ...] = (0.0,)
    bounds = ((-30.0, 30.0),)
    has_scale = True

    @property
    def scale(self) -> float:
        return math.exp(self.shape[0])


@dataclass(frozen=True)
class Normal(_Scaled):
    name = "normal"
    has_log_link = False

    def derivatives(self, eta: Floats, y: Floats) -> Derivatives:
        precision = 1 / self.scale
        kernel = precision * eta * (y - 0.5 * eta)
        return Derivatives(kernel, precision * (y - eta), np.full(len(eta), precision))

    def curvature_slope(self, eta: Floats, y: Floats, curvature: Floats) -> Floats:
        return np.zeros_like(eta)

    def constant(self, y: Floats) -> Floats:
        return -0.5 * (y * y / self.scale + math.log(2 * math.pi * self.scale))

    def mean(self, eta: Floats) -> Floats:
        return eta

    def mean_slope(self, eta: Floats) -> Floats:
        return np.ones_like(eta)

    def variance(self, eta: Floats) -> Floats:
        return np.ones_like(eta)

    def link(self, mean: Floats) -> Floats:
        return mean

    def deviances(self, eta: Floats, y: Floats) -> Floats:
        return (y - eta) ** 2

    def guess_shape(self, eta: Floats, y: Floats, weight: Floats | None = None) -> Self:
        return self.with_shape([math.log(max(np.average((y - eta) ** 2, weights=weight), 1e-300))])

    def cdf(self, eta: Floats, y: Floats) -> tuple[Floats, Floats]:
        below = special.ndtr((y - eta) / math.sqrt(self.scale))
        return below, below

    def draw(self, rng: np.random.Generator, eta: Floats) -> Floats:
        return rng.normal(eta, math.sqrt(self.scale))


@dataclass(frozen=True)
class Gamma(_Scaled):
    name = "gamma"

    def derivatives(self, eta: Floats, y: Floats) -> Derivatives:
        size = 1 / self.scale
        relative = y * bounded_exp(-eta)
        return Derivatives(-size * (relative + eta), size * (relative - 1), size * relative)

    def curvature_slope(self, eta: Floats, y: Floats, curvature: Floats) -> Floats:
        return -curvature

    def constant(self, y: Floats) -> Floats:
        size = self.sets / self.scale
        return size * np.log(size) + (size - 1) * np.log(y) - special.gammaln(size)

    def variance(self, eta: Floats) -> Floats:
        return bounded_exp(eta) ** 2

    def deviances(self, eta: Floats, y: Floats) -> Floats:
        return statsmodels_families().Gamma().resid_dev(y, self.mean(eta)) ** 2

    def guess_shape(self, eta: Floats, y: Floats, weight: Floats | None = None) -> Self:
        relative = y * bounded_exp(-eta)
        gap = max(float(np.average(relative - 1 - np.log(relative), weights=weight)), 1e-13)
        sets = np.atleast_1d(self.sets)
        return self.with_shape([-math.log(gamma_shape(sets, sets / sets.sum(), gap))])

    def cdf(self, eta: Floats, y: Floats) -> tuple[Floats, Floats]:
        scale = self.scale / self.sets
        below = special.gammainc(1 / scale, y * bounded_exp(-eta) / scale)
        return below, below

    def draw(self, rng: np.random.Generator, eta: Floats) -> Floats:
        scale = self.scale / self.sets
        return np.maximum(rng.gamma(1 / scale, self.mean(eta) * scale), 1e-300)


def gamma_shape(counts: Floats, shares: Floats, gap: float) -> float:
    """The maximum-likelihood shape a, which solves sum(shares (log(n a) - digamma(n a))) = gap."""
    shape = 0.5 * float(np.sum(shares / counts)) / gap  # from below, since the sum exceeds 1/(2na)
    for _ in range(100):
        sizes = counts * shape
        excess = float(shares @ (np.log(sizes) - special.digamma(sizes))) - gap
        slope = float(shares @ (1 / shape - counts * trigamma(sizes)))
        if excess <= 1e-13 * gap or slope >= 0 or shape > 1e9:
            break
        shape -= excess / slope
    return shape
