"""What the fit of any length curve gives."""

from collections.abc import Callable
from dataclasses import dataclass

import numpy as np

from fishidx.base.arrays import Floats, Ints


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
