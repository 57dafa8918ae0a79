"""The marginal likelihood of a mean curve and a curve for each station (Miller 2013).

The logit of a row is its offset + X beta + B u + Z v. u, for the bends of a smooth, and each
station's v are standard normal, and each column of B and Z has a standard deviation as its scale.
u and v are integrated out by Laplace's approximation. The likelihood is even in each scale.

The general engine has no beta-binomial, and would make one dense matrix of all stations' curves.
Here each station is a small block, and is eliminated on its own.
"""

from dataclasses import dataclass
from functools import cached_property

import numpy as np

from fishidx.base.arrays import Floats, Ints
from fishidx.base.errors import ModelError
from fishidx.calibration.lengths.row_shares import RowShares

_MAX_ITERATIONS = 60


@dataclass(frozen=True)
class Layout:
    """Columns at each length. The parameters are beta, the scales, and then log phi if any."""

    fixed: Floats
    latent: Floats  # B, and then Z
    n_shared: int  # the columns of B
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
    """The Hessian in u and v, with each station's v eliminated. `grams` is G'WG by station."""

    def __init__(self, grams: Floats, r: int) -> None:
        station_blocks = grams[:, r:, r:] + np.eye(grams.shape[1] - r)
        roots = [np.linalg.cholesky(station_blocks)]
        self.r, self.within = r, np.linalg.inv(station_blocks)
        self.pull = self.within @ grams[:, r:, :r]
        shared = np.eye(r) + (grams[:, :r, :r] - grams[:, :r, r:] @ self.pull).sum(axis=0)
        roots.append(np.linalg.cholesky(shared))
        self.shared = np.linalg.inv(shared)
        self.half_log_determinant = sum(np.log(np.einsum("...ii->...i", c)).sum() for c in roots)

    def solve(self, totals: Floats) -> Floats:
        """For u, the right side is the sum of the stations' rows, and each row gets the answer."""
        r, of_stations = self.r, totals[:, self.r :]
        u = self.shared @ (
            totals[:, :r].sum(axis=0) - np.einsum("sqr,sq->r", self.pull, of_stations)
        )
        v = np.einsum("sij,sj->si", self.within, of_stations) - self.pull @ u
        return np.hstack([np.broadcast_to(u, (len(v), r)), v])

    def covariances(self) -> Floats:
        """Of u and each station's v."""
        r, (n, q, _) = self.r, self.within.shape
        reach = np.concatenate([np.broadcast_to(np.eye(r), (n, r, r)), -self.pull], axis=1)
        covariances = reach @ self.shared @ reach.transpose(0, 2, 1)
        covariances[:, r : r + q, r:] += self.within
        return covariances


class Hierarchy:
    """`modes` has a row for each station, with u and then its v, at the point last evaluated."""

    def __init__(self, layout: Layout, shares: RowShares, station: Ints, at: Ints) -> None:
        self.layout, self.shares, self.at = layout, shares, at
        self.shape = (int(station.max()) + 1, len(layout.fixed))
        self.cell = station * self.shape[1] + at
        width = layout.latent.shape[1]
        self.modes = np.zeros((self.shape[0], width))
        # u stands in every station's row, and counts once.
        self.once = np.where(np.arange(width) < layout.n_shared, 1 / self.shape[0], 1.0)
        self.shared_covariance = np.zeros((layout.n_shared, layout.n_shared))  # of u

    def _by_station(self, values: Floats, columns: Floats) -> Floats:
        table = np.zeros(self.shape)
        table.ravel()[self.cell] = values
        return table @ columns

    def _by_row(self, coefficients: Floats, columns: Floats) -> Floats:
        return (coefficients @ columns.T).ravel()[self.cell]

    def _blocks(self, curvature: Floats, scale: Floats) -> _Blocks:
        grams = self._by_station(curvature, self.layout.products)
        grams = grams.reshape(len(grams), len(scale), len(scale)) * np.outer(scale, scale)
        return _Blocks(grams, self.layout.n_shared)

    def _find_modes(
        self, base: Floats, scale: Floats, log_phi: float
    ) -> tuple[float, Floats, Floats, Floats]:
        """The penalised log-likelihood there, and each row's logit, score and curvature."""
        columns = self.layout.latent * scale

        def at(modes: Floats) -> tuple[float, Floats, Floats, Floats]:
            eta = base + self._by_row(modes, columns)
            loglik, score, curvature = self.shares.at(eta, log_phi)
            return loglik - float(np.sum(modes**2 * self.once)) / 2, eta, score, curvature

        modes, here = self.modes, at(self.modes)
        for _ in range(_MAX_ITERATIONS):
            value, _, score, curvature = here
            slope = self._by_station(score, columns) - modes * self.once
            try:
                step = self._blocks(curvature, scale).solve(slope)
            except np.linalg.LinAlgError:  # a beta-binomial is not concave far from its mode
                step = self._blocks(np.abs(curvature), scale).solve(slope)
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
        """Minus the marginal log-likelihood, and its gradient."""
        layout, p = self.layout, self.layout.fixed.shape[1]
        scale, has_phi = layout.scale(x), len(x) > layout.scales.stop
        log_phi, columns = x[-1] if has_phi else np.inf, layout.latent * scale
        base = (layout.fixed @ x[:p])[self.at]
        value, eta, score, curvature = self._find_modes(base, scale, log_phi)
        blocks = self._blocks(curvature, scale)
        covariances, self.shared_covariance = blocks.covariances(), blocks.shared
        scaled = (covariances * np.outer(scale, scale)).reshape(len(covariances), -1)
        leverage = self._by_row(scaled, layout.products)
        # The determinant changes with each row's logit: directly, and through the modes.
        direct = leverage * self.shares.curvature_slope(eta, log_phi, curvature) / 2
        moved = blocks.solve(self._by_station(direct, columns))
        through = self._by_row(moved, columns)
        by_eta = direct - score - curvature * through
        by_column = self._by_station(by_eta, layout.latent) * self.modes
        by_column += self._by_station(score, layout.latent) * moved
        decided = (1 - np.einsum("sii->si", covariances)) * self.once
        by_column += np.divide(decided, scale, out=np.zeros_like(decided), where=abs(scale) > 1e-7)
        gradient: list[Floats] = [
            np.bincount(self.at, by_eta, self.shape[1]) @ layout.fixed,
            np.bincount(layout.scale_of, by_column.sum(axis=0)),
        ]
        if has_phi:
            of_loglik, of_score, of_curvature = self.shares.phi_slopes(eta, log_phi)
            gradient.append(np.r_[leverage @ of_curvature / 2 + through @ of_score - of_loglik])
        return blocks.half_log_determinant - value, np.concatenate(gradient)

    def mean_curve(self, x: Floats) -> Floats:
        layout, r = self.layout, self.layout.n_shared
        bends = layout.latent[:, :r] @ (layout.scale(x) * self.modes[0])[:r]
        return layout.fixed @ x[: layout.fixed.shape[1]] + bends

    def station_effects(self, x: Floats) -> Floats:
        """How far each row's station lies from the mean curve."""
        r = self.layout.n_shared
        return self._by_row((self.modes * self.layout.scale(x))[:, r:], self.layout.latent[:, r:])
