"""Length curves with a penalty, station effects or both, by their marginal likelihood."""

import contextlib
import functools
from dataclasses import dataclass, replace

import numpy as np

from fishidx.base.arrays import Floats, Ints
from fishidx.base.errors import ModelError
from fishidx.calibration.estimators.beta_binomial import fit_shares
from fishidx.calibration.estimators.count_factors import LARGEST_STATION_SD
from fishidx.calibration.lengths.curve_fit import Curve, CurveFit, root_of
from fishidx.calibration.lengths.hierarchy import Hierarchy, Layout
from fishidx.calibration.lengths.length_data import Columns, LengthData
from fishidx.calibration.lengths.row_shares import RowShares
from fishidx.models.latent.priors import FIRST_SD
from fishidx.models.solvers.minimize import (
    DIFFERENCE,
    Minimum,
    difference_columns,
    invert_positive,
    minimize,
)
from fishidx.spec.settings.calibrate import LengthFamily

_FAILURES = (ModelError, np.linalg.LinAlgError)
_PRECISE, _ROUGH = 1e-7, 1e-2  # twice the log-likelihood still to be gained
_FIRST_LOG_PHI = 3.0
_LEAST_SD = 0.1  # to set out from, since the slope is 0 at 0 whatever the data
_RUN_OFF = 30.0  # the root mean square of a logit that has no finite estimate


@dataclass
class _Search:
    model: Hierarchy
    known: Floats | None = None  # the Hessian of a fit to like data, for the first steps

    def evaluate(self, x: Floats) -> tuple[float, Floats]:
        return self.model.evaluate(x)

    def hessian(self, x: Floats, gradient: Floats, exact: bool) -> Floats:
        known, self.known = self.known, None
        if known is not None:
            return known
        return difference_columns(self.evaluate, x, gradient, np.eye(len(x)), np.arange(len(x)))

    def run(self, start: Floats, rough: bool = False) -> Minimum:
        upper = np.full(len(start), np.inf)
        # Beyond this a beta-binomial adds 0.1% to no row's variance.
        upper[self.model.layout.scales.stop :] = np.log(1e3 * self.model.shares.total.max())
        tolerance = _ROUGH if rough else _PRECISE
        lower = np.full(len(start), -np.inf)
        found = minimize(self, np.minimum(start, upper), lower, upper, tolerance, lambda _: rough)
        self.evaluate(found.x)
        return found


def layout_of(data: LengthData, columns: Columns, stations: str | None) -> Layout:
    """A station's curve has three scales: for its level, its unpenalised shape, and its bends.

    The fixed columns are made orthonormal over the rows, so that one scale can serve several, and
    nothing depends on the unit of length.
    """
    turn = np.linalg.qr(columns.fixed[data.at], mode="r") / np.sqrt(len(data.at))
    fixed = columns.fixed @ np.linalg.inv(turn)
    own = [fixed[:, :1], fixed[:, 1:], columns.bends][: {None: 0, "level": 1, "curve": 3}[stations]]
    parts = [part for part in (columns.bends, *own) if part.size]
    scale_of = np.repeat(np.arange(len(parts)), [part.shape[1] for part in parts])
    return Layout(fixed, np.hstack(parts), columns.bends.shape[1], scale_of)


def fit_mixed(data: LengthData, columns: Columns, family: LengthFamily) -> CurveFit:
    layout = layout_of(data, columns, family.stations)
    k, r = layout.scales.stop + (not family.binomial), layout.n_shared
    if family.stations and not np.any((data.rows.old > 0) & (data.rows.new > 0)):
        return CurveFit("never_both", k)
    try:
        model, found = _maximise(data, layout, family.binomial)
        log_rho, effects = model.mean_curve(found.x), model.station_effects(found.x)
        edf = layout.fixed.shape[1] + r - np.trace(model.shared_covariance)
        refit = functools.partial(_refit, data, layout, found, model.modes)
        errors = _errors(model, found)
    except _FAILURES:
        return CurveFit("not_converged", k)
    phi = np.exp(found.x[-1]) if len(found.x) > layout.scales.stop else np.inf
    fit = CurveFit("ok", k, -found.value, np.nan if family.binomial else phi, edf)
    if family.stations:
        variances = np.mean((layout.latent[data.at] * layout.scale(found.x))[:, r:] ** 2, axis=0)
        if variances.sum() > LARGEST_STATION_SD**2:
            return CurveFit("unstable", k)
        shape = np.sqrt(variances[1:].sum()) if len(variances) > 1 else np.nan
        fit = replace(fit, station_sd=np.sqrt(variances[0]), station_shape_sd=shape)
    return replace(fit, curve=Curve(log_rho, errors, refit, effects if family.stations else None))


def _maximise(data: LengthData, layout: Layout, binomial: bool) -> tuple[Hierarchy, Minimum]:
    """The binomial is the beta-binomial's limit, and stands for it unless phi gains something."""
    plain = fit_shares(data.rows, data.at, layout.fixed, binomial=True)
    if not plain.converged[0]:
        raise ModelError("the curve has no finite estimate")
    start = np.r_[plain.beta[0], np.full(layout.scales.stop - layout.scales.start, FIRST_SD)]
    shares = RowShares(data.rows)

    def search(start: Floats) -> tuple[Hierarchy, Minimum]:
        model = Hierarchy(layout, shares, data.station, data.at)
        return model, _Search(model).run(start)

    limit = search(start)
    if layout.n_shared:  # a smooth's likelihood often has a second peak, near the straight line
        start[layout.scales.start] = _LEAST_SD / 5
        limit = min(limit, search(start), key=lambda own: own[1].value)
    if binomial:
        return limit
    inner = search(np.r_[_off_zero(layout, limit[1].x), _FIRST_LOG_PHI])
    return inner if inner[1].value < limit[1].value - 1e-3 else limit


def _off_zero(layout: Layout, x: Floats) -> Floats:
    moved, scales = x.copy(), x[layout.scales]
    moved[layout.scales] = np.copysign(np.maximum(np.abs(scales), _LEAST_SD), scales)
    return moved


def _errors(model: Hierarchy, found: Minimum) -> Floats:
    """The parameters' error, by the delta method, and that of the bends given the parameters."""
    layout, x, r = model.layout, found.x, model.layout.n_shared
    given = (layout.latent * layout.scale(x))[:, :r] @ root_of(model.shared_covariance)
    curve, slopes = model.mean_curve(x), []
    for moved in (x + DIFFERENCE * np.eye(len(x)))[found.free]:
        model.evaluate(moved)
        slopes.append((model.mean_curve(moved) - curve) / DIFFERENCE)
    covariance = invert_positive(found.hessian[np.ix_(found.free, found.free)])
    return np.hstack([np.transpose(slopes) @ root_of(covariance), given])


def _refit(data: LengthData, layout: Layout, fit: Minimum, modes: Floats, drawn: Ints) -> Floats:
    """A station that is drawn twice is two stations. Every parameter is estimated anew."""
    rows_of = np.split(np.arange(len(data.at)), np.cumsum(np.bincount(data.station))[:-1])
    curves = np.full((len(drawn), len(data.lengths)), np.nan)
    for curve, times in zip(curves, drawn, strict=True):
        chosen = np.repeat(np.arange(len(times)), times)
        own = [rows_of[station] for station in chosen]
        rows, station = np.concatenate(own), np.repeat(np.arange(len(own)), list(map(len, own)))
        model = Hierarchy(layout, RowShares(data.rows.take(rows)), station, data.at[rows])
        model.modes = modes[chosen]
        with contextlib.suppress(*_FAILURES):
            x = _Search(model, fit.hessian).run(_off_zero(layout, fit.x), rough=True).x
            if np.linalg.norm(x[: layout.scales.start]) < _RUN_OFF:
                curve[:] = model.mean_curve(x)
    return curves
