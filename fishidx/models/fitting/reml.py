"""REML for a linear mixed model, from cross-products that are formed once.

An evaluation then costs the same however many rows there are. The fixed effects count among the
latent coefficients, the SDs are relative to the residual one, and that is profiled out:

    L = (log|F| - log|P| + df (1 + log(2 pi sigma2))) / 2,    sigma2 = (y'Wy - b'Z'Wy) / df

(Bates et al. 2015, equation 41). `Laplace` gives the same for a restricted likelihood, row by row.
"""

from typing import NamedTuple

import numpy as np

from fishidx.base.arrays import Floats, Mask
from fishidx.base.errors import ModelError
from fishidx.models.covariance import Modes
from fishidx.models.fitting.laplace import average_information, for_search
from fishidx.models.likelihood import Latent, Likelihood
from fishidx.models.terms.prior import Prior


class CrossProducts(NamedTuple):
    latent: Latent
    zz: Floats
    zy: Floats
    yy: float
    df: float
    mean: float  # taken out of y, against rounding
    log_weights: float = 0.0  # their sum over the rows
    variance: float | None = None  # the residual one, where it is not estimated

    @classmethod
    def of(cls, likelihood: Likelihood) -> "CrossProducts":
        """Of a normal response with one variance."""
        observations, means = likelihood.model.observations, likelihood.y - likelihood.offsets[0]
        within = np.sum((observations.y - likelihood.y[likelihood.patterns.of_row]) ** 2)
        return cls.of_means(likelihood, likelihood.weight, means, float(within))

    @classmethod
    def of_means(
        cls, likelihood: Likelihood, weight: Floats, means: Floats, within: float
    ) -> "CrossProducts":
        """From each pattern's total weight and mean response, and the weighted sum of squares
        within the patterns."""
        latent, observations = likelihood.latent, likelihood.model.observations
        assert latent is not None
        mean = float(np.average(means, weights=weight))
        df = len(observations) - observations.pseudo_df - latent.terms.terms[-1].size
        totals = weight * (means - mean)
        zz, zy = latent.matrix.gram(weight[None, None]), latent.matrix.transpose_times(totals[None])
        return cls(latent, zz, zy, float(totals @ (means - mean)) + within, df, mean)


class Reml:
    """At one value of the latent terms' parameters."""

    def __init__(self, products: CrossProducts, x: Floats) -> None:
        self.products, self.x, latent, df = products, x, products.latent, products.df
        self.prior = prior = Prior(latent.terms, x)
        self.cholesky = latent.factorise(products.zz, prior)
        u = self.cholesky.solve(prior.scale * products.zy)
        self.centred = prior.scale * u
        squares = products.yy - self.centred @ products.zy
        self.variance = products.variance or squares / df
        if not self.variance > 1e-12 * products.yy / df:
            raise ModelError("the random effects fit every row exactly")
        determinants = self.cholesky.log_determinant - prior.log_determinant - products.log_weights
        p = latent.terms.terms[-1].size  # the flat prior has already taken its share of 2 pi
        residual = squares / self.variance + df * np.log(2 * np.pi * self.variance)
        self.value = (determinants + p * np.log(2 * np.pi) + residual) / 2
        inverse, (rows, columns, _) = latent.inverse(self.cholesky)[1], latent.terms.pattern
        by_scale = (prior.shrinkage(inverse) - u * prior.times(u) / self.variance) / prior.scale
        self.gradient = prior.gradient(by_scale, inverse + u[rows] * u[columns] / self.variance)

    @property
    def b(self) -> Floats:
        """The intercept is the first of the fixed effects, which come last."""
        b = self.centred.copy()
        b[self.prior.terms.slices[-1].start] += self.products.mean
        return b

    @property
    def modes(self) -> Modes:
        return Modes(self.cholesky, self.prior.scale * self.variance**0.5)

    @property
    def theta(self) -> Floats:
        return self.prior.terms.values(self.x, self.variance**0.5)

    def moved(self, x: Floats) -> "Reml":
        return Reml(self.products, x)

    def unidentified(self) -> Mask:
        return self.prior.terms.unidentified(self.x)

    def hessian(self) -> Floats:
        latent, zz, zy, _, df, *_ = self.products
        totals = (zy - latent.matrix.pattern.times(zz, self.centred)) / self.variance**0.5
        information = average_information(latent, self.prior, self.cholesky, zz, totals)[1]
        if self.products.variance is None:
            with_variance = totals @ self.prior.directions(totals) / 2
            information -= np.outer(with_variance, with_variance) / (df / 2)
        return for_search(information, self.prior, self.gradient)
