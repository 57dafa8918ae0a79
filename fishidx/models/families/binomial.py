"""Yes or no, and proportions of a number of trials."""

from dataclasses import dataclass

import numpy as np

from fishidx.base.arrays import Floats
from fishidx.models.families.family import Derivatives, Family, bounded_exp


@dataclass(frozen=True)
class Binomial(Family):
    """The deviance is that of single trials, so it does not depend on how they are grouped."""

    name = "binomial"
    floor = 0.0
    ceiling = 1.0
    has_log_link = False

    def constant(self, y: Floats) -> Floats:
        return np.zeros_like(y)

    def deviances(self, eta: Floats, y: Floats) -> Floats:
        return -2 * self.derivatives(eta, y).kernel

    def cdf(self, eta: Floats, y: Floats) -> tuple[Floats, Floats]:
        absent = 1 - self.mean(eta)
        return y * absent, absent + y * (1 - absent)

    def draw(self, rng: np.random.Generator, eta: Floats) -> Floats:
        return 1.0 * (rng.random(len(eta)) < self.mean(eta))

    def start(self, y: Floats, weight: Floats) -> Floats:
        return self.link((weight * y + 0.5) / (weight + 1))


@dataclass(frozen=True)
class Logit(Binomial):
    def derivatives(self, eta: Floats, y: Floats) -> Derivatives:
        # In place where possible: large fits spend most of their time here.
        eta = np.clip(eta, -300.0, 300.0)
        p = np.exp(eta)
        q = p + 1
        np.reciprocal(q, out=q)
        p *= q
        kernel = np.log(q)
        kernel += np.multiply(y, eta, out=eta)
        q *= p
        return Derivatives(kernel, np.subtract(y, p, out=p), q)

    def curvature_slope(self, eta: Floats, y: Floats, curvature: Floats) -> Floats:
        gap = np.sqrt(np.maximum(1 - 4 * curvature, 0))  # |1 - 2p|, far quicker than by tanh
        return curvature * np.copysign(gap, -eta, out=gap)

    def mean(self, eta: Floats) -> Floats:
        return 1 / (1 + bounded_exp(-eta))

    def mean_slope(self, eta: Floats) -> Floats:
        odds = bounded_exp(-np.abs(eta))
        return odds / (1 + odds) ** 2

    def variance(self, eta: Floats) -> Floats:
        return self.mean_slope(eta)

    def information(self, eta: Floats) -> Floats:
        return self.mean_slope(eta)

    def link(self, mean: Floats) -> Floats:
        return np.log(mean / (1 - mean))


@dataclass(frozen=True)
class Cloglog(Binomial):
    def derivatives(self, eta: Floats, y: Floats) -> Derivatives:
        rate = bounded_exp(eta)
        p = -np.expm1(-rate)
        hit = rate * np.exp(-rate) / p  # the slope of log p
        kernel = y * np.log(p) - (1 - y) * rate
        curvature = y * hit * (hit + rate - 1) + (1 - y) * rate
        return Derivatives(kernel, y * hit - (1 - y) * rate, np.maximum(curvature, 0))

    def mean(self, eta: Floats) -> Floats:
        return -np.expm1(-bounded_exp(eta))

    def mean_slope(self, eta: Floats) -> Floats:
        rate = bounded_exp(eta)
        return rate * np.exp(-rate)

    def variance(self, eta: Floats) -> Floats:
        return self.mean(eta) * np.exp(-bounded_exp(eta))

    def link(self, mean: Floats) -> Floats:
        return np.log(-np.log1p(-mean))
