"""The families of generalised linear models, and the shortcuts that they allow.

Their log density is linear in y, apart from a constant without the mean. So rows with the same
covariates can be replaced by their number and their mean response. Their errors can also come
from the expected information, with a dispersion from Pearson's statistic.
"""

from abc import abstractmethod
from dataclasses import dataclass

import numpy as np

from fishidx.base.arrays import Floats
from fishidx.models.differences import Eta, nudged
from fishidx.models.families.family import DISPERSION, Derivatives, Family, bounded_exp


@dataclass(frozen=True)
class ExponentialFamily(Family):
    shapes_move_mean = False

    @abstractmethod
    def derivatives(self, y: Floats, eta: Eta) -> Derivatives: ...

    @abstractmethod
    def variance(self, eta: Eta) -> Floats: ...

    def logpdf(self, y: Floats, eta: Eta) -> Floats:
        return self.derivatives(y, eta).kernel + self.constant(y, eta)

    def mean(self, eta: Eta) -> Floats:
        return bounded_exp(eta[0])

    def mean_derivative(self, eta: Eta) -> Floats:
        return bounded_exp(eta[0])

    def information(self, y: Floats, eta: Eta) -> Floats:
        slope = self.mean_derivative(eta)
        return slope * (slope / np.maximum(self.variance(eta), 1e-300))


@dataclass(frozen=True)
class DispersionFamily(ExponentialFamily):
    """Its one shape multiplies the variance, and leaves the coefficients of a GLM unchanged."""

    shapes = (DISPERSION,)

    @abstractmethod
    def start_shapes(self, y: Floats, eta: Eta, weight: Floats | None) -> list[float]:
        """The maximum-likelihood estimate, given the linear predictors."""

    def pseudo_start(self, y: Floats) -> Floats:
        return y

    def overdispersed(self, eta: Eta, times: float) -> tuple[Family, Eta]:
        return self, nudged(eta, [1], np.log(times))
