"""The Laplace approximation to minus the log-likelihood, and its exact gradient.

Let l be the rows' log density, W minus its Hessian in the linear predictors, u the conditional
modes, and F = P + s Z'WZ s. Then (Skaug and Fournier 2006)

    L = -l + u'Pu / 2 + log|F| / 2 - log|P| / 2.

log|F| / 2 depends on a row's predictors through W, with the derivative t = trace(W' C) / 2, where C
is the row's block of Z s F^-1 s Z'. The modes move with the parameters too. That is allowed for by
the adjoint a = F^-1 s Z' t, so that with d = Z s a the gradient in the predictors is
t - score - W d.

Without latent terms, L is -l.
"""

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from fishidx.base.arrays import Floats, Ints, Mask, sum_by
from fishidx.base.parallel import cached
from fishidx.models.differences import Eta, derivative
from fishidx.models.fitting.modes import ModeSearch
from fishidx.models.likelihood import Latent, Likelihood
from fishidx.models.solvers.cholesky import Cholesky
from fishidx.models.terms.prior import Prior

_RIDGE = 1e-3  # on a range or a correlation, which the data may say little about


class Guess(NamedTuple):
    """What a nearby point knows of the modes."""

    b: Floats | float = 0.0
    scale: Floats | float = 0.0
    tolerance: float = 1e-3
    cholesky: Cholesky | None = None  # if theta is nearly the same
    gram: Floats | None = None
    follow: Floats | None = None  # the derivatives of b in x


NO_GUESS = Guess()


class Laplace:
    """At one value of the parameters."""

    def __init__(self, likelihood: Likelihood, x: Floats, guess: Guess = NO_GUESS) -> None:
        self.likelihood, self.x, self.latent = likelihood, x, likelihood.latent
        self.tolerance, self.follow = guess.tolerance, guess.follow
        self.eta: Eta = likelihood.eta(x)
        if self.latent is None:
            self.unit = likelihood.derivatives(self.eta)
            self.value = -float(likelihood.weight @ self.unit.kernel)
        else:
            self._integrate(self.latent, guess)
        self.value -= float(np.sum(likelihood.weight * likelihood.constant(self.eta)))

    def _integrate(self, latent: Latent, guess: Guess) -> None:
        likelihood = self.likelihood
        self.prior = prior = Prior(latent.terms, self.x[likelihood.fixed.width :])
        u = guess.b / np.maximum(prior.scale, guess.scale / 2)  # a scale that falls takes b along
        search = ModeSearch(likelihood, latent, prior, self.eta)
        first = guess.cholesky
        if first is None and guess.gram is not None and latent.matrix.dense:
            first = latent.factorise(guess.gram, prior)  # with smooths, Z'WZ is the costly part
        self.mode, self.gram, self.cholesky, remainder = search.run(u, guess.tolerance, first)
        self.eta, self.unit, self.b = self.mode.eta, self.mode.unit, prior.scale * self.mode.u
        of_data = latent.scaled(latent.inverse(self.cholesky)[0], prior.scale)
        self.covariances = latent.matrix.covariances(of_data)
        t = prior.scale * latent.matrix.transpose_times(likelihood.weight * self._t())
        # The step that was left is allowed for, as a part of the adjoint.
        self.adjoint = self.cholesky.solve(t) - remainder
        gradient = prior.scale * self.mode.totals - prior.times(self.mode.u)
        self.value = (self.cholesky.log_determinant - prior.log_determinant) / 2 - self.mode.value
        self.value += float((t - gradient / 2) @ remainder)

    def _t(self) -> Floats:
        family, y, curvature = self.likelihood.family, self.likelihood.y, self.unit.curvature
        t = np.empty(self.unit.score.shape)
        plain = curvature[0, 0] if len(curvature) == 1 else curvature
        for k in range(len(t)):
            third = family.curvature_derivative(y, self.eta, k, plain).reshape(curvature.shape)
            t[k] = 0.5 * np.einsum("abn,abn->n", third, self.covariances)
        self.t = t
        return t

    @property
    def shift(self) -> Floats:
        """From the conditional modes of b to its conditional means, to second order."""
        return -self.prior.scale * self.adjoint

    @cached
    def gradient(self) -> Floats:
        likelihood, latent = self.likelihood, self.latent
        d = -latent.matrix.times(self.shift) if latent else None
        by_eta = -self.unit.score
        if d is not None:
            by_eta += self.__dict__.pop("t") - np.einsum("abn,bn->an", self.unit.curvature, d)
        by_eta *= likelihood.weight

        def of_shapes(eta: Eta) -> Floats:
            kernel, score, curvature = likelihood.derivatives(eta)
            value = -kernel - likelihood.constant(eta)
            if d is not None:
                value += 0.5 * np.einsum("abn,abn->n", curvature, self.covariances)
                value += np.einsum("an,an->n", score, d)
            return likelihood.weight * value

        shapes = likelihood.estimated[len(by_eta) :]
        by_shape = [derivative(of_shapes, self.eta, k, 3e-4) for k in shapes]
        by_x = likelihood.fixed.transpose_times([*by_eta, *by_shape])
        return np.r_[by_x, self._by_theta(latent, by_eta)] if latent else by_x

    def _by_theta(self, latent: Latent, by_eta: Floats) -> Floats:
        prior, u, adjoint = self.prior, self.mode.u, self.adjoint
        inverse, (rows, columns, _) = latent.inverse(self.cholesky)[1], latent.terms.pattern
        by_scale = u * latent.matrix.transpose_times(by_eta) + adjoint * self.mode.totals
        by_scale += prior.shrinkage(inverse) / prior.scale
        by_entry = inverse + (u - adjoint)[rows] * u[columns] - u[rows] * adjoint[columns]
        return prior.gradient(by_scale, by_entry)

    def moved(self, x: Floats) -> "Laplace":
        if self.latent is None:
            return Laplace(self.likelihood, x)
        change, p = x - self.x, self.likelihood.fixed.width
        b = self.b if self.follow is None else self.b + self.follow @ np.clip(change, -1, 1)
        tolerance = float(np.clip(1e-3 * np.abs(change).max(), 1e-8, 1e-3))
        cholesky = self.cholesky if np.abs(change[p:]).max(initial=0) < 0.1 else None
        guess = Guess(b, self.prior.scale, tolerance, cholesky, self.gram, self.follow)
        return Laplace(self.likelihood, x, guess)

    def unidentified(self) -> Mask:
        none = np.zeros(self.likelihood.fixed.width, dtype=bool)
        return np.r_[none, self.latent.terms.unidentified(self.prior.x)] if self.latent else none

    def hessian(self) -> Floats:
        return self.approximation

    @cached
    def approximation(self) -> Floats:
        """The Hessian without the curvature of log|F|, and with the average information for theta.

        It is exact where there are no latent terms.
        """
        likelihood, latent = self.likelihood, self.latent
        weights = likelihood.curvatures(self.eta, self.unit)
        if latent is None:
            return likelihood.fixed.gram(weights)
        p, m = likelihood.fixed.width, likelihood.means.width
        cross = latent.matrix.cross(likelihood.fixed, weights)
        by_fixed = -conditional_solve(self.prior, self.cholesky, cross)
        by_theta, information = average_information(
            latent, self.prior, self.cholesky, self.gram, self.mode.totals
        )
        self.follow = np.hstack([by_fixed, by_theta])
        top = cross.T @ self.follow
        top[m:, m:] /= 2  # as in the average information: log|F| takes back half, for a variance
        top[:, :p] += likelihood.fixed.gram(weights)
        corner = for_search(information, self.prior, self.gradient[p:])
        return np.block([[top], [top[:, p:].T, corner]])


def conditional_solve(prior: Prior, cholesky: Cholesky, right: Floats) -> Floats:
    """s F^-1 s right, where s F^-1 s is the conditional covariance of b."""
    return prior.scale[:, None] * cholesky.solve(prior.scale[:, None] * right)


def average_information(
    latent: Latent, prior: Prior, cholesky: Cholesky, gram: Floats, totals: Floats
) -> tuple[Floats, Floats]:
    """The derivatives of b in theta, and the average of theta's observed and expected information.

    With G the covariance of b and g = G' Z' score, they are (I + G Z'WZ)^-1 g, and half of that
    times g' Z'WZ (Gilmour, Thompson and Cullis 1995). Neither needs a new factorisation.
    """
    directions = prior.directions(totals)
    products = latent.matrix.pattern.times(gram, directions)
    follow = directions - conditional_solve(prior, cholesky, products)
    return follow, products.T @ follow / 2


def for_search(information: Floats, prior: Prior, gradient: Floats) -> Floats:
    """With half the gradient on its diagonal, a Newton step in a log variance lands close to the
    optimum even from far away."""
    added = np.where(prior.terms.is_sd, np.maximum(gradient, -information.diagonal()) / 2, _RIDGE)
    return information + np.diag(added + 1e-12)


def merged(pieces: Sequence[Floats], places: Sequence[Ints]) -> Floats:
    whole = np.empty((*pieces[0].shape[:-1], max(map(max, places)) + 1))
    for piece, at in zip(pieces, places, strict=True):
        whole[..., at] = piece
    return whole


class Joint:
    """The sum of likelihoods that share some parameters. `places` are each one's in the whole x."""

    def __init__(self, points: Sequence[Laplace], places: Sequence[Ints]) -> None:
        self.points, self.places = points, places
        self.x = merged([point.x for point in points], places)
        self.value = sum(point.value for point in points)

    def summed(self, hessians: Sequence[Floats]) -> Floats:
        total = np.zeros((len(self.x), len(self.x)))
        for hessian, at in zip(hessians, self.places, strict=True):
            total[np.ix_(at, at)] += hessian
        return total

    @cached
    def gradient(self) -> Floats:
        gradients = np.concatenate([point.gradient for point in self.points])
        return sum_by(np.concatenate(self.places), gradients, len(self.x))

    def moved(self, x: Floats) -> "Joint":
        pairs = zip(self.points, self.places, strict=True)
        return Joint([point.moved(x[at]) for point, at in pairs], self.places)

    def hessian(self) -> Floats:
        return self.summed([point.hessian() for point in self.points])

    def unidentified(self) -> Mask:
        used = np.concatenate([~point.unidentified() for point in self.points])
        return sum_by(np.concatenate(self.places), used, len(self.x)) == 0
