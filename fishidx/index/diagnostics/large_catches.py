"""Whether the trips with large catches follow the trend that the positive part gives them.

On poor ground more fish make more trips positive, and on rich ground they make catches larger. One
year effect for both misses the rich ground, which is most of a mean over a grid (Thorson 2018).
"""

import numpy as np

from fishidx.base.arrays import Floats, Ints, ratio, sum_by
from fishidx.base.messages import warn
from fishidx.index.estimate import IndexFit
from fishidx.index.inputs import IndexData, IndexModel
from fishidx.models.families.family import Exposure

_WARN_ABOVE = 0.15  # from the first year to the last
_CERTAIN = 3.3  # standard errors: one run in a thousand


def review_large_catches(data: IndexData, model: IndexModel, fitted: IndexFit) -> None:
    part, family = fitted.parts.get("positive"), model.family
    if not (model.grid and model.method.classical and part and part.fit) or family.is_truncated:
        return
    y, per_response = part.used.observations.y, Exposure(1.0)
    observed = part.family.catch(y, per_response)
    expected = part.family.mean_catch(part.fit.eta, per_response)
    trend, se = _trend(observed / expected, expected, data.year_codes[part.rows])
    if abs(trend) > max(_WARN_ABOVE, _CERTAIN * se):
        warn(
            "The trips with large catches have a trend of their own: against the fit, their "
            f"catch {'rises' if trend > 0 else 'falls'} by {abs(trend):.0%} over the years. They "
            "weigh most in a mean over areas, so its trend may be off. Check it against `family: "
            f"{family.one_part_alternative}`, or give each area a trend with a random interaction."
        )


def _trend(share: Floats, expected: Floats, year: Ints) -> tuple[float, float]:
    """The change over the years in summed catch against the fit, and its standard error."""
    n = sum_by(year, None, size := int(year.max()) + 1)
    share = share / ratio(sum_by(year, share, size), n)[year] - 1
    # The year effect fits the plain mean of the shares, so only the departure from it can tell.
    excess = (expected / sum_by(year, expected, size)[year] - 1 / n[year]) * share
    time = np.arange(size) - np.mean(year)
    weights = (size - 1) * ratio(n * time, np.sum(n * time**2))[year]
    return float(weights @ excess), float(np.linalg.norm(weights * excess))
