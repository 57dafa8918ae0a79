"""Spatial fields on a mesh: one that lasts, and one for each time.

Q = K C^-1 K / (4 pi kappa^2), with K = kappa^2 C + G, approximates a Matern field of smoothness 1
and variance 1 (Lindgren, Rue and Lindstrom 2011).
"""

import math
from collections.abc import Sequence
from dataclasses import dataclass
from typing import Protocol

import numpy as np
import pandas as pd
from scipy import linalg, sparse

from fishidx.base.arrays import Floats, Ints
from fishidx.base.labels import codes_of, find_labels
from fishidx.models.latent.priors import LatentTerm, Lookup, Parameter, Precision

SHARED = ("h1", "h2")  # by all the fields of a model
_LARGEST_H, _LARGEST_ATANH = 4.0, 3.8


class Geometry(Protocol):
    """Its vertices are in an order that keeps neighbours close."""

    @property
    def mass(self) -> Floats:
        """The diagonal of C."""

    @property
    def stiffness(self) -> tuple[sparse.csr_array, ...]:
        """G is these three times the first, the off-diagonal and the last entry of H^-1."""

    @property
    def typical_edge(self) -> float: ...

    def locate(self, points: Floats) -> tuple[Ints, Floats]:
        """The corners of each point's triangle, and its weights on them."""


@dataclass(frozen=True)
class FieldSettings:
    mesh: Geometry
    columns: tuple[str, str, str]  # x, y and the time
    times: Sequence[str]
    lasting: bool
    in_time: str  # `iid`, `ar1`, `random-walk` or `none`
    anisotropy: bool


class Fields(LatentTerm):
    """The lasting field's vertices come first, then those of each time."""

    def __init__(self, settings: FieldSettings, rows: pd.DataFrame) -> None:
        self.settings, self.mesh = settings, settings.mesh
        self.m = len(self.mesh.mass)
        self.n_times = len(settings.times) if settings.in_time != "none" else 0
        self.size = self.m * (settings.lasting + self.n_times)
        self.to_rows = self.new_rows(rows, np.zeros(0))
        extent = float(np.hypot(*np.ptp(rows[list(settings.columns[:2])].to_numpy(), axis=0)))
        self.parameters = self._parameters(max(extent, self.mesh.typical_edge))
        near = sum((abs(own) for own in self.mesh.stiffness), start=sparse.eye_array(self.m))
        self._in_space = sparse.csr_array(near @ near).nonzero()
        self._in_time = np.nonzero(self._time_precision(0.5)[0])

    def _parameters(self, extent: float) -> list[Parameter]:
        settings, edge = self.settings, self.mesh.typical_edge
        ranges = np.log([max(extent / 6, 2 * edge), edge / 10, 20 * extent])
        every = [
            (settings.lasting, Parameter("sd_spatial")),
            (self.n_times, Parameter("sd_spatiotemporal")),
            (True, Parameter("range", ranges[0], False, *ranges[1:])),
            (
                settings.in_time == "ar1",
                Parameter("rho", 0.3, False, -_LARGEST_ATANH, _LARGEST_ATANH),
            ),
            *(
                (settings.anisotropy, Parameter(h, 0.0, False, -_LARGEST_H, _LARGEST_H))
                for h in SHARED
            ),
        ]
        return [own for used, own in every if used]

    def named(self, theta: Floats) -> dict[str, float]:
        return {own.name: float(value) for own, value in zip(self.parameters, theta, strict=True)}

    def new_rows(self, cells: pd.DataFrame, design_rows: Floats) -> Lookup:
        *place, time = self.settings.columns
        corners, weights = self.mesh.locate(cells[place].to_numpy())
        starts = [np.zeros(len(cells), np.intp)] if self.settings.lasting else []
        if self.n_times:
            codes, labels = codes_of(cells[time])
            starts.append((find_labels(labels, self.settings.times)[codes] + len(starts)) * self.m)
        return Lookup(
            np.hstack([corners + own[:, None] for own in starts]), np.tile(weights, len(starts))
        )

    @property
    def steps(self) -> Ints:
        return np.repeat(np.arange(-self.settings.lasting, self.n_times), self.m)

    @property
    def pattern(self) -> tuple[Ints, Ints]:
        rows, columns = (
            np.add.outer(t * self.m, s).ravel()
            for t, s in zip(self._in_time, self._in_space, strict=True)
        )
        return rows, columns

    def scale(self, theta: Floats) -> tuple[Floats, Floats]:
        own = np.where(self.steps < 0, 0, int(self.settings.lasting))
        return theta[own], np.eye(len(theta))[own]

    def idle(self, theta: Floats) -> list[bool]:
        values = self.named(theta)
        lasting, yearly = (not values.get(key) for key in ("sd_spatial", "sd_spatiotemporal"))
        own = {"sd_spatial": lasting, "sd_spatiotemporal": yearly, "rho": yearly}
        return [own.get(name, lasting and yearly) for name in values]

    def precision(self, theta: Floats) -> Precision:
        values, n_fields = self.named(theta), self.size // self.m
        space, by_name, log_space = self._space_precision(values)
        time, by_rho, log_time, log_by_rho = self._time_precision(math.tanh(values.get("rho", 0)))
        slopes, determinant_slopes = (
            np.zeros((len(theta), len(self._in_time[0]), len(space))),
            np.zeros(len(theta)),
        )
        for j, name in enumerate(values):
            if name in by_name:
                slopes[j] = np.outer(time[self._in_time], by_name[name][0])
                determinant_slopes[j] = n_fields * by_name[name][1]
            elif name == "rho":
                slopes[j], determinant_slopes[j] = (
                    np.outer(by_rho[self._in_time], space),
                    self.m * log_by_rho,
                )
        return Precision(
            np.outer(time[self._in_time], space).ravel(),
            slopes.reshape(len(theta), -1).T,
            n_fields * log_space + self.m * log_time,
            determinant_slopes,
        )

    def draw(self, theta: Floats, rng: np.random.Generator) -> Floats:
        """New fields, from their prior."""
        values, space = self.named(theta), np.zeros((self.m, self.m))
        space[self._in_space] = self._space_precision(values)[0]
        time = self._time_precision(math.tanh(values.get("rho", 0)))[0]
        noise = rng.standard_normal((self.m, len(time)))
        in_space = linalg.solve_triangular(linalg.cholesky(space), noise)
        fields = linalg.solve_triangular(linalg.cholesky(time), in_space.T)
        return self.scale(theta)[0] * fields.ravel()

    def _space_precision(
        self, values: dict[str, float]
    ) -> tuple[Floats, dict[str, tuple[Floats, float]], float]:
        """Q on its pattern; its slope and that of log|Q| in each parameter; and log|Q|."""
        kappa2, mass = 8 * math.exp(-2 * values["range"]), self.mesh.mass
        e, h2 = math.exp(values.get("h1", 0)), values.get("h2", 0)
        c, over_c = sparse.diags_array(mass), sparse.diags_array(1 / (4 * math.pi * kappa2 * mass))
        k = kappa2 * c + self._stiffness((1 + h2 * h2) / e, -h2, e)
        changes = {"range": -2 * kappa2 * c}
        if self.settings.anisotropy:
            changes |= {
                "h1": self._stiffness(-(1 + h2 * h2) / e, 0, e),
                "h2": self._stiffness(2 * h2 / e, -1, 0),
            }
        factor = linalg.cho_factor(k.toarray(), check_finite=False)
        inverse = np.triu(linalg.lapack.dpotri(factor[0])[0])
        inverse += np.triu(inverse, 1).T
        q, slopes = (k @ over_c @ k).toarray()[self._in_space], {}
        for name, change in changes.items():
            half, own = (change @ over_c @ k).toarray(), 2.0 * (name == "range")
            slope = half[self._in_space] + half.T[self._in_space] + own * q
            slopes[name] = slope, 2 * float(change.multiply(inverse).sum()) + own * self.m
        log_k = 2 * np.log(factor[0].diagonal()).sum()
        return q, slopes, float(2 * log_k - np.log(4 * math.pi * kappa2 * mass).sum())

    def _stiffness(self, *weights: float) -> sparse.csr_array:
        first, *rest = (w * own for w, own in zip(weights, self.mesh.stiffness, strict=True))
        return sum(rest, start=first)

    def _time_precision(self, rho: float) -> tuple[Floats, Floats, float, float]:
        """Between the fields, with its log-determinant; and the slopes of both in atanh(rho)."""
        n, kind = self.n_times, self.settings.in_time
        later, before = np.arange(n) > 0, np.eye(n, k=-1)
        pull = {"ar1": rho, "random-walk": 1.0}.get(kind, 0.0)
        rest = 1 - rho * rho if kind == "ar1" else 1.0
        # Each row turns the fields into one independent innovation.
        unit = np.where(later, rest**-0.5, 1.0)[:, None]
        turn = unit * (np.eye(n) - pull * before)
        slope = later[:, None] * rho * turn - unit * rest * before
        lasting = np.ones((1, 1))[: int(self.settings.lasting), : int(self.settings.lasting)]
        return (
            linalg.block_diag(lasting, turn.T @ turn),
            linalg.block_diag(0 * lasting, slope.T @ turn + turn.T @ slope),
            -later.sum() * math.log(rest),
            later.sum() * 2 * rho,
        )
