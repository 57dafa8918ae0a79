"""The errors of a fit with sampling weights, from the spread of the rows' own scores."""

from dataclasses import replace

import numpy as np

from fishidx.base.arrays import Floats, sum_by
from fishidx.models.families.family import Family
from fishidx.models.fit import Estimates
from fishidx.models.posterior import Parameters
from fishidx.models.setup import Setup
from fishidx.models.solvers.reading import describe


def with_sandwich(estimates: Estimates, setup: Setup) -> Estimates:
    """For fixed effects. Each squared score is divided by 1 less its row's leverage (HC2)."""
    sample, posterior, family = setup.design.sample, estimates.posterior, estimates.family
    assert posterior is not None and sample.weights is not None
    bread, matrix, cell = posterior.parameters.covariance, setup.matrix, setup.cells.of_row
    eta, weight, p = estimates.eta[cell], sample.weights.values, matrix.width
    scale = family.parameters.get("dispersion", estimates.dispersion)
    information = weight * family.information(eta) / scale
    y = sample.response if sample.shift is None else sample.response + sample.shift
    score = information * (y - family.mean(eta)) / family.mean_slope(eta)
    left = 1 - information * matrix.quadratic_forms(bread[:p, :p])[cell]
    # A row that decides a coefficient alone has no residual, so there the model's variance stands.
    squares = np.where(left > 0.01, score**2 / np.maximum(left, 0.01), weight * information)
    meat, n = np.zeros_like(bread), len(setup.cells.rows)
    meat[:p, :p] = matrix.gram(sum_by(cell, squares, n))
    if len(bread) > p:
        by_shape = weight * _shape_scores(family, eta, sample.response)
        meat[p:, :p] = [matrix.transpose_times(sum_by(cell, own * score, n)) for own in by_shape]
        meat[:p, p:], meat[p:, p:] = meat[p:, :p].T, by_shape @ by_shape.T
    posterior = replace(posterior, parameters=Parameters(bread @ meat @ bread))
    return describe(estimates, setup, posterior, np.zeros(0))


def _shape_scores(family: Family, eta: Floats, y: Floats) -> Floats:
    def loglik(change: Floats) -> Floats:
        moved = family.with_shape(family.shape + change)
        return moved.derivatives(eta, y).kernel + moved.constant(y)

    return np.array([loglik(own) - loglik(-own) for own in 1e-4 * np.eye(len(family.shape))]) / 2e-4
