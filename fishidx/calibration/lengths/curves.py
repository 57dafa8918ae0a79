"""One species' catches at length, and the fit of one curve to them."""

import contextlib
import functools
from collections.abc import Callable
from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np
import pandas as pd

from fishidx.base.arrays import Floats, Ints, Mask
from fishidx.base.errors import ModelError
from fishidx.calibration.estimators.beta_binomial import fit_shares
from fishidx.calibration.estimators.count_factors import LARGEST_STATION_SD
from fishidx.calibration.experiment import ALL
from fishidx.calibration.lengths.hierarchy import CurveDesign, Hierarchy, RowShares
from fishidx.calibration.pairs import Rows
from fishidx.models.fitting.minimize import DIFFERENCE, by_differences, free_parameters, minimize
from fishidx.models.formula import Formula
from fishidx.models.margins import marginal_rows
from fishidx.models.matrices.aliasing import find_aliasing
from fishidx.models.matrices.design import Design
from fishidx.models.sample import Sample
from fishidx.models.solvers.positive import invert_positive
from fishidx.models.terms.prior import SD_BOUNDS, sd_derivative, sd_link, sd_of
from fishidx.models.variables import Variable
from fishidx.spec.settings.calibrate import Length, LengthFamily, LengthWeight

_FEWEST_FOR_SMOOTH = 4  # lengths
_ROWS_AT_ONCE = 200_000
_FAILURES = (ModelError, np.linalg.LinAlgError)
_PRECISE, _ROUGH = 1e-7, 1e-2  # twice the log-likelihood still to be gained
_FIRST_SD, _FIRST_LOG_PHI = 0.5, 3.0
_RUN_OFF = 30.0  # the root mean square of a logit that has no finite estimate


@dataclass(frozen=True)
class CurveBasis:
    """A row for each length. The first of `fixed` is the constant."""

    fixed: Floats
    penalised: Floats  # of a smooth, scaled so that the penalty is the same on each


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

    def basis(self, curve: Formula) -> CurveBasis | None:
        """Knots come from the rows with a catch. None if they have too few lengths for it."""
        name, distinct = self.settings.column, len(np.unique(self.at))
        if curve.smooths and distinct < _FEWEST_FOR_SMOOTH:
            return None
        sample = Sample(pd.DataFrame({name: self.lengths[self.at]}))
        design = Design(sample, curve.map(lambda values: _at_most(values, distinct)).fixed)
        every = marginal_rows(design, {name: self.lengths})
        fixed, penalised = every[:, ~design.penalised], every[:, design.penalised]
        for term in design.terms:
            if term.smooth:
                basis = sample.smooth(term.variables[0]).basis
                penalised = penalised / np.sqrt(basis.penalties[0, ~basis.free])
        kept = find_aliasing(fixed[self.at].T @ fixed[self.at]).kept
        return CurveBasis(fixed[:, kept], penalised)


def _at_most(variable: Variable, k: int) -> Variable:
    """One spec serves many species, and a small fish has few lengths."""
    if (smooth := variable.smooth) is None:
        return variable
    return replace(variable, smooth=replace(smooth, sizes=(min(smooth.sizes[0], k),)))


@dataclass(frozen=True)
class LengthCurve:
    log_rho: Floats  # at each length
    covariance_root: Floats  # a row for each length; times its transpose, that of log rho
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
    curve: LengthCurve | None = None


def fit_curve(data: LengthData, basis: CurveBasis | None, family: LengthFamily) -> CurveFit:
    """A penalty or station effects make it a mixed model, fitted by its marginal likelihood."""
    if basis is None:
        return CurveFit("too_few_lengths")
    if family.stations or basis.penalised.size:
        return _fit_mixed(data, basis, family)
    return _fit_plain(data, basis.fixed, family.binomial)


def _root_of(covariance: Floats) -> Floats:
    values, vectors = np.linalg.eigh(covariance)
    return vectors * np.sqrt(np.maximum(values, 0))


def _fit_plain(data: LengthData, design: Floats, binomial: bool) -> CurveFit:
    fit, p = fit_shares(data.rows, data.at, design, binomial=binomial), design.shape[1]
    k, phi = p + (not binomial), np.nan if binomial else fit.phi[0, 0]
    if not fit.converged[0]:
        return CurveFit("not_converged", k, phi=phi)
    refit = functools.partial(_refit_plain, data, design, binomial)
    curve = LengthCurve(design @ fit.beta[0], design @ _root_of(fit.covariance[0]), refit)
    return CurveFit("ok", k, float(fit.loglik[0]), phi, p, curve=curve)


def _refit_plain(data: LengthData, design: Floats, binomial: bool, drawn: Ints) -> Floats:
    curves, step = [], max(_ROWS_AT_ONCE // len(data.at), 1)
    for start in range(0, len(drawn), step):
        times = drawn[start : start + step, data.station]
        replicate, row = np.nonzero(times)
        weight = 1.0 * times[replicate, row]
        batch = replace(data.rows.take(row), n_sets=len(times), set=replicate, weight=weight)
        fit = fit_shares(batch, data.at[row], design, binomial=binomial)
        curves.append(np.where(fit.converged[:, None], fit.beta @ design.T, np.nan))
    return np.vstack(curves)


class _Point:
    """The scales are searched as the engine's SDs are, and `natural` has them as they are."""

    def __init__(self, model: Hierarchy, x: Floats) -> None:
        self.model, self.x, self.natural, scales = model, x, x.copy(), model.design.scales
        self.natural[scales] = sd_of(x[scales])
        self.value, self.gradient = model.evaluate(self.natural)
        self.gradient[scales] *= sd_derivative(x[scales])

    def moved(self, x: Floats) -> "_Point":
        return _Point(self.model, x)

    def unidentified(self) -> Mask:
        return np.zeros(len(self.x), dtype=bool)

    def hessian(self) -> Floats:
        return self.by_differences

    @cached_property
    def by_differences(self) -> Floats:
        return by_differences(self, np.eye(len(self.x)), np.arange(len(self.x)))


def _bounds(model: Hierarchy, size: int) -> Floats:
    bounds, scales = np.tile([-np.inf, np.inf], (size, 1)), model.design.scales
    bounds[scales] = SD_BOUNDS
    # Beyond this a beta-binomial adds 0.1% to no row's variance.
    bounds[scales.stop :, 1] = np.log(1e3 * model.shares.total.max())
    return bounds.T


def _search(
    model: Hierarchy, start: Floats, tolerance: float, hessian: Floats | None = None
) -> _Point:
    """The model is left at the minimum."""
    bounds = _bounds(model, len(start))
    point = minimize(_Point(model, np.clip(start, *bounds)), bounds, tolerance, hessian)[0]
    return point.moved(point.x)


def _design(data: LengthData, basis: CurveBasis, stations: str | None) -> CurveDesign:
    """A station's curve has three scales: for its level, its fixed shape and its penalised one.

    The fixed columns are made orthonormal over the rows, so that one scale can serve several, and
    nothing depends on the unit of length.
    """
    turn = np.linalg.qr(basis.fixed[data.at], mode="r") / np.sqrt(len(data.at))
    fixed = basis.fixed @ np.linalg.inv(turn)
    n_scales = {None: 0, "level": 1, "curve": 3}[stations]
    varying = [fixed[:, :1], fixed[:, 1:], basis.penalised][:n_scales]
    parts = [part for part in (basis.penalised, *varying) if part.size]
    scale_of = np.repeat(np.arange(len(parts)), [part.shape[1] for part in parts])
    return CurveDesign(fixed, np.hstack(parts), basis.penalised.shape[1], scale_of)


def _fit_mixed(data: LengthData, basis: CurveBasis, family: LengthFamily) -> CurveFit:
    design = _design(data, basis, family.stations)
    k, r = design.scales.stop + (not family.binomial), design.n_shared
    if family.stations and not np.any((data.rows.old > 0) & (data.rows.new > 0)):
        return CurveFit("never_both", k)
    try:
        best = _maximise(data, design, family.binomial)
        model, x = best.model, best.natural
        log_rho = model.mean_curve(x)
        effects = model.station_effects(x) if family.stations else None
        edf = design.fixed.shape[1] + r - np.trace(model.shared_covariance)
        refit = functools.partial(_refit_mixed, data, best, model.modes)
        root = _covariance_root(best)
    except _FAILURES:
        return CurveFit("not_converged", k)
    phi = np.exp(x[-1]) if len(x) > design.scales.stop else np.inf
    fit = CurveFit("ok", k, -best.value, np.nan if family.binomial else phi, edf)
    if family.stations:
        scaled = design.latent[data.at] * design.scale(x * (best.x != 0))
        variances = np.mean(scaled[:, r:] ** 2, axis=0)
        if variances.sum() > LARGEST_STATION_SD**2:
            return CurveFit("unstable", k)
        shape = np.sqrt(variances[1:].sum()) if len(variances) > 1 else np.nan
        fit = replace(fit, station_sd=np.sqrt(variances[0]), station_shape_sd=shape)
    return replace(fit, curve=LengthCurve(log_rho, root, refit, effects))


def _maximise(data: LengthData, design: CurveDesign, binomial: bool) -> _Point:
    """The binomial is the beta-binomial's limit, and stands for it unless phi gains something."""
    plain = fit_shares(data.rows, data.at, design.fixed, binomial=True)
    if not plain.converged[0]:
        raise ModelError("the curve has no finite estimate")
    n_scales = design.scales.stop - design.scales.start
    start = np.r_[plain.beta[0], np.full(n_scales, sd_link(_FIRST_SD))]
    shares = RowShares(data.rows)

    def search(start: Floats) -> _Point:
        return _search(Hierarchy(design, shares, data.station, data.at), start, _PRECISE)

    limit = search(start)
    if design.n_shared:  # a smooth's likelihood often has a second peak, near the straight line
        start[design.scales.start] = sd_link(0.02)
        limit = min(limit, search(start), key=lambda point: point.value)
    if binomial:
        return limit
    inner = search(np.r_[limit.x, _FIRST_LOG_PHI])
    return inner if inner.value < limit.value - 1e-3 else limit


def _covariance_root(best: _Point) -> Floats:
    """Of the curve: the parameters' part by the delta method, and the smooth's given those."""
    model, design, r = best.model, best.model.design, best.model.design.n_shared
    given = (design.latent * design.scale(best.natural))[:, :r] @ _root_of(model.shared_covariance)
    curve, jacobian = model.mean_curve(best.natural), []
    free = free_parameters(best, _bounds(model, len(best.x)))
    for x in (best.x + DIFFERENCE * np.eye(len(best.x)))[free]:
        jacobian.append((model.mean_curve(best.moved(x).natural) - curve) / DIFFERENCE)
    covariance = invert_positive(best.hessian()[np.ix_(free, free)])
    return np.hstack([np.transpose(jacobian) @ _root_of(covariance), given])


def _refit_mixed(data: LengthData, best: _Point, modes: Floats, drawn: Ints) -> Floats:
    """A station that is drawn twice is two stations. Every parameter is estimated anew."""
    rows_of = np.split(np.arange(len(data.at)), np.cumsum(np.bincount(data.station))[:-1])
    curves, design = np.full((len(drawn), len(data.lengths)), np.nan), best.model.design
    for curve, times in zip(curves, drawn, strict=True):
        chosen = np.repeat(np.arange(len(times)), times)
        pieces = [rows_of[station] for station in chosen]
        rows = np.concatenate(pieces)
        station = np.repeat(np.arange(len(pieces)), list(map(len, pieces)))
        model = Hierarchy(design, RowShares(data.rows.take(rows)), station, data.at[rows])
        model.modes = modes[chosen]
        with contextlib.suppress(*_FAILURES):
            x = _search(model, best.x, _ROUGH, best.hessian()).natural
            if np.linalg.norm(x[: design.scales.start]) < _RUN_OFF:
                curve[:] = model.mean_curve(x)
    return curves
