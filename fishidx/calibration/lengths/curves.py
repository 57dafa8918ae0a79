"""One species' catches at length, and curves with neither a penalty nor station effects."""

import functools
from collections.abc import Callable
from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np
import pandas as pd

from fishidx.base.arrays import Floats, Ints, Mask
from fishidx.calibration.estimators.beta_binomial import fit_shares
from fishidx.calibration.experiment import ALL
from fishidx.calibration.pairs import Rows
from fishidx.models.formula import Formula
from fishidx.models.margins import marginal_rows
from fishidx.models.matrices.aliasing import find_aliasing
from fishidx.models.matrices.design import Design
from fishidx.models.sample import Sample
from fishidx.models.variables import Variable
from fishidx.spec.settings.calibrate import Length, LengthWeight

FEWEST_FOR_SMOOTH = 4  # lengths
_ROWS_AT_ONCE = 200_000


@dataclass(frozen=True)
class Columns:
    """A row for each length. The first of `fixed` is the constant."""

    fixed: Floats
    bends: Floats  # of a smooth, scaled so that the penalty is the same on each


@dataclass(frozen=True)
class LengthData:
    """A row for each station and length with any catch, in the order of the stations."""

    species: str
    rows: Rows
    at: Ints  # each row's position in `lengths`
    lengths: Floats
    old_rate: Floats  # the old vessel's count, raised to the whole tow and per unit of effort
    station_names: np.ndarray
    curves: list[Formula]
    settings: Length
    weight: LengthWeight | None
    z: float
    group: str = ALL

    @property
    def name(self) -> str:
        return self.species if self.group == ALL else f"{self.species}, {self.group}"

    @cached_property
    def station(self) -> Ints:
        """Each row's number among the stations that have rows."""
        return np.unique(self.rows.station, return_inverse=True)[1]

    def of_group(self, name: str, stations: Mask) -> "LengthData":
        in_group = stations[self.rows.station]
        rows, at, old_rate = self.rows.take(in_group), self.at[in_group], self.old_rate[in_group]
        return replace(self, group=name, rows=rows, at=at, old_rate=old_rate)

    def columns(self, curve: Formula) -> Columns | None:
        """Knots come from the rows with a catch. None if they have too few lengths for it."""
        name, distinct = self.settings.column, len(np.unique(self.at))
        if curve.smooths and distinct < FEWEST_FOR_SMOOTH:
            return None
        sample = Sample(pd.DataFrame({name: self.lengths[self.at]}))
        design = Design(sample, curve.map(lambda values: _at_most(values, distinct)).fixed)
        every = marginal_rows(design, {name: self.lengths})
        fixed, bends = every[:, ~design.penalised], every[:, design.penalised]
        for term in design.terms:
            if term.smooth:
                basis = sample.smooth(term.variables[0]).basis
                bends = bends / np.sqrt(basis.penalties[0, ~basis.free])
        return Columns(fixed[:, find_aliasing(fixed[self.at].T @ fixed[self.at]).kept], bends)


def _at_most(variable: Variable, k: int) -> Variable:
    """One spec serves many species, and a small fish has few lengths."""
    if (smooth := variable.smooth) is None:
        return variable
    return replace(variable, smooth=replace(smooth, sizes=(min(smooth.sizes[0], k),)))


@dataclass(frozen=True)
class Curve:
    log_rho: Floats  # at each length
    errors: Floats  # a row for each length; times its transpose, the covariance of log rho
    # From how often each resample holds each station, its curve; NaN where that fit failed.
    refit: Callable[[Ints], Floats]
    station_effects: Floats | None = None  # of each row


@dataclass(frozen=True)
class CurveFit:
    status: str
    k: float = np.nan
    loglik: float = np.nan
    phi: float = np.nan
    edf: float = np.nan  # of the mean curve, with its constant
    station_sd: float = np.nan
    station_shape_sd: float = np.nan
    curve: Curve | None = None


def root_of(covariance: Floats) -> Floats:
    values, vectors = np.linalg.eigh(covariance)
    return vectors * np.sqrt(np.maximum(values, 0))


def fit_plain(data: LengthData, design: Floats, binomial: bool) -> CurveFit:
    fit, p = fit_shares(data.rows, data.at, design, binomial=binomial), design.shape[1]
    k, phi = p + (not binomial), np.nan if binomial else fit.phi[0, 0]
    if not fit.converged[0]:
        return CurveFit("not_converged", k, phi=phi)
    refit = functools.partial(_refit, data, design, binomial)
    curve = Curve(design @ fit.beta[0], design @ root_of(fit.covariance[0]), refit)
    return CurveFit("ok", k, float(fit.loglik[0]), phi, p, curve=curve)


def _refit(data: LengthData, design: Floats, binomial: bool, drawn: Ints) -> Floats:
    curves, step = [], max(_ROWS_AT_ONCE // len(data.at), 1)
    for start in range(0, len(drawn), step):
        times = drawn[start : start + step, data.station]
        replicate, row = np.nonzero(times)
        resampled, weight = data.rows.take(row), 1.0 * times[replicate, row]
        batch = Rows(
            len(times),
            replicate,
            resampled.station,
            resampled.old,
            resampled.new,
            resampled.offset,
            weight,
        )
        fit = fit_shares(batch, data.at[row], design, binomial=binomial)
        curves.append(np.where(fit.converged[:, None], fit.beta @ design.T, np.nan))
    return np.vstack(curves)
