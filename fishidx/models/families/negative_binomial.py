"""Negative binomial counts, with the variance mu + mu^2 / size."""

from dataclasses import dataclass

import numpy as np
from scipy import special

from fishidx.base.arrays import Floats
from fishidx.models.differences import Eta
from fishidx.models.families.counts import Count, Truncated, after_first_event
from fishidx.models.families.delta import Delta, OnePart
from fishidx.models.families.family import Derivatives, Shape, bounded_exp
from fishidx.models.special import log_rising

_POISSON = "The counts are not overdispersed, and the fit is a Poisson one."
_SIZE = Shape("size", -9.0, 14.0, per_set=1, at_upper=_POISSON)


@dataclass(frozen=True)
class NegativeBinomial(Count):
    name = "negative-binomial"
    shapes = (_SIZE,)
    closed_under_sums = True

    def derivatives(self, y: Floats, eta: Eta) -> Derivatives:
        mean, size = bounded_exp(eta[0]), np.exp(eta[1])
        relative = mean / size
        kernel = y * eta[0] - (y + size) * np.log1p(relative)
        curvature = (1 + y / size) * (mean / (1 + relative)) / (1 + relative)
        return Derivatives(kernel, (y - mean) / (1 + relative), curvature)

    def constant(self, y: Floats, eta: Eta) -> Floats:
        return log_rising(np.exp(eta[1]), y) - y * eta[1] - special.gammaln(y + 1)

    def curvature_derivative(self, y: Floats, eta: Eta, k: int, curvature: Floats) -> Floats:
        return curvature * np.tanh((eta[1] - eta[0]) / 2)

    def variance(self, eta: Eta) -> Floats:
        mean = bounded_exp(eta[0])
        return mean + mean * mean * np.exp(-eta[1])

    def cdf(self, y: Floats, eta: Eta) -> Floats:
        return special.betainc(np.exp(eta[1]), y + 1, 1 / (1 + bounded_exp(eta[0] - eta[1])))

    def draw(self, rng: np.random.Generator, eta: Eta) -> Floats:
        return 1.0 * rng.poisson(rng.gamma(np.exp(eta[1]), bounded_exp(eta[0] - eta[1])))


@dataclass(frozen=True)
class TruncatedNegativeBinomial(Truncated):
    name = "truncated-negative-binomial"
    shapes = (_SIZE,)
    whole = NegativeBinomial()

    def draw(self, rng: np.random.Generator, eta: Eta) -> Floats:
        """Fish come in groups of logarithmic size: the first group, and then any others."""
        size, relative = np.exp(eta[1]), np.minimum(bounded_exp(eta[0] - eta[1]), 1e12)
        left = after_first_event(rng, size * np.log1p(relative))
        first = rng.logseries(relative / (1 + relative))
        return 1.0 * (first + rng.poisson(rng.gamma(size * left, relative)))


FAMILIES = {
    "negative-binomial": OnePart(NegativeBinomial()),
    "delta-truncated-negative-binomial": Delta(TruncatedNegativeBinomial()),
}
