"""Two ways in which a delta model can bias the trend: the link scale, and large catches.

A least-squares mean is the probability of a catch on one typical trip. Where trips differ widely,
most have a probability near 0 or 1, and the share that is positive changes at another pace.

On poor ground more fish make more trips positive, and on rich ground they make catches larger. One
year effect for both misses the rich ground, which is most of a mean over a grid (Thorson 2018).
"""

import numpy as np

from fishidx.base.arrays import Floats, Ints, ratio, sum_by
from fishidx.base.messages import warn
from fishidx.index.estimate import IndexFit
from fishidx.index.inputs import IndexData, IndexModel
from fishidx.index.results.by_year import relative_differences
from fishidx.models.families.family import Exposure
from fishidx.models.fit import Fit

_WARN_ABOVE = 0.15
_CLASSES = 400
_LEAST_TREND = 0.15  # from the first year to the last
_CERTAIN = 3.3  # standard errors: one run in a thousand


def review_link_scale(data: IndexData, model: IndexModel, fitted: IndexFit) -> None:
    part = fitted.parts.get("presence")
    if model.grid or not model.family.is_separable or part is None or part.fit is None:
        return
    presence = fitted.columns["presence"]
    presence = np.where((presence > 0) & (presence < 1), presence, np.nan)
    year = data.year_codes[part.rows][part.fit.likelihood.patterns.rows]
    over_trips = _mean_over_trips(part.fit, part.family.link(presence), year)
    differences = np.nan_to_num(np.abs(relative_differences(presence, over_trips)))
    noise = 1.5 / np.sqrt(np.maximum(data.by_year(data.catch > 0), 1))
    if (beyond := differences > np.maximum(_WARN_ABOVE, noise)).any():
        worst = int(np.argmax(differences * beyond))
        warn(
            "The probability of a catch differs so much between trips that averaging on the link "
            "scale biases the trend: averaged on the scale of the catch, it moves by up to "
            f"{differences[worst]:.0%} (in {data.years[worst]}). Use `average: response` with a "
            "grid, or leave out the levels where the species never occurs."
        )


def _mean_over_trips(fit: Fit, by_year: Floats, year: Floats) -> Floats:
    """The share of positives, had all the trips been made in each year."""
    rest = fit.pattern_eta[0] - by_year[year]
    known = np.isfinite(rest)
    if not known.any():
        return np.full(len(by_year), np.nan)
    edges = np.linspace(rest[known].min(), rest[known].max(), _CLASSES)
    weights = sum_by(
        np.searchsorted(edges[:-1], rest[known]), fit.likelihood.weight[known], _CLASSES
    )
    return fit.family.mean([by_year[:, None] + edges]) @ weights / weights.sum()


def review_large_catches(data: IndexData, model: IndexModel, fitted: IndexFit) -> None:
    part, family = fitted.parts.get("positive"), model.family
    if not (model.grid and model.method.classical and part and part.fit) or family.is_truncated:
        return
    y, per_response = part.used.observations.y, Exposure(1.0)
    observed = part.family.catch(y, per_response)
    expected = part.family.mean_catch(part.fit.eta, per_response)
    trend, se = _trend(observed / expected, expected, data.year_codes[part.rows])
    if abs(trend) > max(_LEAST_TREND, _CERTAIN * se):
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
