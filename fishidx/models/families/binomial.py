"""Whether a trip caught anything, with a logit or a complementary log-log link."""

from dataclasses import dataclass
from typing import Any

import numpy as np

from fishidx.base.arrays import Floats
from fishidx.models.differences import Eta
from fishidx.models.families.exponential import ExponentialFamily
from fishidx.models.families.family import Derivatives, Exposure, bounded_exp


@dataclass(frozen=True)
class Bernoulli(ExponentialFamily):
    has_offset: bool = False  # of log(effort)
    name = "binomial"
    floor, ceiling = 0.0, 1.0
    is_discrete, is_log_linear = True, False

    def divisor(self, exposure: Exposure) -> Any:
        return 1.0

    def response(self, catch: Floats, exposure: Exposure) -> Floats:
        return 1.0 * (catch > 0)

    def offsets(self, exposure: Exposure) -> list[Any]:
        return [np.log(exposure.effort) if self.has_offset else 0.0]

    def start(self, y: Floats, weight: Floats) -> Floats:
        return self.link((weight * y + 0.5) / (weight + 1))

    def pseudo_start(self, y: Floats) -> Floats:
        return (y + 0.5) / 2

    def saturated(self, y: Floats, eta: Eta) -> Floats:
        """That of single trials, so that the deviance does not depend on how they are grouped."""
        return np.zeros(len(y))

    def cdf(self, y: Floats, eta: Eta) -> Floats:
        return 1 - (1 - y) * self.mean(eta)

    def draw(self, rng: np.random.Generator, eta: Eta) -> Floats:
        return 1.0 * (rng.random(eta[0].shape) < self.mean(eta))

    def draws(self, rng: np.random.Generator, eta: Eta, times: int) -> Floats:
        return 1.0 * (rng.random((times, len(eta[0]))) < self.mean(eta))


@dataclass(frozen=True)
class Logit(Bernoulli):
    description = "binomial, logit link"

    def derivatives(self, y: Floats, eta: Eta) -> Derivatives:
        # In place where possible: large fits spend most of their time here.
        log_odds = np.clip(eta[0], -300.0, 300.0)
        p = np.exp(log_odds)
        q = p + 1
        np.reciprocal(q, out=q)
        p *= q
        kernel = np.log(q)
        kernel += np.multiply(y, log_odds, out=log_odds)
        q *= p
        return Derivatives(kernel, np.subtract(y, p, out=p), q)

    def curvature_derivative(self, y: Floats, eta: Eta, k: int, curvature: Floats) -> Floats:
        gap = np.sqrt(np.maximum(1 - 4 * curvature, 0))  # |1 - 2p|, far quicker than by tanh
        return curvature * np.copysign(gap, -eta[0], out=gap)

    def mean(self, eta: Eta) -> Floats:
        return 1 / (1 + bounded_exp(-eta[0]))

    def mean_derivative(self, eta: Eta) -> Floats:
        odds = bounded_exp(-np.abs(eta[0]))
        return odds / (1 + odds) ** 2

    def variance(self, eta: Eta) -> Floats:
        return self.mean_derivative(eta)

    def link(self, mean: Floats) -> Floats:
        return np.log(mean / (1 - mean))


@dataclass(frozen=True)
class Cloglog(Bernoulli):
    description = "binomial, cloglog link"

    def derivatives(self, y: Floats, eta: Eta) -> Derivatives:
        rate = bounded_exp(eta[0])
        p = -np.expm1(-rate)
        hit = rate * np.exp(-rate) / p  # the derivative of log p
        kernel = y * np.log(p) - (1 - y) * rate
        curvature = y * hit * (hit + rate - 1) + (1 - y) * rate
        return Derivatives(kernel, y * hit - (1 - y) * rate, np.maximum(curvature, 0))

    def mean(self, eta: Eta) -> Floats:
        return -np.expm1(-bounded_exp(eta[0]))

    def mean_derivative(self, eta: Eta) -> Floats:
        rate = bounded_exp(eta[0])
        return rate * np.exp(-rate)

    def variance(self, eta: Eta) -> Floats:
        return self.mean(eta) * np.exp(-bounded_exp(eta[0]))

    def link(self, mean: Floats) -> Floats:
        return np.log(-np.log1p(-mean))


LINKS = {"logit": Logit, "cloglog": Cloglog}
