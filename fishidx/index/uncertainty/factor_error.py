"""Carry the error of calibration factors into the index, by the delta method."""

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
    """The trips that one factor converted, and the standard error of its log on each."""

    rows: Mask
    se_log: Floats
    of_counts: bool


def factor_errors(
    data: IndexData, uses: Sequence[FactorUse], estimate: Callable[[IndexData], Floats]
) -> Floats:
    """A row for each factor: the slope of the log index in its log, times its standard error."""
    found, positive = np.zeros((len(uses), len(data.years))), data.by_year(data.catch > 0)
    for row, use in zip(found, uses, strict=True):
        caught = use.rows & (data.catch > 0)
        errors, own = use.se_log[caught], data.by_year(caught)
        if np.isnan(errors).any():
            messages.warn(
                "Some factors have no standard error, so `cv_calibration` is empty in their years."
            )
            row[own > 0] = np.nan
        elif errors.any() and np.ptp(errors) == 0 and ((own == 0) | (own == positive)).all():
            row[own > 0] = errors[0]  # whole years are in proportion to the factor
        elif errors.any():
            row[:] = _by_refit(data, use, errors.max(), estimate)
    return found


def _by_refit(
    data: IndexData, use: FactorUse, largest: float, estimate: Callable[[IndexData], Floats]
) -> Floats:
    """The factor is moved a little. Counts must stay whole, so for them it moves the effort."""
    change = np.exp(np.where(use.rows, np.nan_to_num(use.se_log), 0) * _NUDGE / largest)
    if use.of_counts:
        power = (1.0 if data.power is None else data.power) / change
        moved = replace(data, effort=data.effort / change, power=power, has_effort=True)
    else:
        moved = replace(data, catch=data.catch * change)
    with messages.muted():
        return np.log(ratio(estimate(moved), estimate(data))) / _NUDGE * largest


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
