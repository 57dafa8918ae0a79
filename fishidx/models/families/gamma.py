"""The gamma distribution of the catch rate."""

from dataclasses import dataclass

import numpy as np
from scipy import special

from fishidx.base.arrays import Floats
from fishidx.models.differences import Eta
from fishidx.models.families.delta import Delta, OnePart
from fishidx.models.families.exponential import DispersionFamily
from fishidx.models.families.family import Derivatives, bounded_exp


@dataclass(frozen=True)
class Gamma(DispersionFamily):
    """The variance is the dispersion times the square of the mean."""

    name = "gamma"
    closed_under_sums = True

    def derivatives(self, y: Floats, eta: Eta) -> Derivatives:
        size, relative = np.exp(-eta[1]), y * bounded_exp(-eta[0])
        return Derivatives(-size * (relative + eta[0]), size * (relative - 1), size * relative)

    def constant(self, y: Floats, eta: Eta) -> Floats:
        size = np.exp(-eta[1])
        return size * np.log(size) + (size - 1) * np.log(y) - special.gammaln(size)

    def curvature_derivative(self, y: Floats, eta: Eta, k: int, curvature: Floats) -> Floats:
        return -curvature

    def variance(self, eta: Eta) -> Floats:
        return np.exp(eta[1]) * bounded_exp(eta[0]) ** 2

    def start_shapes(self, y: Floats, eta: Eta, weight: Floats | None) -> list[float]:
        relative, sets = y * bounded_exp(-eta[0]), np.exp(-eta[1])
        shares = sets * (np.ones(len(y)) if weight is None else weight)
        shares /= shares.sum()
        gap = max(float(shares @ (relative - 1 - np.log(relative))), 1e-13)
        return [-np.log(gamma_shape(np.atleast_1d(sets), shares if sets.ndim else np.ones(1), gap))]

    def cdf(self, y: Floats, eta: Eta) -> Floats:
        return special.gammainc(np.exp(-eta[1]), y * bounded_exp(-eta[0] - eta[1]))

    def draw(self, rng: np.random.Generator, eta: Eta) -> Floats:
        return np.maximum(rng.gamma(np.exp(-eta[1]), bounded_exp(eta[0] + eta[1])), 1e-300)


def gamma_shape(counts: Floats, shares: Floats, gap: float) -> float:
    """The maximum-likelihood shape a, which solves sum(shares (log(n a) - digamma(n a))) = gap."""
    shape = 0.5 * float(np.sum(shares / counts)) / gap  # from below, since the sum exceeds 1/(2na)
    for _ in range(100):
        sizes = counts * shape
        excess = float(shares @ (np.log(sizes) - special.digamma(sizes))) - gap
        slope = float(shares @ (1 / shape - counts * special.zeta(2, sizes)))
        if excess <= 1e-13 * gap or slope >= 0 or shape > 1e9:
            break
        shape -= excess / slope
    return shape


FAMILIES = {"delta-gamma": Delta(Gamma()), "gamma": OnePart(Gamma())}
