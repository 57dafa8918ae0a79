"""The responses of one part, as its fit says that they vary."""

from dataclasses import dataclass

import numpy as np

from fishidx.base.arrays import Floats
from fishidx.index.inputs import IndexData
from fishidx.index.parts.fitting import PartFit
from fishidx.models.families.family import Family
from fishidx.models.sample import Sample
from fishidx.models.weights import sets_of


@dataclass(frozen=True)
class Responses:
    family: Family
    dispersion: float = 1.0  # of a Poisson part
    least: float = 0.0  # 1 where a Poisson stands for the positive catches

    @classmethod
    def of(cls, part: PartFit) -> "Responses":
        if part.fit is None:
            return cls(part.family)
        family, dispersion = part.fit.family, part.fit.estimates.dispersion
        family = family.with_shape([np.log(dispersion)]) if family.has_scale else family
        return cls(family, dispersion, float(part.name == "positive"))

    def draw(self, rng: np.random.Generator, eta: Floats, sets: Floats | float = 1.0) -> Floats:
        """A lognormal part gives the rate, and not its log."""
        if self.family.name == "poisson":
            mean = np.exp(eta)
            rate = np.maximum(mean - self.least, 1e-12)
            if self.dispersion > 1:
                extra = self.dispersion * mean / rate - 1
                rate = rng.gamma(rate / extra, extra)
            return self.least + rng.poisson(rate)
        drawn = self.family.of_sets(sets).draw(rng, eta)
        return np.exp(drawn) if self.family.name == "normal" else drawn

    def draws(self, rng: np.random.Generator, eta: Floats, sets: Floats, times: int) -> Floats:
        """A row for each time."""
        if self.family.name == "binomial":  # whose chances need be found only once
            return 1.0 * (rng.random((times, len(eta))) < self.family.mean(eta))
        if self.family.name == "normal" and (sets == 1).all():
            drawn = rng.standard_normal((times, len(eta)))
            drawn *= np.exp(self.family.shape[0]) ** 0.5
            return np.exp(np.add(drawn, eta, out=drawn), out=drawn)
        tiled = 1.0 if (sets == 1).all() else np.tile(sets, times)
        return self.draw(rng, np.tile(eta, times), tiled).reshape(times, -1)

    def mean(self, eta: Floats) -> Floats:
        if self.family.name == "normal":
            return np.exp(eta + np.exp(self.family.shape[0]) / 2)
        return self.family.mean(eta)


def log_jacobian(family: Family, trips: IndexData, sample: Sample) -> Floats:
    """From the density of the response, such as a rate or its log, to that of the catch."""
    divisors = {"normal": trips.catch, "gamma": trips.effort, "tweedie": sets_of(sample.weights)}
    return -np.log(divisors.get(family.name, 1.0)) * np.ones(len(trips))
