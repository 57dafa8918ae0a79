"""Restricted pseudo-likelihood (Wolfinger and O'Connell 1993), as SAS's GLIMMIX has it.

With mu the mean at the linear predictor eta, and V the family's variance function, the response

    z = eta - offset + (y - mu) / mu'        with the weight  w = mu'^2 / V(mu)

is fitted by REML as a linear mixed model. Its fixed and random effects give a new eta, and so on
until that settles.
"""

from typing import NamedTuple

import numpy as np

from fishidx.base.arrays import Floats, sum_by
from fishidx.base.errors import ModelError
from fishidx.models.fitting.minimize import minimize
from fishidx.models.fitting.reml import CrossProducts, Reml
from fishidx.models.likelihood import Likelihood
from fishidx.models.model import Method
from fishidx.models.terms.repeated import CompoundSymmetry

_MAX_ITERATIONS = 200
_LONGEST_STEP = 3.0  # of any row's linear predictor
_LEAST_DAMPING = 1 / 64
_LEAST_WEIGHT = 1e-12


class Settled(NamedTuple):
    likelihood: Likelihood  # with the last weights in any compound symmetry
    eta: Floats
    point: Reml  # the last linear model
    iterations: int


def first_predictor(likelihood: Likelihood) -> Floats:
    """From the data themselves, since a fit without the random effects can be too far off."""
    means = likelihood.family.pseudo_start(likelihood.y)
    assert means is not None
    return likelihood.family.link(means)


def predictor_of(likelihood: Likelihood, b: Floats) -> Floats:
    """A restricted likelihood's linear predictor, which compound symmetry is no part of."""
    assert likelihood.latent is not None
    terms, b = likelihood.latent.terms, b.copy()
    for term, at in zip(terms.terms, terms.slices, strict=True):
        b[at] *= not isinstance(term, CompoundSymmetry)
    return likelihood.offsets[0] + likelihood.latent.matrix.times(b)[0]


def settle(likelihood: Likelihood, eta: Floats, x: Floats, method: Method) -> Settled:
    """The steps are shortened whenever one turns back on the last without being much smaller."""
    damping, last, within = 1.0, np.zeros(len(eta)), squares_within(likelihood)
    for iteration in range(1, _MAX_ITERATIONS + 1):
        likelihood, products = linearised(likelihood, eta, within, method)
        bounds = products.latent.terms.bounds.T
        point = minimize(Reml(products, x), bounds, method.tolerance)[0]
        x, step = point.x, predictor_of(likelihood, point.b) - eta
        if (size := np.abs(step).max()) < 0.02 * method.tolerance**0.5:
            return Settled(likelihood, eta + step, point, iteration)
        if step @ last < 0 and step @ step > 0.5 * last @ last:
            damping = max(damping / 2, _LEAST_DAMPING)
        elif step @ last > 0:
            damping = min(1.25 * damping, 1.0)
        eta, last = eta + damping * np.clip(step, -_LONGEST_STEP, _LONGEST_STEP), step
        if not np.isfinite(size):
            break
    raise ModelError(f"the pseudo-likelihood did not settle in {iteration} iterations")


def squares_within(likelihood: Likelihood) -> Floats:
    """Each pattern's sum of squares of the responses about their mean."""
    of_row, y = likelihood.patterns.of_row, likelihood.model.observations.augmented
    return sum_by(of_row, (y - likelihood.y[of_row]) ** 2, len(likelihood.y))


def linearised(
    likelihood: Likelihood, eta: Floats, within: Floats, method: Method
) -> tuple[Likelihood, CrossProducts]:
    """The linear model of z. A dispersion stands at its offset, since REML estimates the rest."""
    family, n, at = likelihood.family, likelihood.patterns.weight, [eta, *likelihood.offsets[1:]]
    weights = np.maximum(family.information(likelihood.y, at), _LEAST_WEIGHT)
    z = eta - likelihood.offsets[0] + family.derivatives(likelihood.y, at).score / weights
    if any(isinstance(term, CompoundSymmetry) for _, term in likelihood.terms):
        terms = [
            (k, term.with_weights(weights) if isinstance(term, CompoundSymmetry) else term)
            for k, term in likelihood.terms
        ]
        likelihood = likelihood.changed(terms=terms)
    squares = float(np.sum(within / np.maximum(family.variance(at), _LEAST_WEIGHT)))
    products = CrossProducts.of_means(likelihood, n * weights, z, squares)
    scale = None if method.pearson or family.shapes else 1.0
    return likelihood, products._replace(log_weights=float(n @ np.log(weights)), variance=scale)
