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

    @classmethod
    def of(cls, likelihood: Likelihood) -> "CrossProducts":
        latent = likelihood.latent
        observations = likelihood.model.observations
        weight = likelihood.weight
        assert latent is not None
        y = observations.y - observations.offsets[0]
        mean, df = float(y.mean()), len(y) - latent.terms.terms[-1].size
        totals = weight * (likelihood.y - likelihood.offsets[0] - mean)
        zz, zy = latent.matrix.gram(weight[None, None]), latent.matrix.transpose_times(totals[None])
        return cls(latent, zz, zy, float(np.sum((y - mean) ** 2)), df, mean)


class Reml:
    """At one value of the latent terms' parameters."""

    def __init__(self, products: CrossProducts, x: Floats) -> None:
        self.products, self.x, latent, df = products, x, products.latent, products.df
        self.prior = prior = Prior(latent.terms, x)
        self.cholesky = latent.factorise(products.zz, prior)
        u = self.cholesky.solve(prior.scale * products.zy)
        self.centred = prior.scale * u
        self.variance = (products.yy - self.centred @ products.zy) / df
        if not self.variance > 1e-12 * products.yy / df:
            raise ModelError("the random effects fit every row exactly")
        determinants = self.cholesky.log_determinant - prior.log_determinant
        p = latent.terms.terms[-1].size  # the flat prior has already taken its share of 2 pi
        residual = df * (1 + np.log(2 * np.pi * self.variance))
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

    def moved(self, x: Floats) -> "Reml":
        return Reml(self.products, x)

    def unidentified(self) -> Mask:
        return self.prior.terms.unidentified(self.x)

    def hessian(self) -> Floats:
        latent, zz, zy, _, df, _ = self.products
        totals = (zy - latent.matrix.pattern.times(zz, self.centred)) / self.variance**0.5
        information = average_information(latent, self.prior, self.cholesky, zz, totals)[1]
        with_variance = totals @ self.prior.directions(totals) / 2
        information -= np.outer(with_variance, with_variance) / (df / 2)
        return for_search(information, self.prior, self.gradient)
