"""The conditional modes of the latent coefficients, given all the parameters."""

from dataclasses import dataclass
from typing import NamedTuple

import numpy as np

from fishidx.base.arrays import Floats
from fishidx.base.errors import ModelError
from fishidx.models.differences import Eta
from fishidx.models.families.family import Derivatives
from fishidx.models.likelihood import Latent, Likelihood
from fishidx.models.solvers.cholesky import Cholesky
from fishidx.models.terms.prior import Prior


class Conditional(NamedTuple):
    """The model at one value of u."""

    u: Floats
    eta: Eta
    unit: Derivatives  # for one row of each pattern
    totals: Floats  # Z' score
    value: float  # the log density of the catches and of u, without the constants


class Mode(NamedTuple):
    at: Conditional
    gram: Floats  # Z'WZ
    cholesky: Cholesky  # of F
    remainder: Floats  # the Newton step that is still left


@dataclass(frozen=True)
class ModeSearch:
    likelihood: Likelihood
    latent: Latent
    prior: Prior
    fixed: Eta

    def run(self, u: Floats, tolerance: float, cholesky: Cholesky | None) -> Mode:
        """Newton's method, in which a factorisation is used again for as long as it serves."""
        here, gram, last, scale = self._at(u), None, np.inf, self.prior.scale
        for _ in range(200):
            if cholesky is None:
                cholesky, gram = self._factorise(here)
            step = cholesky.solve(scale * here.totals - self.prior.times(here.u))
            size = np.abs(step * np.maximum(scale, 1)).max()
            if size < tolerance and gram is not None:
                return Mode(here, gram, cholesky, step)
            if gram is None and last > 0 and (size < tolerance or size > 0.1 * last):
                cholesky, last = None, 0.0
            else:
                here, gram, last = self._improve(here, step), None, size
        raise ModelError("the random effects did not converge")

    def _at(self, u: Floats) -> Conditional:
        matrix, weight = self.latent.matrix, self.likelihood.weight
        predictors = matrix.times(self.prior.scale * u)
        for values, fixed in zip(predictors, self.fixed, strict=False):
            values += fixed
        eta = [*predictors, *self.fixed[len(predictors) :]]
        unit = self.likelihood.derivatives(eta)
        value = float(weight @ unit.kernel - 0.5 * u @ self.prior.times(u))
        return Conditional(u, eta, unit, matrix.transpose_times(weight * unit.score), value)

    def _factorise(self, here: Conditional) -> tuple[Cholesky, Floats | None]:
        """F, and Z'WZ if that is exact. Far from the mode a likelihood need not be concave."""
        weights = self.likelihood.weight * here.unit.curvature
        gram = self.latent.matrix.gram(weights)
        try:
            return self.latent.factorise(gram, self.prior), gram
        except np.linalg.LinAlgError:
            dominant = np.eye(len(weights))[:, :, None] * np.abs(weights).sum(axis=1)
            return self.latent.factorise(self.latent.matrix.gram(dominant), self.prior), None

    def _improve(self, here: Conditional, step: Floats) -> Conditional:
        for _ in range(50):
            trial = self._at(here.u + step)
            if trial.value >= here.value - 1e-12 * (1 + abs(here.value)):
                return trial
            step = step / 2
        raise ModelError("the random effects did not converge")
