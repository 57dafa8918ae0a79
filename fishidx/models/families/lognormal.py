"""The lognormal: a normal distribution of the log of the catch rate."""

from dataclasses import dataclass

import numpy as np
from scipy import special

from fishidx.base.arrays import Floats
from fishidx.models.differences import Eta
from fishidx.models.families.delta import Delta, OnePart
from fishidx.models.families.exponential import DispersionFamily
from fishidx.models.families.family import Derivatives, Exposure, bounded_exp
from fishidx.models.special import hyp0f1


@dataclass(frozen=True)
class Lognormal(DispersionFamily):
    """eta holds the mean of the log rate, and the log of its variance."""

    name = "normal"
    description = "normal, of the log rate"
    is_gaussian = has_bias_correction = True

    def derivatives(self, y: Floats, eta: Eta) -> Derivatives:
        mean, precision = eta[0], np.exp(-eta[1])
        kernel = precision * mean * (y - 0.5 * mean)
        return Derivatives(kernel, precision * (y - mean), precision * np.ones(len(mean)))

    def constant(self, y: Floats, eta: Eta) -> Floats:
        return -0.5 * (y * y * np.exp(-eta[1]) + eta[1] + np.log(2 * np.pi))

    def curvature_derivative(self, y: Floats, eta: Eta, k: int, curvature: Floats) -> Floats:
        return np.zeros(len(y))

    def mean(self, eta: Eta) -> Floats:
        return eta[0]

    def mean_derivative(self, eta: Eta) -> Floats:
        return np.ones(len(eta[0]))

    def variance(self, eta: Eta) -> Floats:
        return np.exp(eta[1]) * np.ones(len(eta[0]))

    def link(self, mean: Floats) -> Floats:
        return mean

    def scaled_deviances(self, y: Floats, eta: Eta) -> Floats:
        return np.square(y - eta[0]) * np.exp(-eta[1])

    def start_shapes(self, y: Floats, eta: Eta, weight: Floats | None) -> list[float]:
        return [np.log(max(np.average(self.scaled_deviances(y, eta), weights=weight), 1e-300))]

    def cdf(self, y: Floats, eta: Eta) -> Floats:
        return special.ndtr((y - eta[0]) * np.exp(-eta[1] / 2))

    def draw(self, rng: np.random.Generator, eta: Eta) -> Floats:
        return eta[0] + np.exp(eta[1] / 2) * rng.standard_normal(eta[0].shape)

    def response(self, catch: Floats, exposure: Exposure) -> Floats:
        return np.log(catch / exposure.effort)

    def catch(self, y: Floats, exposure: Exposure) -> Floats:
        return np.exp(y) * exposure.effort

    def mean_catch(self, eta: Eta, exposure: Exposure) -> Floats:
        return bounded_exp(eta[0] + np.exp(eta[1]) / 2) * exposure.effort

    def log_jacobian(self, catch: Floats, exposure: Exposure) -> Floats:
        return -np.log(catch)

    def corrected_mean(
        self, z: Floats, v: Floats, s2: float, m: float, correction: str
    ) -> tuple[Floats, Floats]:
        """`lo` is the unbiased estimator of Lo, Jacobson and Squire (1992):

        c = exp(z) G1,  V(c) = exp(2z) (G1^2 - G2)
        G1 = 0F1(; m/2; m (s2 - v) / 4),  G2 = 0F1(; m/2; m (s2 - 2v) / 2)
        """
        if correction != "lo":
            mean = bounded_exp(z + (s2 / 2 if correction == "half-variance" else 0))
            return mean, mean**2 * v
        g1, g2 = hyp0f1(m / 2, np.array([m * (s2 - v) / 4, m * (s2 - 2 * v) / 2]))
        valid = (g1 > 0) & (g1**2 > g2)  # which fails only when v dwarfs s2 on very few rows
        median = np.where(valid, bounded_exp(z), np.nan)
        return median * g1, median**2 * (g1**2 - g2)


FAMILIES = {"delta-lognormal": Delta(Lognormal()), "lognormal": OnePart(Lognormal())}
