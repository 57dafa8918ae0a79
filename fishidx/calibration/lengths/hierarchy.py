"""The marginal likelihood of a mean curve and a curve for each station (Miller 2013).

The logit of a row is eta = its offset + X beta + G w. w holds u, the penalised coefficients of a
smooth, and each station's v. They are standard normal, and each column of G has a standard
deviation as its scale. With l the rows' log-likelihood, W minus its second derivative in eta, and
F = I + G'WG at the mode of w, Laplace's approximation to minus the log-likelihood is

    L = -l + w'w / 2 + log|F| / 2.

log|F| / 2 has the derivative t = W' diag(G F^-1 G') / 2 in eta. The adjoint a = F^-1 G' t allows
for the movement of the mode, so that the gradient of L in eta is t - score - W G a.

`models/fitting/laplace.py` computes the same for any design. Here every station has the same
columns at each length, so G'WG is one matrix product, and a resample is fitted up to twice as fast.
"""

from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np
from scipy import special

from fishidx.base.arrays import Floats, Ints
from fishidx.base.errors import ModelError
from fishidx.calibration.estimators.likelihood import ShareLikelihood
from fishidx.calibration.pairs import Rows
from fishidx.models.families.binomial import Logit

_MAX_ITERATIONS = 60
_STEP = 1e-3  # of central differences, which stand in for the third derivatives
# l - w'w / 2, and each row's logit, score and curvature.
_AtModes = tuple[float, Floats, Floats, Floats]


class RowShares:
    """`eta` is each row's logit without its offset. A log phi of infinity is the binomial."""

    def __init__(self, rows: Rows) -> None:
        self.rows, self.total = rows, rows.old + rows.new
        self.offset = 0.0 if rows.offset is None else rows.offset
        ways = [special.gammaln(counts + 1).sum() for counts in (self.total, rows.old, rows.new)]
        self.constant = ways[0] - ways[1] - ways[2]

    @cached_property
    def _likelihood(self) -> ShareLikelihood:
        """With each row as a data set of its own."""
        n = len(self.total)
        return ShareLikelihood.without_covariates(replace(self.rows, n_sets=n, set=np.arange(n)))

    def _derivatives(self, eta: Floats, log_phi: float) -> tuple[Floats, Floats]:
        return self._likelihood.derivatives(np.column_stack([eta, np.full(len(eta), log_phi)]))

    def at(self, eta: Floats, log_phi: float) -> tuple[float, Floats, Floats]:
        """The log-likelihood, and each row's score and curvature."""
        if np.isinf(log_phi):
            share = self.rows.new / self.total
            kernel, score, curvature = Logit().derivatives(share, [eta + self.offset])
            return self.total @ kernel + self.constant, self.total * score, self.total * curvature
        loglik = self._likelihood.value(np.column_stack([eta, np.full(len(eta), log_phi)]))
        gradient, information = self._derivatives(eta, log_phi)
        return loglik.sum(), gradient[:, 0], information[:, 0, 0]

    def curvature_derivative(self, eta: Floats, log_phi: float, curvature: Floats) -> Floats:
        if np.isinf(log_phi):
            return curvature * np.tanh(-0.5 * (eta + self.offset))
        up, down = (self._derivatives(eta + step, log_phi)[1] for step in (_STEP, -_STEP))
        return (up - down)[:, 0, 0] / (2 * _STEP)

    def phi_derivatives(self, eta: Floats, log_phi: float) -> tuple[float, Floats, Floats]:
        """Those of the three results of `at`, in log phi."""
        gradient_up, up = self._derivatives(eta, log_phi + _STEP)
        gradient_down, down = self._derivatives(eta, log_phi - _STEP)
        of_loglik = (gradient_up + gradient_down)[:, 1].sum() / 2
        return of_loglik, -(up + down)[:, 0, 1] / 2, (up - down)[:, 0, 0] / (2 * _STEP)


@dataclass(frozen=True)
class CurveDesign:
    """Columns at each length. The parameters are beta, the scales, and then log phi if any."""

    fixed: Floats
    latent: Floats  # G without its scales: the columns of u, and then those of v
    n_shared: int  # the columns of u
    scale_of: Ints  # for each latent column, the number of its scale

    @property
    def scales(self) -> slice:
        return slice(p := self.fixed.shape[1], p + int(self.scale_of.max(initial=-1)) + 1)

    def scale(self, x: Floats) -> Floats:
        return x[self.scales][self.scale_of]

    @cached_property
    def products(self) -> Floats:
        """Of each pair of latent columns."""
        return np.einsum("li,lj->lij", self.latent, self.latent).reshape(len(self.latent), -1)


class _Blocks:
    """F, with each station's v eliminated by its Schur complement. `grams` is G'WG by station."""

    def __init__(self, grams: Floats, r: int) -> None:
        station_blocks = grams[:, r:, r:] + np.eye(grams.shape[1] - r)
        roots = [np.linalg.cholesky(station_blocks)]
        self.r, self.within = r, np.linalg.inv(station_blocks)
        self.gain = self.within @ grams[:, r:, :r]
        shared = np.eye(r) + (grams[:, :r, :r] - grams[:, :r, r:] @ self.gain).sum(axis=0)
        roots.append(np.linalg.cholesky(shared))
        self.shared = np.linalg.inv(shared)
        self.half_log_determinant = sum(np.log(np.einsum("...ii->...i", c)).sum() for c in roots)

    def solve(self, totals: Floats) -> Floats:
        """For u, the right side is the sum of the stations' rows, and each row gets the answer."""
        r, of_stations = self.r, totals[:, self.r :]
        reduced = totals[:, :r].sum(axis=0) - np.einsum("sqr,sq->r", self.gain, of_stations)
        u = self.shared @ reduced
        v = np.einsum("sij,sj->si", self.within, of_stations) - self.gain @ u
        return np.hstack([np.broadcast_to(u, (len(v), r)), v])

    def covariances(self) -> Floats:
        """Of u and each station's v."""
        r, (n, q, _) = self.r, self.within.shape
        loadings = np.concatenate([np.broadcast_to(np.eye(r), (n, r, r)), -self.gain], axis=1)
        covariances = loadings @ self.shared @ loadings.transpose(0, 2, 1)
        covariances[:, r : r + q, r:] += self.within
        return covariances


class Hierarchy:
    """`modes` has a row for each station, with u and then its v, at the point last evaluated."""

    def __init__(self, design: CurveDesign, shares: RowShares, station: Ints, at: Ints) -> None:
        self.design, self.shares, self.at = design, shares, at
        self.shape = (int(station.max()) + 1, len(design.fixed))
        self.cell = station * self.shape[1] + at
        width = design.latent.shape[1]
        self.modes = np.zeros((self.shape[0], width))
        # u stands in every station's row, and counts once.
        self.once = np.where(np.arange(width) < design.n_shared, 1 / self.shape[0], 1.0)
        self.shared_covariance = np.zeros((design.n_shared, design.n_shared))  # of u

    def _by_station(self, values: Floats, columns: Floats) -> Floats:
        table = np.zeros(self.shape)
        table.ravel()[self.cell] = values
        return table @ columns

    def _by_row(self, coefficients: Floats, columns: Floats) -> Floats:
        return (coefficients @ columns.T).ravel()[self.cell]

    def _blocks(self, curvature: Floats, scale: Floats) -> _Blocks:
        grams = self._by_station(curvature, self.design.products)
        grams = grams.reshape(len(grams), len(scale), len(scale)) * np.outer(scale, scale)
        return _Blocks(grams, self.design.n_shared)

    def _find_modes(self, base: Floats, scale: Floats, log_phi: float) -> _AtModes:
        """By Newton's method, with step halving."""
        columns = self.design.latent * scale

        def at(modes: Floats) -> _AtModes:
            eta = base + self._by_row(modes, columns)
            loglik, score, curvature = self.shares.at(eta, log_phi)
            return loglik - float(np.sum(modes**2 * self.once)) / 2, eta, score, curvature

        modes, here = self.modes, at(self.modes)
        for _ in range(_MAX_ITERATIONS):
            value, _, score, curvature = here
            gradient = self._by_station(score, columns) - modes * self.once
            try:
                step = self._blocks(curvature, scale).solve(gradient)
            except np.linalg.LinAlgError:  # a beta-binomial is not concave far from its mode
                step = self._blocks(np.abs(curvature), scale).solve(gradient)
            size = np.abs(step).max(initial=0)
            for _ in range(30):
                if (here := at(modes + step))[0] >= value - 1e-9 * (1 + abs(value)):
                    break
                step = step / 2
            modes = modes + step
            if size < 1e-5:  # so the error that is left is near its square
                self.modes = modes
                return here
        raise ModelError("the stations' curves did not converge")

    def evaluate(self, x: Floats) -> tuple[float, Floats]:
        """L, and its gradient in the parameters."""
        design, p = self.design, self.design.fixed.shape[1]
        scale, has_phi = design.scale(x), len(x) > design.scales.stop
        log_phi, columns = x[-1] if has_phi else np.inf, design.latent * scale
        base = (design.fixed @ x[:p])[self.at]
        value, eta, score, curvature = self._find_modes(base, scale, log_phi)
        blocks = self._blocks(curvature, scale)
        covariances, self.shared_covariance = blocks.covariances(), blocks.shared
        scaled = (covariances * np.outer(scale, scale)).reshape(len(covariances), -1)
        variance = self._by_row(scaled, design.products)
        t = variance * self.shares.curvature_derivative(eta, log_phi, curvature) / 2
        adjoint = blocks.solve(self._by_station(t, columns))
        adjoint_eta = self._by_row(adjoint, columns)
        by_eta = t - score - curvature * adjoint_eta
        by_column = self._by_station(by_eta, design.latent) * self.modes
        by_column += self._by_station(score, design.latent) * adjoint
        shrinkage = (1 - np.einsum("sii->si", covariances)) * self.once
        by_column += shrinkage / np.where(abs(scale) > 1e-7, scale, np.inf)
        gradient: list[Floats] = [
            np.bincount(self.at, by_eta, self.shape[1]) @ design.fixed,
            np.bincount(design.scale_of, by_column.sum(axis=0)),
        ]
        if has_phi:
            of_loglik, of_score, of_curvature = self.shares.phi_derivatives(eta, log_phi)
            gradient.append(np.r_[variance @ of_curvature / 2 + adjoint_eta @ of_score - of_loglik])
        return blocks.half_log_determinant - value, np.concatenate(gradient)

    def mean_curve(self, x: Floats) -> Floats:
        design, r = self.design, self.design.n_shared
        smooth = design.latent[:, :r] @ (design.scale(x) * self.modes[0])[:r]
        return design.fixed @ x[: design.fixed.shape[1]] + smooth

    def station_effects(self, x: Floats) -> Floats:
        """How far each row's station lies from the mean curve."""
        r = self.design.n_shared
        return self._by_row((self.modes * self.design.scale(x))[:, r:], self.design.latent[:, r:])
