"""How a spec's `family` is put together from the distributions of its parts."""

from dataclasses import dataclass
from typing import Any, ClassVar

import numpy as np

from fishidx.base.arrays import Floats
from fishidx.models.differences import Eta
from fishidx.models.families.binomial import LINKS, Bernoulli
from fishidx.models.families.family import Exposure, Family, Shape


@dataclass(frozen=True)
class OnePart:
    """One distribution for all the catches."""

    distribution: Family
    parts: ClassVar[tuple[str, ...]] = ("catch",)
    # Whether each part has a likelihood of its own, so that it can be fitted alone.
    is_separable: ClassVar[bool] = True

    @property
    def has_presence(self) -> bool:
        return "presence" in self.parts

    @property
    def is_of_counts(self) -> bool:
        return self.distribution.is_discrete

    @property
    def is_truncated(self) -> bool:
        return self.is_of_counts and self.distribution.floor == 1

    @property
    def allows_zeros(self) -> bool:
        return self.has_presence or self.distribution.floor == 0

    @property
    def is_closed_under_sums(self) -> bool:
        return self.distribution.closed_under_sums and not self.has_presence

    @property
    def is_proper(self) -> bool:
        """Whether its probabilities of all possible catches add up to 1."""
        return not (self.is_given_a_catch(self.parts[-1]) and self.distribution.floor == 0)

    @property
    def has_pseudo_likelihood(self) -> bool:
        return self.is_separable and self.distribution.pseudo_start(np.ones(1)) is not None

    def has_shape(self, name: str) -> bool:
        return any(shape.name == name for shape in self.distribution.shapes)

    @property
    def one_part_alternative(self) -> str:
        """The family to suggest for the same kind of catches, zeros and all."""
        return "negative-binomial" if self.is_of_counts else "tweedie"

    def is_given_a_catch(self, part: str) -> bool:
        return part == "positive"

    def presence(self, link: str, has_offset: bool) -> Bernoulli:
        return LINKS[link](has_offset)

    def joint(self, presence: Bernoulli) -> Family:
        """The distribution of all the catches, with a predictor for each part."""
        return self.distribution


@dataclass(frozen=True)
class Delta(OnePart):
    """A model of whether there is a catch, and one of the positive catches."""

    parts = ("presence", "positive")

    def joint(self, presence: Bernoulli) -> Family:
        return Hurdle(presence, self.distribution)


@dataclass(frozen=True)
class Hurdle(Family):
    """Both parts of a delta model as one distribution.

    Its response has two rows: the presence, and the positive part's response, which is NaN where
    nothing was caught. eta holds both predictors, and then the positive part's shapes.
    """

    presence: Bernoulli
    positive: Family
    name = "hurdle"
    n_predictors = 2
    floor, ceiling = 0.0, 1.0

    @property
    def shapes(self) -> tuple[Shape, ...]:  # type: ignore[override]
        return self.positive.shapes

    def given_a_catch(self, eta: Eta) -> Eta:
        """The parameters of the positive part."""
        return eta[1:]

    def marginal(self, k: int, y: Floats, eta: Eta) -> tuple[Family, Floats, Eta]:
        if k == 0:
            return self.presence, y[0], eta[:1]
        return self.positive, np.nan_to_num(y[1], nan=1.0), self.given_a_catch(eta)

    def logpdf(self, y: Floats, eta: Eta) -> Floats:
        positive = self.positive.logpdf(*self.marginal(1, y, eta)[1:])
        return self.presence.logpdf(y[0], eta) + np.where(np.isnan(y[1]), 0, positive)

    def mean(self, eta: Eta) -> Floats:
        return np.array([self.presence.mean(eta), self.positive.mean(self.given_a_catch(eta))])

    def cdf(self, y: Floats, eta: Eta) -> Floats:
        below = self.positive.cdf(*self.marginal(1, y, eta)[1:])
        return 1 - self.presence.mean(eta) * np.where(np.isnan(y[1]), 1, 1 - below)

    def draw(self, rng: np.random.Generator, eta: Eta) -> Floats:
        caught = self.presence.draw(rng, eta)
        positive = self.positive.draw(rng, self.given_a_catch(eta))
        return np.array([caught, np.where(caught > 0, positive, np.nan)])

    def response(self, catch: Floats, exposure: Exposure) -> Floats:
        positive = self.positive.response(np.where(catch > 0, catch, np.nan), exposure)
        return np.array([1.0 * (catch > 0), positive])

    def catch(self, y: Floats, exposure: Exposure) -> Floats:
        return np.nan_to_num(self.positive.catch(y[1], exposure))

    def mean_catch(self, eta: Eta, exposure: Exposure) -> Floats:
        return self.presence.mean(eta) * self.positive.mean_catch(self.given_a_catch(eta), exposure)

    def log_jacobian(self, catch: Floats, exposure: Exposure) -> Floats:
        return (catch > 0) * self.positive.log_jacobian(np.where(catch > 0, catch, 1), exposure)

    def offsets(self, exposure: Exposure) -> list[Any]:
        return [*self.presence.offsets(exposure), *self.positive.offsets(exposure)]

    def start(self, y: Floats, weight: Floats) -> Floats:
        positive = self.positive.start(np.nan_to_num(y[1], nan=np.nanmean(y[1])), weight)
        return np.array([self.presence.start(y[0], weight), positive])

    def start_shapes(self, y: Floats, eta: Eta, weight: Floats | None) -> list[float]:
        caught = ~np.isnan(y[1]) * (1.0 if weight is None else weight)
        return self.positive.start_shapes(*self.marginal(1, y, eta)[1:], caught)
