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
_NEAR = 0.2  # a mean step after which the weights follow the fit
_LEAST_DAMPING = 1e-3
_LEAST_WEIGHT = 1e-12


class Settled(NamedTuple):
    likelihood: Likelihood  # with the last weights in any compound symmetry
    eta: Floats
    point: Reml  # the last linear model
    iterations: int


def predictor_of(likelihood: Likelihood, b: Floats) -> Floats:
    """A restricted likelihood's linear predictor, which compound symmetry is no part of."""
    assert likelihood.latent is not None
    terms, b = likelihood.latent.terms, b.copy()
    for term, at in zip(terms.terms, terms.slices, strict=True):
        b[at] *= not isinstance(term, CompoundSymmetry)
    return likelihood.offsets[0] + likelihood.latent.matrix.times(b)[0]


def settle(likelihood: Likelihood, x: Floats, method: Method, eta: Floats | None = None) -> Settled:
    """With no `eta` it starts from the data, since a fit without the random effects can be too far
    off. The weights then follow the responses at first, which compound symmetry would take for a
    signal. So that is held at zero until the steps are short."""
    is_far, eta = eta is None, _from_data(likelihood) if eta is None else eta
    damping, last, within = np.ones(len(eta)), np.zeros(len(eta)), squares_within(likelihood)
    for iteration in range(1, _MAX_ITERATIONS + 1):
        likelihood, products = linearised(likelihood, eta, within, method)
        terms = products.latent.terms
        bounds = terms.bounds.T.copy()
        for term, numbers in zip(terms.terms, terms.numbers, strict=True):
            bounds[:, numbers] *= not (is_far and isinstance(term, CompoundSymmetry))
        point = minimize(Reml(products, np.clip(x, *bounds)), bounds, method.tolerance)[0]
        x, step = point.x, predictor_of(likelihood, point.b) - eta
        if (size := np.abs(step).max()) < 0.02 * method.tolerance**0.5 and not is_far:
            return Settled(likelihood, eta + step, point, iteration)
        if not np.isfinite(size):
            break
        # Row by row, since often only a level with next to no catch overshoots.
        turns_back = (step * last < 0) & (np.abs(step) > np.maximum(0.7 * np.abs(last), size / 4))
        damping = np.clip(damping * np.where(turns_back, 0.5, 1.2), _LEAST_DAMPING, 1)
        eta, last = eta + damping * np.clip(step, -_LONGEST_STEP, _LONGEST_STEP), step
        is_far &= np.mean(np.abs(step)) > _NEAR
    raise ModelError(f"the pseudo-likelihood did not settle in {iteration} iterations")


def _from_data(likelihood: Likelihood) -> Floats:
    means = likelihood.family.pseudo_start(likelihood.y)
    assert means is not None
    return likelihood.family.link(means)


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
