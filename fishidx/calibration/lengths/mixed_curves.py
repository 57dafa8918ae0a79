"""Length curves with a penalty, station effects or both, by their marginal likelihood."""

import contextlib
import functools
from dataclasses import replace
from functools import cached_property

import numpy as np

from fishidx.base.arrays import Floats, Ints, Mask
from fishidx.base.errors import ModelError
from fishidx.calibration.estimators.beta_binomial import fit_shares
from fishidx.calibration.estimators.count_factors import LARGEST_STATION_SD
from fishidx.calibration.lengths.curves import Columns, Curve, CurveFit, LengthData, root_of
from fishidx.calibration.lengths.hierarchy import Hierarchy, Layout
from fishidx.calibration.lengths.row_shares import RowShares
from fishidx.models.fitting.minimize import DIFFERENCE, by_differences, free_parameters, minimize
from fishidx.models.solvers.positive import invert_positive
from fishidx.models.terms.prior import SD_BOUNDS, sd_derivative, sd_link, sd_of
from fishidx.spec.settings.calibrate import LengthFamily

_FAILURES = (ModelError, np.linalg.LinAlgError)
_PRECISE, _ROUGH = 1e-7, 1e-2  # twice the log-likelihood still to be gained
_FIRST_SD, _FIRST_LOG_PHI = 0.5, 3.0
_RUN_OFF = 30.0  # the root mean square of a logit that has no finite estimate


class _Point:
    """The scales are searched as the engine's SDs are, and `natural` has them as they are."""

    def __init__(self, model: Hierarchy, x: Floats) -> None:
        self.model, self.x, self.natural, scales = model, x, x.copy(), model.layout.scales
        self.natural[scales] = sd_of(x[scales])
        self.value, self.gradient = model.evaluate(self.natural)
        self.gradient[scales] *= sd_derivative(x[scales])

    def moved(self, x: Floats) -> "_Point":
        return _Point(self.model, x)

    def idle(self) -> Mask:
        return np.zeros(len(self.x), dtype=bool)

    def hessian(self) -> Floats:
        return self.by_differences

    @cached_property
    def by_differences(self) -> Floats:
        return by_differences(self, np.eye(len(self.x)), np.arange(len(self.x)))


def _bounds(model: Hierarchy, size: int) -> Floats:
    bounds, scales = np.tile([-np.inf, np.inf], (size, 1)), model.layout.scales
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


def layout_of(data: LengthData, columns: Columns, stations: str | None) -> Layout:
    """A station's curve has three scales: for its level, its unpenalised shape, and its bends.

    The fixed columns are made orthonormal over the rows, so that one scale can serve several, and
    nothing depends on the unit of length.
    """
    turn = np.linalg.qr(columns.fixed[data.at], mode="r") / np.sqrt(len(data.at))
    fixed = columns.fixed @ np.linalg.inv(turn)
    varying = [fixed[:, :1], fixed[:, 1:], columns.bends][
        : {None: 0, "level": 1, "curve": 3}[stations]
    ]
    parts = [part for part in (columns.bends, *varying) if part.size]
    scale_of = np.repeat(np.arange(len(parts)), [part.shape[1] for part in parts])
    return Layout(fixed, np.hstack(parts), columns.bends.shape[1], scale_of)


def fit_mixed(data: LengthData, columns: Columns, family: LengthFamily) -> CurveFit:
    layout = layout_of(data, columns, family.stations)
    k, r = layout.scales.stop + (not family.binomial), layout.n_shared
    if family.stations and not np.any((data.rows.old > 0) & (data.rows.new > 0)):
        return CurveFit("never_both", k)
    try:
        best = _maximise(data, layout, family.binomial)
        model, x = best.model, best.natural
        log_rho, effects = model.mean_curve(x), model.station_effects(x)
        edf = layout.fixed.shape[1] + r - np.trace(model.shared_covariance)
        refit = functools.partial(_refit, data, best, model.modes)
        errors = _errors(best)
    except _FAILURES:
        return CurveFit("not_converged", k)
    phi = np.exp(x[-1]) if len(x) > layout.scales.stop else np.inf
    fit = CurveFit("ok", k, -best.value, np.nan if family.binomial else phi, edf)
    if family.stations:
        variances = np.mean(
            (layout.latent[data.at] * layout.scale(x * (best.x != 0)))[:, r:] ** 2, axis=0
        )
        if variances.sum() > LARGEST_STATION_SD**2:
            return CurveFit("unstable", k)
        shape = np.sqrt(variances[1:].sum()) if len(variances) > 1 else np.nan
        fit = replace(fit, station_sd=np.sqrt(variances[0]), station_shape_sd=shape)
    return replace(fit, curve=Curve(log_rho, errors, refit, effects if family.stations else None))


def _maximise(data: LengthData, layout: Layout, binomial: bool) -> _Point:
    """The binomial is the beta-binomial's limit, and stands for it unless phi gains something."""
    plain = fit_shares(data.rows, data.at, layout.fixed, binomial=True)
    if not plain.converged[0]:
        raise ModelError("the curve has no finite estimate")
    start = np.r_[
        plain.beta[0], np.full(layout.scales.stop - layout.scales.start, sd_link(_FIRST_SD))
    ]
    shares = RowShares(data.rows)

    def search(start: Floats) -> _Point:
        return _search(Hierarchy(layout, shares, data.station, data.at), start, _PRECISE)

    limit = search(start)
    if layout.n_shared:  # a smooth's likelihood often has a second peak, near the straight line
        start[layout.scales.start] = sd_link(0.02)
        limit = min(limit, search(start), key=lambda point: point.value)
    if binomial:
        return limit
    inner = search(np.r_[limit.x, _FIRST_LOG_PHI])
    return inner if inner.value < limit.value - 1e-3 else limit


def _errors(best: _Point) -> Floats:
    """The parameters' error, by the delta method, and that of the smooth given the parameters."""
    model, layout, r = best.model, best.model.layout, best.model.layout.n_shared
    given = (layout.latent * layout.scale(best.natural))[:, :r] @ root_of(model.shared_covariance)
    curve, jacobian = model.mean_curve(best.natural), []
    free = free_parameters(best, _bounds(model, len(best.x)))
    for x in (best.x + DIFFERENCE * np.eye(len(best.x)))[free]:
        jacobian.append((model.mean_curve(best.moved(x).natural) - curve) / DIFFERENCE)
    covariance = invert_positive(best.hessian()[np.ix_(free, free)])
    return np.hstack([np.transpose(jacobian) @ root_of(covariance), given])


def _refit(data: LengthData, best: _Point, modes: Floats, drawn: Ints) -> Floats:
    """A station that is drawn twice is two stations. Every parameter is estimated anew."""
    rows_of = np.split(np.arange(len(data.at)), np.cumsum(np.bincount(data.station))[:-1])
    curves, layout = np.full((len(drawn), len(data.lengths)), np.nan), best.model.layout
    for curve, times in zip(curves, drawn, strict=True):
        chosen = np.repeat(np.arange(len(times)), times)
        pieces = [rows_of[station] for station in chosen]
        rows, station = (
            np.concatenate(pieces),
            np.repeat(np.arange(len(pieces)), list(map(len, pieces))),
        )
        model = Hierarchy(layout, RowShares(data.rows.take(rows)), station, data.at[rows])
        model.modes = modes[chosen]
        with contextlib.suppress(*_FAILURES):
            x = _search(model, best.x, _ROUGH, best.hessian()).natural
            if np.linalg.norm(x[: layout.scales.start]) < _RUN_OFF:
                curve[:] = model.mean_curve(x)
    return curves
