"""Poisson counts."""

from dataclasses import dataclass, replace

import numpy as np
from scipy import special

from fishidx.base.arrays import Floats
from fishidx.models.differences import Eta
from fishidx.models.families.counts import Count, Truncated, after_first_event
from fishidx.models.families.delta import Delta, OnePart
from fishidx.models.families.family import Derivatives, Family, bounded_exp


@dataclass(frozen=True)
class Poisson(Count):
    least: float = 0.0  # 1 where it stands for the positive catches, as in Walter and Brown
    variance_ratio: float = 1.0  # of its draws, against a Poisson's
    name = "poisson"
    closed_under_sums = True

    def derivatives(self, y: Floats, eta: Eta) -> Derivatives:
        mean = bounded_exp(eta[0])
        return Derivatives(y * eta[0] - mean, y - mean, mean)

    def constant(self, y: Floats, eta: Eta) -> Floats:
        return -special.gammaln(y + 1)

    def curvature_derivative(self, y: Floats, eta: Eta, k: int, curvature: Floats) -> Floats:
        return curvature

    def variance(self, eta: Eta) -> Floats:
        return bounded_exp(eta[0])

    def pseudo_start(self, y: Floats) -> Floats:
        return y + 0.5

    def cdf(self, y: Floats, eta: Eta) -> Floats:
        return special.gammaincc(y + 1, bounded_exp(eta[0]))

    def draw(self, rng: np.random.Generator, eta: Eta) -> Floats:
        mean = bounded_exp(eta[0])
        rate = np.maximum(mean - self.least, 1e-12)
        if self.variance_ratio > 1:
            extra = self.variance_ratio * mean / rate - 1
            rate = rng.gamma(rate / extra, extra)
        return self.least + rng.poisson(rate)

    def overdispersed(self, eta: Eta, times: float) -> tuple[Family, Eta]:
        return replace(self, variance_ratio=self.variance_ratio * times), eta

    @property
    def for_prediction(self) -> Family:
        return TruncatedPoisson() if self.least else self  # or some probability would go to zeros


@dataclass(frozen=True)
class TruncatedPoisson(Truncated):
    name = "truncated-poisson"
    whole = Poisson()

    def draw(self, rng: np.random.Generator, eta: Eta) -> Floats:
        mean = bounded_exp(eta[0])
        return 1.0 + rng.poisson(mean * after_first_event(rng, mean))


FAMILIES = {
    "poisson": OnePart(Poisson()),
    "delta-poisson": Delta(Poisson(least=1.0)),
    "delta-truncated-poisson": Delta(TruncatedPoisson()),
}
