"""Carry the error of calibration factors into the index, by the delta method."""

import functools
from collections.abc import Callable, Sequence
from dataclasses import dataclass, replace

import numpy as np
import pandas as pd

from fishidx.base import messages
from fishidx.base.arrays import Floats, Mask, ratio
from fishidx.index.inputs import IndexData
from fishidx.index.results.by_year import interval, log_se
from fishidx.spec.settings.standardize import IndexSettings

_NUDGE = 0.01  # on the log scale: small enough to be linear, large against a fit's tolerance


@dataclass(frozen=True)
class FactorUse:
    """The trips that one factor converted, and the standard error of its log on each.

    A length curve has several uses, one for each independent way in which it can err. A tilt
    raises some catches and lowers others, so these have signs.
    """

    rows: Mask
    se_log: Floats
    of_counts: bool


def factor_errors(
    data: IndexData, uses: Sequence[FactorUse], estimate: Callable[[IndexData], Floats]
) -> Floats:
    """A row for each factor: the slope of the log index in its log, times its standard error."""
    shares, positive = np.zeros((len(uses), len(data.years))), data.by_year(data.catch > 0)
    unmoved = functools.cache(lambda: estimate(data))
    for row, use in zip(shares, uses, strict=True):
        caught = use.rows & (data.catch > 0)
        errors, n_caught = use.se_log[caught], data.by_year(caught)
        are_whole_years = ((n_caught == 0) | (n_caught == positive)).all()
        if np.isnan(errors).any():
            messages.warn(
                "Some factors have no standard error, so `cv_calibration` is empty in their years."
            )
            row[n_caught > 0] = np.nan
        elif errors.any() and np.ptp(errors) == 0 and are_whole_years:
            row[n_caught > 0] = errors[0]  # whole years are in proportion to the factor
        elif errors.any():
            step = _NUDGE / np.abs(errors).max()
            with messages.muted():
                row[:] = np.log(ratio(estimate(_moved(data, use, step)), unmoved())) / step
    return shares


def _moved(data: IndexData, use: FactorUse, step: float) -> IndexData:
    """The factor is moved a little.

    Counts must stay whole, so for them it moves the effort: that of empty tows too, and by as much
    as the year's catch would move.
    """
    errors = np.where(use.rows, np.nan_to_num(use.se_log), 0)
    if not use.of_counts:
        return replace(data, catch=data.catch * np.exp(errors * step))
    catch = np.where(use.rows, data.catch, 0)
    yearly = ratio(data.by_year(catch * errors), data.by_year(catch))
    yearly = np.nan_to_num(yearly, nan=catch @ errors / catch.sum())
    change = np.exp(np.where(use.rows, yearly[data.year_codes], 0) * step)
    calibration = (1.0 if data.calibration is None else data.calibration) / change
    return replace(data, effort=data.effort / change, calibration=calibration, has_effort=True)


def with_factor_error(table: pd.DataFrame, errors: Floats, settings: IndexSettings) -> pd.DataFrame:
    """The index table with the factors' error, and the total, in columns of their own."""
    cv = np.sqrt((errors**2).sum(axis=0))
    cv[cv < 1e-5] = 0
    total = np.hypot(table["cv"].to_numpy(), cv)
    lower, upper = interval(table["index"].to_numpy(), total, settings.interval, settings.z)
    added = {"cv_calibration": cv, "cv_total": total, "se_log_total": log_se(total)}
    added |= {"lower_total": lower, "upper_total": upper}
    at = list(table.columns).index("cv") + 1
    return pd.concat([table.iloc[:, :at], pd.DataFrame(added), table.iloc[:, at:]], axis=1)
