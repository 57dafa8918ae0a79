"""What a calibration factor cannot convert: a vessel that catches less also has more zeros.

The mean is converted, but it is split differently between the parts, and the positive catches have
another shape. A lognormal mean depends on that shape.
"""

import numpy as np
import pandas as pd
from scipy import special

from fishidx.base.arrays import Floats, Mask, ratio, sum_by
from fishidx.base.messages import warn
from fishidx.index.inputs import IndexData, Model
from fishidx.index.parts.fitting import PartFit

_FEWEST = 30  # positive trips of each vessel, to compare their spreads
_LEVEL = 0.01
_LEAST_STEP = 0.1  # in the share of positive trips, relative to the larger share


def _residuals(part: PartFit, data: IndexData) -> tuple[Floats, Mask]:
    assert part.fit is not None and data.converted is not None
    return part.fit.sample.response - part.fit.eta, data.converted[part.rows]


def needs_own_spread(data: IndexData, model: Model, part: PartFit) -> bool:
    """Whether the converted trips' log rates are spread unlike the others', beyond chance."""
    corrected = model.settings.index.bias_correction != "none" and not model.place
    if data.converted is None or part.fit is None or part.family.name != "normal" or not corrected:
        return False
    residuals, converted = _residuals(part, data)
    ours, others = residuals[converted] ** 2, residuals[~converted] ** 2
    if min(len(ours), len(others)) < _FEWEST:
        return False
    error = np.sqrt(ours.var() / len(ours) + others.var() / len(others))
    if not abs(ours.mean() - others.mean()) > -special.ndtri(_LEVEL / 2) * error:
        return False
    warn(
        f"The converted positive trips have a residual SD of {ours.mean() ** 0.5:.2f}, and the "
        f"others {others.mean() ** 0.5:.2f}. One lognormal correction would leave a step at the "
        "change of vessel, so each vessel has its own, from its residuals. `delta-gamma` and "
        "`tweedie` need none."
    )
    return True


def with_own_spread(
    years: pd.DataFrame, part: PartFit, data: IndexData
) -> tuple[pd.DataFrame, Floats]:
    """Each vessel's mean of exp(residual) (Duan 1983) takes the place of exp(s2 / 2).

    Also gives what that adds to the covariance of the log index.
    """
    assert part.fit is not None
    residuals, converted = _residuals(part, data)
    side, year = converted.astype(np.intp), data.year_codes[part.rows]
    n = sum_by(side, None, 2)
    smear = np.nan_to_num(ratio(sum_by(side, np.exp(residuals), 2), n))
    # The year effects already carry the error of the residuals' own mean.
    rest = np.exp(residuals) / smear[side] - 1 - residuals
    error = np.nan_to_num(ratio(sum_by(side, rest**2, 2), n**2))
    counts = sum_by(year * 2 + side, None, 2 * len(years)).reshape(-1, 2)
    shares = ratio(counts, counts.sum(axis=1, keepdims=True))
    change, added = shares @ smear / np.exp(np.mean(residuals**2) / 2), shares**2 @ error
    years = years.copy()
    for mean, variance in (("index", "variance"), ("positive", "positive_variance")):
        years[mean] *= change
        years[variance] = years[variance] * change**2 + years[mean] ** 2 * added
    return years, shares * error @ shares.T


def warn_of_lost_zeros(data: IndexData, model: Model) -> None:
    """The presence part cannot be converted, unless the factor is in its offset."""
    settings, converted = model.settings, data.converted
    if converted is None or converted.all() or not converted.any() or not model.family.delta:
        return
    if data.power is not None and settings.presence_offset and model.is_truncated:
        return
    sides = [data.catch[own] > 0 for own in (converted, ~converted)]
    ours, others = (own.mean() for own in sides)
    error = np.sqrt(sum(own.var() / len(own) for own in sides))
    if abs(ours - others) > max(_LEAST_STEP * max(ours, others), 3 * error):
        family = "negative-binomial" if model.family.counts else "tweedie"
        warn(
            f"{ours:.0%} of the converted trips are positive, and {others:.0%} of the others. A "
            "factor cannot convert zeros, so `presence` and `positive` each step at the change of "
            f"vessel, and only their product is comparable. Check it against `family: {family}`, "
            "which models the mean itself."
        )
