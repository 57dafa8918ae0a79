"""A known index model that catches can be drawn from, on a fixed set of trips."""

from dataclasses import dataclass

import numpy as np

from fishidx.base.arrays import Floats, Ints, ratio, sum_by
from fishidx.index.parts.responses import Responses
from fishidx.models.latent.matern import Fields
from fishidx.models.latent.priors import Lookup


@dataclass(frozen=True)
class PartTruth:
    """Its rows are the trips, and then any cells that the true index is summed over."""

    name: str
    responses: Responses
    eta: Floats  # without random effects and fields; NaN where `fixed` holds the response
    fixed: Floats
    random: tuple[tuple[Ints, float], ...] = ()  # each term's groups (or -1), and its SD
    fields: tuple[Fields, Floats, Lookup] | None = None  # with their parameters, and their map

    def predictor(self, rng: np.random.Generator) -> Floats:
        """Each replicate has new random effects and fields."""
        eta = self.eta.copy()
        for codes, sd in self.random:
            eta += np.append(rng.normal(0, sd, codes.max() + 1), 0.0)[codes]
        if self.fields:
            term, theta, rows = self.fields
            eta += rows.times(term.draw(theta, rng))
        return eta

    @property
    def is_rate(self) -> bool:
        return self.responses.family.name in ("normal", "gamma")

    def draw(self, rng: np.random.Generator, eta: Floats, sets: Floats) -> Floats:
        """The rate of each trip, or its total over its sets."""
        free, response = ~np.isnan(eta), self.fixed[: len(eta)].copy()
        times = np.ones(free.sum()) if self.is_rate else sets[free]
        response[free] = times * self.responses.draw(rng, eta[free] - np.log(times), sets[free])
        return np.round(response) if self.responses.family.is_count else response

    def mean(self, eta: Floats) -> Floats:
        return np.where(np.isnan(eta), self.fixed, self.responses.mean(np.nan_to_num(eta)))


@dataclass(frozen=True)
class GridCells:
    years: Ints
    weights: Floats


@dataclass(frozen=True)
class Truth:
    parts: tuple[PartTruth, ...]
    effort: Floats  # of the trips, and then of the cells
    index: Floats  # by year
    cells: GridCells | None = None  # where what is drawn anew is part of the index
    poisson_link: bool = False
    sets: Floats | float = 1.0  # in each trip

    def draw(self, rng: np.random.Generator) -> tuple[Floats, Floats]:
        """The trips' catches, and the index that is true of them."""
        n = len(self.effort) - (len(self.cells.years) if self.cells else 0)
        catch, mean, before = np.ones(n), np.ones(len(self.effort)), np.zeros(0)
        for part in self.parts:
            eta = part.predictor(rng)
            if self.poisson_link and part.name == "positive":  # from a weight to a rate
                eta += before - np.log(self.effort * self.parts[0].responses.mean(before))
            per = self.effort if part.is_rate else np.ones(len(eta))
            catch *= part.draw(rng, eta[:n], self.sets * np.ones(n)) * per[:n]
            mean, before = mean * part.mean(eta) * per if self.cells else mean, eta
        if self.cells is None:
            return catch, self.index
        rates = self.cells.weights * ratio(mean, self.effort)[n:]
        return catch, sum_by(self.cells.years, rates, len(self.index))
