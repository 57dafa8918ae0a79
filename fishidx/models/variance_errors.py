"""What follows from the error of a linear mixed model's variances: their own standard errors, and
Satterthwaite's degrees of freedom. For a pseudo-likelihood the model is its last linear one.

REML has profiled out the residual variance. So its log is that of the profile, plus an error of its
own with the variance 2 / df.
"""

from collections.abc import Callable

import numpy as np

from fishidx.base.arrays import Floats, quadratic_forms, ratio
from fishidx.base.parallel import cached
from fishidx.models.fit import Fit, FittedPredictor
from fishidx.models.fitting import pseudo
from fishidx.models.fitting.minimize import free_parameters
from fishidx.models.fitting.reml import Reml
from fishidx.models.solvers.positive import made_positive

_STEP = 1e-3


def pseudo_loglik(fit: Fit) -> tuple[float, int]:
    """The restricted log-likelihood of the linear model, and its number of covariance parameters.

    As in SAS, a variance that is estimated at zero is not counted.
    """
    point = fit.linear
    if point is None:  # with no latent term, the fit has needed no REML
        likelihood = fit.likelihood.restricted()
        within = pseudo.squares_within(likelihood)
        products = pseudo.linearised(likelihood, fit.pattern_eta[0], within, fit.method)[1]
        point = Reml(products, np.zeros(0))
    k = np.count_nonzero(point.theta) + (point.products.variance is None)
    return fit.likelihood.layouts[0].log_units - float(point.value), int(k)


class VarianceErrors:
    """From the observed information. A parameter at a bound is taken as known."""

    def __init__(self, predictor: FittedPredictor, point: Reml) -> None:
        self.predictor, self.point = predictor, point
        lower, upper = bounds = point.prior.terms.bounds.T
        free = np.flatnonzero(free_parameters(point, bounds) & (point.x > lower))
        steps = np.eye(len(point.x))[free] * _STEP
        above, below = np.minimum(point.x + steps, upper), np.maximum(point.x - steps, lower)
        self.pairs = list(zip(map(point.moved, above), map(point.moved, below), strict=True))
        hessian = self._derivatives(lambda moved: moved.gradient[free])
        self.covariance = hessian = hessian.reshape(len(free), len(free))
        if len(free):
            self.covariance = np.linalg.pinv(made_positive((hessian + hessian.T) / 2))
        self.of_scale = 2 / point.products.df * (point.products.variance is None)

    def _derivatives(self, function: Callable[[Reml], Floats]) -> Floats:
        return np.array([(function(a) - function(b)) / np.sum(a.x - b.x) for a, b in self.pairs])

    def _variances(self, values: Floats, derivatives: Floats) -> Floats:
        """Of quantities that are in proportion to the residual variance."""
        derivatives = derivatives.reshape(len(self.pairs), len(values))
        return quadratic_forms(derivatives.T, self.covariance) + values**2 * self.of_scale

    def standard_errors(self, variances: Callable[[Reml], Floats]) -> Floats:
        return np.sqrt(self._variances(variances(self.point), self._derivatives(variances)))

    @cached
    def _of_coefficients(self) -> tuple[Floats, Floats]:
        """Their covariance, and its derivatives."""
        by_b = self.predictor.partial_derivatives(np.eye(self.predictor.design.width))[1]

        def covariance(point: Reml) -> Floats:
            return by_b @ point.modes.times(by_b.T)

        own = covariance(self.point)
        return own, self._derivatives(covariance).reshape(-1, *own.shape)

    def df(self, rows: Floats) -> Floats:
        """Of each row times the coefficients: 2 v^2 / var(v), where v is its variance."""
        covariance, derivatives = self._of_coefficients
        v = np.sum(rows @ covariance * rows, axis=1)
        spread = self._variances(v, np.sum(rows @ derivatives * rows, axis=2))
        return np.fmin(ratio(2 * v**2, spread), self.predictor.df_residual)

    def joint_df(self, rows: Floats) -> float:
        """Of an F test of all these rows, from those of its independent contrasts. F then has the
        mean that their t statistics give it (Fai and Cornelius 1996)."""
        contrasts = np.linalg.eigh(rows @ self._of_coefficients[0] @ rows.T)[1].T @ rows
        each = self.df(contrasts)
        if len(each) == 1 or each.min() <= 2:
            return float(each[0]) if len(each) == 1 else 2.0
        mean = np.sum(each / (each - 2))
        return float(2 * mean / (mean - len(each)))
