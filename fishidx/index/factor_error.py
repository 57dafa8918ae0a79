"""Carry the error of calibration factors into the index, by the delta method."""

from collections.abc import Callable, Sequence
from dataclasses import dataclass, replace

import numpy as np
import pandas as pd

from fishidx import messages
from fishidx.arrays import Floats, Mask, ratio
from fishidx.index.data import IndexData
from fishidx.index.table import interval, log_se
from fishidx.spec.standardize import IndexSettings

_NUDGE = 0.01  # on the log scale: small enough to be linear, large against a fit's tolerance


@dataclass(frozen=True)
class FactorUse:
    """The trips that one factor converted, and the standard error of its log on each."""

    rows: Mask
    se_log: Floats


def calibration_cv(
    data: IndexData, uses: Sequence[FactorUse], estimate: Callable[[IndexData], Floats]
) -> Floats:
    """Each factor's catches are moved a little and the index is estimated again."""
    variance = np.zeros(len(data.years))
    with messages.muted():
        index = estimate(data)
    for use in uses:
        caught = use.rows & (data.catch > 0)
        if np.isnan(use.se_log[caught]).any():
            messages.warn(
                "Some factors have no standard error, so `cv_calibration` is empty in their years."
            )
            variance[data.by_year(caught) > 0] = np.nan
        elif (largest := use.se_log[caught].max(initial=0)) > 0:
            shift = np.where(caught, use.se_log, 0) * _NUDGE / largest
            with messages.muted():
                moved = estimate(replace(data, catch=data.catch * np.exp(shift)))
            variance += ((ratio(moved, index) - 1) / np.expm1(_NUDGE) * largest) ** 2
    return np.where(variance < 1e-10, 0.0, np.sqrt(variance))


def with_factor_error(table: pd.DataFrame, cv: Floats, settings: IndexSettings) -> pd.DataFrame:
    """The index table with the factors' error, and the total, in columns of their own."""
    total = np.hypot(table["cv"].to_numpy(), cv)
    lower, upper = interval(table["index"].to_numpy(), total, settings.interval, settings.z)
    added = {"cv_calibration": cv, "cv_total": total, "se_log_total": log_se(total)}
    added |= {"lower_total": lower, "upper_total": upper}
    at = list(table.columns).index("cv") + 1
    return pd.concat([table.iloc[:, :at], pd.DataFrame(added), table.iloc[:, at:]], axis=1)
