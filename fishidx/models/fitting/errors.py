"""The covariance of a fit's estimates, from its Hessian or from the rows' own scores."""

from dataclasses import dataclass, replace

import numpy as np

from fishidx.base.arrays import Floats, Mask, sum_by
from fishidx.base.parallel import cached
from fishidx.models.covariance import Errors, Modes, Parameters
from fishidx.models.differences import Eta, derivative, take_rows, two_derivatives
from fishidx.models.fitting.laplace import Joint, Laplace, conditional_solve, merged
from fishidx.models.fitting.minimize import by_differences
from fishidx.models.likelihood import Latent, Likelihood
from fishidx.models.solvers.cholesky import SMALL_BLOCK
from fishidx.models.solvers.positive import invert_positive, is_positive_definite
from fishidx.models.terms.prior import Prior

# The fixed effects' Hessian is taken by differences up to this many patterns times coefficients,
# for a border of the latent coefficients that is at most this wide.
_MOST_WORK, _WIDEST_BORDER = 500_000, 300


def expected_errors(point: Laplace, is_separated: bool = False) -> Errors:
    """From the expected information."""
    likelihood, prior = point.likelihood, point.prior if point.latent else None
    information = likelihood.family.information(likelihood.y, point.eta)
    weights = likelihood.weight * information.reshape(point.unit.curvature.shape)
    return conditional_errors(likelihood, prior, weights, is_separated)


def conditional_errors(
    likelihood: Likelihood, prior: Prior | None, weights: Floats, is_separated: bool = False
) -> Errors:
    """Of the fixed and the latent coefficients, with the shapes and the variances as known."""
    latent, means = likelihood.latent, likelihood.means
    hessian, follow, modes = means.gram(weights), np.zeros((0, means.width)), None
    if latent and prior:
        cholesky = latent.factorise(latent.matrix.gram(weights), prior)
        cross = latent.matrix.cross(means, weights)
        follow = -conditional_solve(prior, cholesky, cross)
        modes = Modes(cholesky, prior.scale)
        hessian += cross.T @ follow
    if is_separated:  # the directions that run off have next to no information
        hessian += 1e-12 * np.diag(np.diag(hessian) + 1)
    places = np.arange(means.width)
    return Errors(Parameters(invert_positive(hessian)), places, places, follow, modes)


@dataclass(frozen=True)
class ObservedErrors:
    """From the whole Hessian of likelihoods that were fitted together."""

    optimum: Joint
    free: Mask  # the parameters whose error counts
    is_classical: bool  # where the latent coefficients follow the fixed effects alone

    def of(self, i: int) -> Errors:
        point, (parameters, counted) = self.optimum.points[i], self._inverse
        free = np.flatnonzero(counted[self.optimum.places[i]])
        places = (np.cumsum(counted) - 1)[self.optimum.places[i][free]]
        if point.latent is None:
            return Errors(parameters, free, places, np.zeros((0, len(free))), None)
        assert point.follow is not None
        follows = (free < point.likelihood.means.width) | (not self.is_classical)
        modes = Modes(point.cholesky, point.prior.scale)
        return Errors(parameters, free, places, point.follow[:, free] * follows, modes)

    @cached
    def _inverse(self) -> tuple[Parameters, Mask]:
        """A variance or a shape in which the likelihood is level is taken as known."""
        joint, counted = self.optimum, self.free.copy()
        pairs = list(zip(joint.points, joint.places, strict=True))
        hessian = joint.summed([_hessian(point, counted[at]) for point, at in pairs])
        is_fixed = [
            np.arange(len(point.x)) < point.likelihood.means.width for point in joint.points
        ]
        counted &= merged(is_fixed, joint.places) > 0
        others = np.flatnonzero(self.free & ~counted)
        if is_positive_definite(hessian[np.ix_(self.free, self.free)]):
            counted[others] = True
        for j in (
            others[np.argsort(-hessian.diagonal()[others])] if not counted[others].all() else ()
        ):
            counted[j] = True
            counted[j] = is_positive_definite(hessian[np.ix_(counted, counted)])
        return Parameters(invert_positive(hessian[np.ix_(counted, counted)])), counted


def _hessian(point: Laplace, free: Mask) -> Floats:
    hessian, latent, m = point.approximation.copy(), point.latent, point.likelihood.means.width
    if latent is None:
        return hessian
    n, columns = len(point.likelihood.weight), np.flatnonzero(free)
    is_light = latent.solver.n_border <= _WIDEST_BORDER and latent.solver.block_size <= SMALL_BLOCK
    if is_light and n * m <= _MOST_WORK:
        room = point.x - point.likelihood.bounds()[0]
        return by_differences(point, hessian, columns, n, 3e-3, np.minimum(room, 3e-3))
    hessian[:m, :m] += _determinant_block(point, latent)
    base = point.moved(point.x) if point.tolerance > 1e-5 else point
    return by_differences(base, hessian, columns[columns >= m], n * is_light)


def _determinant_block(point: Laplace, latent: Latent) -> Floats:
    """The share of log|F| / 2 in the fixed effects' Hessian, with no new factorisation.

    It is A'MA, where A is the derivative of the predictors as the modes follow. In the terms of
    `laplace.py`, a row's M is trace(W'' C - W' C W' C) / 2 - W' d. That leaves out what a row's
    weight does to the variances of other rows, which is small unless the groups are.
    """
    likelihood, c, means = point.likelihood, point.covariances, point.likelihood.means
    assert point.follow is not None
    first, second = two_derivatives(
        lambda eta: likelihood.derivatives(eta).curvature,
        point.eta,
        range(len(c)),
        point.unit.curvature,
        step=1e-2,
    )
    turned = np.einsum("abcn,cdn->abdn", first, c)
    rows = np.einsum("abcdn,cdn->abn", second, c) / 2
    rows -= likelihood.weight * np.einsum("acdn,bdcn->abn", turned, turned) / 2
    rows += np.einsum("cabn,cn->abn", first, latent.matrix.times(point.shift))
    rows *= likelihood.weight
    follow = point.follow[:, : means.width]
    mixed = latent.matrix.cross(means, rows).T @ follow
    between = follow.T @ latent.matrix.pattern.times(latent.matrix.gram(rows), follow)
    return means.gram(rows) + mixed + mixed.T + between


def sandwich_errors(errors: Errors, likelihood: Likelihood, eta: Eta, dispersion: float) -> Errors:
    """For fixed effects and sampling weights. Each squared score is divided by 1 less its row's
    leverage, which is HC2 of MacKinnon and White (1985)."""
    family = likelihood.family
    observations = likelihood.model.observations
    of_row = likelihood.patterns.of_row
    bread = errors.parameters.covariance
    (matrix,) = likelihood.means.matrices
    eta = take_rows(eta, of_row)
    y = observations.augmented
    weight = observations.weights
    p = matrix.width
    n = len(likelihood.weight)
    information = weight * family.information(y, eta)
    score = weight * family.derivatives(y, eta).score
    left = 1 - information * matrix.quadratic_forms(bread[:p, :p])[of_row]
    # A row that decides a coefficient alone has no residual, so there the model's variance stands.
    squares = np.where(
        left > 0.01, score**2 / np.maximum(left, 0.01), weight * information * dispersion
    )
    meat = np.zeros_like(bread)
    meat[:p, :p] = matrix.gram(sum_by(of_row, squares, n))
    shapes = [likelihood.estimated[j - p + 1] for j in errors.free[p:]]
    by_shape = [
        weight * derivative(lambda e: family.logpdf(observations.y, e), eta, k) for k in shapes
    ]
    for j, scores in enumerate(by_shape, p):
        meat[j, :p] = meat[:p, j] = matrix.transpose_times(sum_by(of_row, scores * score, n))
        meat[j, p:] = np.dot(by_shape, scores)
    return replace(errors, parameters=Parameters(bread @ meat @ bread))
