"""Whether averaging on the link scale biases the trend.

A least-squares mean is the probability of a catch on one typical trip. Where trips differ widely,
most have a probability near 0 or 1, and the share that is positive changes at another pace. Levels
with no catch are the worst case.
"""

import re

import numpy as np

from fishidx.base.arrays import Floats, sum_by
from fishidx.base.text import in_yaml
from fishidx.index.assumptions.finding import Finding, Fitted, end_to_end
from fishidx.index.parts.part import PartFit
from fishidx.models.fit import Fit
from fishidx.models.variables import variables_of

_LARGE = 0.15  # in one year, or from the first year to the last
_CLASSES = 400


def check_link_scale(fitted: Fitted) -> Finding | None:
    data, model, part = fitted.data, fitted.model, fitted.fit.parts.get("presence")
    if model.grid or not model.family.is_separable or part is None or part.fit is None:
        return None
    presence = fitted.fit.columns["presence"]
    presence = np.where((presence > 0) & (presence < 1), presence, np.nan)
    year = fitted.years_of(part)[part.fit.likelihood.patterns.rows]
    over_trips = _mean_over_trips(part.fit, part.family.link(presence), year)
    other = fitted.fit.index * over_trips / presence
    changes, positive = fitted.changes(other), data.by_year(data.catch > 0) * (other > 0)
    noise = 1.5 / np.sqrt(np.maximum(positive, 1))
    trend = end_to_end(positive) @ np.log1p(changes)
    is_large = (np.abs(changes) > np.maximum(_LARGE, noise)).any()
    is_large |= abs(trend) > max(_LARGE, np.linalg.norm(end_to_end(positive) * noise) / 1.5)
    size, how_far = fitted.worst(other)
    message = f"Averaged on the scale of the catch, the scaled index would move {how_far}."
    if is_large:
        message = (
            "The probability of a catch differs so much between trips that averaging on the link "
            f"scale biases the trend. {message}"
        )
    remedy = (
        f"Use `family: {model.family.one_part_alternative}`, or `average: response` with a grid."
    )
    if is_large and (factor := _widest_factor(part)):
        line = f"`index: {{areas: {{column: {in_yaml(factor)}}}}}`"
        remedy = f"Set {line}, which averages on that scale. Add the areas' sizes if they differ."
    series = [fitted.beside(other)]
    return Finding("Link scale", size, bool(is_large), message, remedy, series=series)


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


def _widest_factor(part: PartFit) -> str | None:
    """The one whose levels account for most of how the trips differ, if there is one."""
    assert part.fit is not None
    sample, eta, spread = part.used.sample, part.fit.eta[0], {}
    year = sample.factor(part.used.trips.year_term.variables[0])
    eta = eta - (sum_by(year.codes, eta, year.size) / year.counts)[year.codes]
    for variable in filter(sample.is_factor, variables_of(part.formula.fixed)):
        levels = sample.factor(variable)
        spread[variable.name] = np.sum(sum_by(levels.codes, eta, levels.size) ** 2 / levels.counts)
    widest = max(spread, key=spread.__getitem__)
    return re.sub(r"^factor\((.*)\)$", r"\1", widest) if spread[widest] > eta @ eta / 2 else None
