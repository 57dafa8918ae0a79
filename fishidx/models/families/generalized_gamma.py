"""The generalised gamma distribution of the catch rate, in the form of Prentice (1974).

With w = (log y - eta) / sigma and k = 1 / Q^2, k exp(Q w) is a gamma variable of shape k. Q = 0
gives the lognormal, Q = sigma the gamma and Q = 1 the Weibull. The formulas are arranged so that
nothing cancels as Q goes to 0.
"""

from dataclasses import dataclass

import numpy as np
from scipy import special

from fishidx.base.arrays import Floats
from fishidx.base.errors import ModelError
from fishidx.models.differences import Eta
from fishidx.models.families.delta import Delta, OnePart
from fishidx.models.families.family import Derivatives, Exposure, Family, Shape, bounded_exp


@dataclass(frozen=True)
class GeneralizedGamma(Family):
    """eta holds the location of the log rate, log(sigma) and Q."""

    name = "generalized-gamma"
    shapes = (
        Shape("sigma", -7.0, 3.0),
        Shape("q", -4.0, 4.0, 0.5, inverse_link=np.positive, link=np.positive),
    )

    def logpdf(self, y: Floats, eta: Eta) -> Floats:
        """-log(sigma y sqrt(2 pi)) - S(k) - k (exp(Q w) - 1 - Q w), with Stirling's error S."""
        w, q = _standardised(y, eta), eta[2]
        constant = eta[1] + np.log(y) + np.log(2 * np.pi) / 2 + _stirling_error(q * q)
        return -constant - w * w * _exp_remainder(q * w)

    def mean(self, eta: Eta) -> Floats:
        return bounded_exp(eta[0]) * _moment(np.exp(eta[1]), eta[2])

    def cdf(self, y: Floats, eta: Eta) -> Floats:
        q = _off_zero(eta[2])
        below = special.gammainc(q**-2, q**-2 * bounded_exp(q * _standardised(y, eta)))
        return np.where(q > 0, below, 1 - below)

    def draw(self, rng: np.random.Generator, eta: Eta) -> Floats:
        q = _off_zero(eta[2])
        gamma = np.maximum(rng.gamma(q**-2, q**2, eta[0].shape), 1e-300)
        return bounded_exp(eta[0] + np.exp(eta[1]) * np.log(gamma) / q)

    # The rest is optional.

    def mean_catch(self, eta: Eta, exposure: Exposure) -> Floats:
        if np.any(np.exp(eta[1]) * eta[2] <= -1):
            raise ModelError(
                "the fitted generalised gamma has so heavy a tail (sigma times Q is below -1) that "
                "its mean is infinite. Check the largest catches, or use a lognormal family"
            )
        return super().mean_catch(eta, exposure)

    def derivatives(self, y: Floats, eta: Eta) -> Derivatives:
        w, sigma = _standardised(y, eta), np.exp(eta[1])
        t = np.minimum(eta[2] * w, 300)
        return Derivatives(self.logpdf(y, eta), w * special.exprel(t) / sigma, np.exp(t) / sigma**2)

    def variance(self, eta: Eta) -> Floats:
        first, second = (_moment(order * np.exp(eta[1]), eta[2]) for order in (1, 2))
        return bounded_exp(eta[0]) ** 2 * np.where(np.isfinite(second), second - first**2, np.nan)

    def start(self, y: Floats, weight: Floats) -> Floats:
        return np.log(y)


def _standardised(y: Floats, eta: Eta) -> Floats:
    return (np.log(y) - eta[0]) * np.exp(-eta[1])


def _off_zero(q: Floats) -> Floats:
    return np.where(np.abs(q) < 1e-5, 1e-5, q)


def _moment(s: Floats, q: Floats) -> Floats:
    """E exp(s w) = (Q^2)^(s/Q) Gamma(k + s/Q) / Gamma(k), which is infinite unless s Q > -1."""
    t = np.where(s * q > -1, s * q, np.nan)
    log = s * s * special.hyp2f1(1, 1, 3, -t) / 2 - np.log1p(t) / 2
    log += _stirling_error(q * q / (1 + t)) - _stirling_error(q * q)
    return np.where(np.isnan(t), np.inf, bounded_exp(log))


def _exp_remainder(t: Floats) -> Floats:
    """(exp(t) - 1 - t) / t^2"""
    is_small = np.abs(t) < 0.01
    far = np.where(is_small, 1.0, np.minimum(t, 300))
    series = 1 / 2 + t * (1 / 6 + t * (1 / 24 + t * (1 / 120 + t / 720)))
    return np.where(is_small, series, (np.expm1(far) - far) / far**2)


def _stirling_error(r: Floats) -> Floats:
    """S(k) = log Gamma(k) - (k - 1/2) log k + k - log(2 pi) / 2, at k = 1 / r."""
    k = 1 / np.maximum(r, 0.03)
    exact = special.gammaln(k) - (k - 0.5) * np.log(k) + k - np.log(2 * np.pi) / 2
    return np.where(r < 0.03, r / 12 - r**3 / 360 + r**5 / 1260, exact)


FAMILIES = {
    "delta-generalized-gamma": Delta(GeneralizedGamma()),
    "generalized-gamma": OnePart(GeneralizedGamma()),
}
