"""The random effects given the data: what a prediction that includes them needs for its error.

Their errors are correlated with those of the coefficients. An effect's error is split into the part
that follows the coefficients and a rest that is independent of them.
"""

import numpy as np

from fishidx.base.arrays import Floats
from fishidx.models.fit import Fit
from fishidx.models.latent.random_effects import Precision
from fishidx.models.solvers.mixed import groups_of


class Conditional:
    def __init__(self, fit: Fit) -> None:
        terms, groups = groups_of(fit.design, fit.cells, fit.formula)
        sd = {own.term: own.sd for own in fit.estimates.random}
        weights = fit.cells.weight * _curvature(fit)
        self.slices = dict(zip(terms, groups.slices, strict=True))
        self.precision = Precision(
            groups, groups.products(weights), np.array([sd[term] for term in terms])
        )
        self.level_sd = groups.per_level(self.precision.sd)
        scale = self.level_sd[:, None]
        cross = groups.cross_design(fit.design.matrix(fit.cells.rows), weights)
        self.by_beta = -scale * self.precision.solve(scale * cross)  # a row for each effect

    def variance(self, weights: Floats) -> float:
        """Of a weighted sum of the effects, were the coefficients known."""
        scaled = self.level_sd * weights
        return float(scaled @ self.precision.solve(scaled))


def _curvature(fit: Fit) -> Floats:
    curvature = fit.family.derivatives(fit.estimates.eta, fit.cells.response).curvature
    return curvature if fit.family.has_scale else curvature / fit.estimates.dispersion
