"""The binomial or beta-binomial likelihood of the new vessel's share, row by row."""

from dataclasses import replace
from functools import cached_property

import numpy as np
from scipy import special

from fishidx.base.arrays import Floats
from fishidx.calibration.estimators.likelihood import Likelihood
from fishidx.calibration.pairs import Rows
from fishidx.models.families.binomial import Logit

_STEP = 1e-3  # of central differences, which stand in for the third derivatives


class RowShares:
    """`eta` is each row's logit without its offset. A log phi of infinity is the binomial."""

    def __init__(self, rows: Rows) -> None:
        self.rows, self.total = rows, rows.old + rows.new
        self.offset = 0.0 if rows.offset is None else rows.offset
        ways = [special.gammaln(counts + 1).sum() for counts in (self.total, rows.old, rows.new)]
        self.constant = ways[0] - ways[1] - ways[2]

    @cached_property
    def _likelihood(self) -> Likelihood:
        """With each row as a data set of its own."""
        n, one = len(self.total), np.zeros(len(self.total), dtype=np.intp)
        rows = replace(self.rows, n_sets=n, set=np.arange(n))
        return Likelihood.of(rows, one, np.ones((1, 1)), one, 1)

    def _derivatives(self, eta: Floats, log_phi: float) -> tuple[Floats, Floats]:
        return self._likelihood.derivatives(np.column_stack([eta, np.full(len(eta), log_phi)]))

    def at(self, eta: Floats, log_phi: float) -> tuple[float, Floats, Floats]:
        """The log-likelihood, and each row's score and curvature."""
        if np.isinf(log_phi):
            kernel, score, curvature = Logit().derivatives(
                self.rows.new / self.total, [eta + self.offset]
            )
            return self.total @ kernel + self.constant, self.total * score, self.total * curvature
        loglik = self._likelihood.value(np.column_stack([eta, np.full(len(eta), log_phi)]))
        gradient, information = self._derivatives(eta, log_phi)
        return loglik.sum(), gradient[:, 0], information[:, 0, 0]

    def curvature_slope(self, eta: Floats, log_phi: float, curvature: Floats) -> Floats:
        if np.isinf(log_phi):
            return curvature * np.tanh(-0.5 * (eta + self.offset))
        up, down = (self._derivatives(eta + step, log_phi)[1] for step in (_STEP, -_STEP))
        return (up - down)[:, 0, 0] / (2 * _STEP)

    def phi_slopes(self, eta: Floats, log_phi: float) -> tuple[float, Floats, Floats]:
        """Those of the three results of `at`, in log phi."""
        (slope_up, up), (slope_down, down) = (
            self._derivatives(eta, log_phi + step) for step in (_STEP, -_STEP)
        )
        return (
            (slope_up + slope_down)[:, 1].sum() / 2,
            -(up + down)[:, 0, 1] / 2,
            (up - down)[:, 0, 0] / (2 * _STEP),
        )
