"""What a calibration factor cannot convert: a vessel that catches less also has more zeros.

The mean is converted, but it is split differently between the parts, and the positive catches have
another shape. A lognormal mean depends on that shape.
"""

import numpy as np
from scipy import special

from fishidx.base.arrays import Floats, Mask, ratio, sum_by
from fishidx.base.messages import warn
from fishidx.index.inputs import IndexData, IndexModel
from fishidx.index.parts.part import PartFit

_FEWEST = 30  # positive trips of each vessel, to compare their variances
_LEVEL = 0.01
_LEAST_STEP = 0.1  # in the share of positive trips, relative to the larger share


def _residuals(part: PartFit, data: IndexData) -> tuple[Floats, Mask]:
    assert part.predictor and part.predictor.observed and data.converted is not None
    _, y, eta = part.predictor.observed
    return y - eta[0], data.converted[part.rows]


def needs_smearing(data: IndexData, model: IndexModel, part: PartFit) -> bool:
    """Whether the converted trips' log rates vary unlike the others', beyond chance."""
    if data.converted is None or part.fit is None or model.bias_correction in (None, "none"):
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


def smearing(part: PartFit, data: IndexData) -> tuple[Floats, Floats]:
    """Each vessel's mean of exp(residual) (Duan 1983) takes the place of exp(s2 / 2).

    Gives the factor on each year's index, and what is added to the covariance of its log.
    """
    residuals, converted = _residuals(part, data)
    side, year = converted.astype(np.intp), data.year_codes[part.rows]
    n = sum_by(side, None, 2)
    smear = np.nan_to_num(ratio(sum_by(side, np.exp(residuals), 2), n))
    # The year effects already carry the error of the residuals' own mean.
    rest = np.exp(residuals) / smear[side] - 1 - residuals
    error = np.nan_to_num(ratio(sum_by(side, rest**2, 2), n**2))
    counts = sum_by(year * 2 + side, None, 2 * len(data.years)).reshape(-1, 2)
    shares = ratio(counts, counts.sum(axis=1, keepdims=True))
    return shares @ smear / np.exp(np.mean(residuals**2) / 2), shares * error @ shares.T


def warn_of_lost_zeros(data: IndexData, model: IndexModel) -> None:
    """The presence part cannot be converted, unless the factor is in its offset."""
    settings, converted = model.settings, data.converted
    if converted is None or converted.all() or not converted.any() or not model.family.has_presence:
        return
    if data.calibration is not None and settings.presence_offset and model.family.is_truncated:
        return
    sides = [data.catch[rows] > 0 for rows in (converted, ~converted)]
    ours, others = (side.mean() for side in sides)
    error = np.sqrt(sum(side.var() / len(side) for side in sides))
    if abs(ours - others) > max(_LEAST_STEP * max(ours, others), 3 * error):
        warn(
            f"{ours:.0%} of the converted trips are positive, and {others:.0%} of the others. A "
            "factor cannot convert zeros, so `presence` and `positive` each step at the change "
            "of vessel, and only their product is comparable. Check it against `family: "
            f"{model.family.one_part_alternative}`, which models the mean itself."
        )
