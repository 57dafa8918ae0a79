"""Whether averaging on the link scale biases the trend.

A least-squares mean is the probability of a catch on one typical trip. Where trips differ widely,
most have a probability near 0 or 1, and the share that is positive changes at another pace.
"""

import numpy as np

from fishidx.base.arrays import Floats, sum_by
from fishidx.base.messages import warn
from fishidx.index.estimate import IndexFit
from fishidx.index.inputs import IndexData, IndexModel
from fishidx.index.results.by_year import relative_differences
from fishidx.models.fit import Fit

_WARN_ABOVE = 0.15
_CLASSES = 400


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
