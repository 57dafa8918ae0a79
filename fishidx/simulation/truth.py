"""A known index model that catches can be drawn from, on a fixed set of trips."""

from dataclasses import dataclass, replace

import numpy as np

from fishidx.base import messages
from fishidx.base.arrays import Floats, Ints
from fishidx.base.labels import group_codes
from fishidx.index.estimate import IndexFit, combine_parts
from fishidx.index.inputs import IndexData, Model
from fishidx.index.parts.fitting import PartFit
from fishidx.index.predict import design_rows
from fishidx.models.families.family import Family

_ROWS_AT_ONCE = 20_000


@dataclass(frozen=True)
class PartTruth:
    name: str
    family: Family
    eta: Floats  # of each trip, without random effects; NaN where `fixed` holds its response
    fixed: Floats
    random: tuple[tuple[Ints, float], ...] = ()  # each term's groups and standard deviation
    dispersion: float = 1.0  # of a Poisson part

    def draw(self, rng: np.random.Generator) -> Floats:
        """Each replicate has new random effects, since the index is for their population."""
        eta = self.eta + sum(rng.normal(0, sd, codes.max() + 1)[codes] for codes, sd in self.random)
        free, response = ~np.isnan(eta), self.fixed.copy()
        if self.family.name == "poisson":
            response[free] = self._poisson(np.exp(eta[free]), rng)
        else:
            drawn = self.family.draw(rng, eta[free])
            response[free] = np.exp(drawn) if self.family.name == "normal" else drawn
        return response

    def _poisson(self, mean: Floats, rng: np.random.Generator) -> Floats:
        """With the fitted mean and dispersion. A positive part starts from 1, to stay positive."""
        least = float(self.name == "positive")
        rate = np.maximum(mean - least, 1e-12)
        extra = self.dispersion * mean / rate - 1 if self.dispersion > 1 else None
        return least + rng.poisson(rate if extra is None else rng.gamma(rate / extra, extra))


@dataclass(frozen=True)
class Truth:
    parts: tuple[PartTruth, ...]
    effort: Floats
    index: Floats  # by year

    def draw(self, rng: np.random.Generator) -> Floats:
        catch = np.ones(len(self.effort))
        for part in self.parts:
            catch *= part.draw(rng) * (
                self.effort if part.family.name in ("normal", "gamma") else 1
            )
        return catch


def truth_of(fitted: IndexFit, data: IndexData, model: Model) -> Truth:
    """The fitted parameters, taken as true."""
    index = model.settings.index.model_copy(update={"bias_correction": "half-variance"})
    exact = replace(model.as_asked(), settings=model.settings.model_copy(update={"index": index}))
    with messages.muted():
        by_year = combine_parts(fitted.parts, data, exact).index
    return Truth(
        tuple(_part(own, data, model) for own in fitted.parts.values()), data.effort, by_year
    )


def _part(part: PartFit, data: IndexData, model: Model) -> PartTruth:
    """A trip of a level that the part never saw keeps a catch of 0."""
    eta, fixed, fit = np.full(len(data), np.nan), np.zeros(len(data)), part.fit
    for start in range(0, len(data) if fit else 0, _ROWS_AT_ONCE):
        assert fit is not None
        trips = data.frame.iloc[start : start + _ROWS_AT_ONCE]
        known, rows = design_rows(fit.design, fit.aliasing, part, trips, model, strict=False)
        eta[start + np.flatnonzero(known)] = rows @ fit.beta
    for limit in reversed(part.limits):
        at = limit.rows(data.frame)
        eta[at], fixed[at] = np.nan, limit.response
    if fit is None:
        return PartTruth(part.name, part.family, eta, fixed)
    eta += 0 if fit.sample.offset is None else np.log(data.effort)
    family, dispersion = fit.family, fit.estimates.dispersion
    random = tuple(
        (group_codes([data.frame[v.name] for v in own.term.variables], len(data))[0], own.sd)
        for own in fit.estimates.random
    )
    family = family.with_shape([np.log(dispersion)]) if family.has_scale else family
    return PartTruth(part.name, family, eta, fixed, random, dispersion)
