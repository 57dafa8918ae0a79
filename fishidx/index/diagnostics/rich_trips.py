"""Whether the trips with large catches follow the trend that the positive part gives them.

On poor ground more fish make more trips positive, and on rich ground they make catches larger. One
year effect for both misses the rich ground, which is most of a mean over a grid (Thorson 2018).
"""

import numpy as np

from fishidx.base.arrays import Floats, Ints, ratio, sum_by
from fishidx.base.messages import warn
from fishidx.index.estimate import IndexFit
from fishidx.index.inputs import IndexData, Model
from fishidx.index.parts.responses import Responses

_WARN_ABOVE = 0.15  # from the first year to the last
_CERTAIN = 3.3  # standard errors: one run in a thousand


def review_rich_trips(data: IndexData, model: Model, fitted: IndexFit) -> None:
    part = fitted.parts.get("positive")
    if not model.grid or model.is_joint or model.is_truncated or part is None or part.fit is None:
        return
    expected = Responses.of(part).mean(part.fit.eta)
    observed = part.fit.sample.response
    observed = np.exp(observed) if part.family.name == "normal" else observed
    drift, error = _drift(observed / expected, expected, data.year_codes[part.rows])
    if abs(drift) > max(_WARN_ABOVE, _CERTAIN * error):
        family = "negative-binomial" if model.family.counts else "tweedie"
        warn(
            "The trips with large catches have a trend of their own: against the fit, their catch "
            f"{'rises' if drift > 0 else 'falls'} by {abs(drift):.0%} over the years. They weigh "
            "most in a mean over areas, so its trend may be off. Check it against "
            f"`family: {family}`, or give each area a trend with a random interaction."
        )


def _drift(share: Floats, expected: Floats, year: Ints) -> tuple[float, float]:
    """The change over the years in summed catch against the fit, and its standard error."""
    n = sum_by(year, None, size := int(year.max()) + 1)
    share = share / ratio(sum_by(year, share, size), n)[year] - 1
    # The year effect fits the plain mean of the shares, so only the departure from it can tell.
    excess = (expected / sum_by(year, expected, size)[year] - 1 / n[year]) * share
    time = np.arange(size) - np.mean(year)
    weights = (size - 1) * ratio(n * time, np.sum(n * time**2))[year]
    return float(weights @ excess), float(np.linalg.norm(weights * excess))
