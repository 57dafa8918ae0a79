"""Length curves with neither a penalty nor station effects."""

import functools

import numpy as np

from fishidx.base.arrays import Floats, Ints
from fishidx.calibration.estimators.beta_binomial import fit_shares
from fishidx.calibration.lengths.curve_fit import Curve, CurveFit, root_of
from fishidx.calibration.lengths.length_data import LengthData
from fishidx.calibration.pairs import Rows

_ROWS_AT_ONCE = 200_000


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
