"""The Laplace approximation for models with smooths, which have many parameters and costly rows.

The start and the Hessian come from the quadratic approximation to the model. The search itself is
on the exact gradient.
"""

from dataclasses import replace

import numpy as np

from fishidx.base.arrays import Floats
from fishidx.base.errors import ModelError
from fishidx.models.solvers.gaussian import Working
from fishidx.models.solvers.laplace import Laplace, Mode
from fishidx.models.solvers.minimize import minimize
from fishidx.models.weights import guess_shape

_ROUNDS = 12
_CLOSE = 0.1  # in any linear predictor
_LEAST_SCALE = 0.02  # zero is a saddle, which a later round might not leave


class SmoothLaplace(Laplace):
    def _working(self, mode: Mode) -> Working:
        assert self.latent is not None
        curvature, weight = np.abs(mode.unit.curvature), self.cells.weight
        totals = weight * (curvature * (mode.eta - self.cells.offset) + mode.unit.score)
        return Working(self.matrix, self.latent, weight * curvature, totals)

    def warm_up(self, x: Floats) -> Floats:
        assert self.latent is not None
        beta, theta, family = self.split(x)
        offset, unbounded = self.cells.offset, np.full(len(theta), np.inf)
        mode = self.at(
            self.matrix.times(beta) + offset, self.u, self.latent.terms.at(theta), family
        )
        for _ in range(_ROUNDS):
            try:
                working, first = self._working(mode), np.maximum(np.abs(theta), _LEAST_SCALE)
                best = minimize(working, first, -unbounded, unbounded, 1e-2, lambda x: True).x
                found = working.profile(best)
            except (ModelError, np.linalg.LinAlgError):
                break
            if family.has_scale:
                family = guess_shape(
                    family, mode.eta[self.cells.of_row], self.response, self.weights
                )
            fixed, prior = self.matrix.times(found.beta) + offset, found.factor.prior
            new = self.at(fixed, found.u, prior, family)
            change = new.eta - mode.eta
            if self.cells.weight @ (
                new.unit.kernel - family.derivatives(mode.eta, self.cells.response).kernel
            ) < -len(self.u):
                break  # the approximation has overshot, so the exact search starts from before
            mode, beta, theta, self.u, self.factor = new, found.beta, best, found.u, found.factor
            if (
                np.sqrt(
                    np.average(change**2, weights=self.cells.weight * np.abs(new.unit.curvature))
                )
                < _CLOSE
            ):
                break
        return np.concatenate([beta, theta, family.shape])

    def hessian(self, x: Floats, gradient: Floats, exact: bool) -> Floats:
        if exact:
            return super().hessian(x, gradient, exact)
        theta, hessian = self.split(x)[1], np.zeros((len(x), len(x)))
        end = self.matrix.width + len(theta)
        working = self._working(self.mode)
        hessian[:end, :end], found = working.joint_hessian(theta), working.profile(theta)
        self.by_x = np.zeros((len(self.u), len(x)))
        self.by_x[:, : self.matrix.width] = found.factor.prior.scale[:, None] * found.by_beta
        return self.differences(x, gradient, hessian, np.arange(end, len(x)))

    def expected_block(self, size: int) -> Floats:
        """The fixed effects' block under Fisher's weights, which then stand for all errors."""
        assert self.latent is not None and self.factor is not None
        family = self.split(self.x)[2]
        scale = (
            np.exp(family.shape[0]) if family.has_scale else family.parameters.get("dispersion", 1)
        )
        unit = self.mode.unit._replace(curvature=family.information(self.mode.eta) / scale)
        self.mode = replace(self.mode, unit=unit)
        self.factor = self._factorise(self.latent.structure, self.mode, self.factor.prior)[0]
        return self.fixed_block(size)
