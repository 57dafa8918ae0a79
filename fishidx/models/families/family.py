"""What a distribution of the catch must say about itself, and what it may add for speed.

A family gives its log density, mean, distribution function and draws. Everything else has a
default that is right for any distribution.
"""

from abc import ABC, abstractmethod
from collections.abc import Callable, Mapping
from dataclasses import dataclass
from typing import Any, ClassVar, NamedTuple

import numpy as np

from fishidx.base.arrays import Floats
from fishidx.models.differences import Eta, derivative, two_derivatives


class Shape(NamedTuple):
    """A parameter other than the linear predictor. The numbers are on the scale of its link."""

    name: str  # its column in the table `fit`
    lower: float
    upper: float
    start: float = 0.0
    inverse_link: Callable[[Any], Any] = np.exp
    link: Callable[[Any], Any] = np.log
    per_set: int = 0  # for a row of n sets, this many times log(n) is added to it
    at_upper: str = "Try another family."  # what an estimate at that bound means


DISPERSION = Shape("dispersion", -50.0, 50.0, per_set=-1)


class Exposure(NamedTuple):
    """What is known of each row before its catch."""

    effort: Any
    sets: Any = 1.0


class Derivatives(NamedTuple):
    """Of each row's log density, with respect to its linear predictor."""

    kernel: Floats  # the log density, less any `constant`
    score: Floats
    curvature: Floats  # minus the second derivative


def bounded_exp(eta: Floats) -> Floats:
    """A trial step may overshoot. It must come out as a bad fit, not as an overflow."""
    return np.exp(np.clip(eta, -300.0, 300.0))


@dataclass(frozen=True)
class Family(ABC):
    """By default the response y is the catch rate, and the link is the log."""

    name: ClassVar[str]
    shapes: ClassVar[tuple[Shape, ...]] = ()
    n_predictors: ClassVar[int] = 1  # the parameters that come before the shapes
    # The responses at which the likelihood is greatest for an infinite linear predictor.
    floor: ClassVar[float | None] = None
    ceiling: ClassVar[float | None] = None
    is_discrete: ClassVar[bool] = False
    # Whether the mean catch is in proportion to exp(eta), so that other terms leave ratios alone.
    is_log_linear: ClassVar[bool] = True
    shapes_move_mean: ClassVar[bool] = True
    closed_under_sums: ClassVar[bool] = False  # whether a sum of sets is of this family too
    is_gaussian: ClassVar[bool] = False  # in its response, which REML needs
    has_bias_correction: ClassVar[bool] = False  # whether it has a `corrected_mean`

    @abstractmethod
    def logpdf(self, y: Floats, eta: Eta) -> Floats: ...

    @abstractmethod
    def mean(self, eta: Eta) -> Floats:
        """Of the response."""

    @abstractmethod
    def cdf(self, y: Floats, eta: Eta) -> Floats: ...

    @abstractmethod
    def draw(self, rng: np.random.Generator, eta: Eta) -> Floats: ...

    @property
    def description(self) -> str:
        """For the methods of a report."""
        return f"{self.name}, log link, of the rate"

    # From the catch to the response, and back.

    def divisor(self, exposure: Exposure) -> Any:
        """The response is the catch over this. The rest of the effort is an offset."""
        return exposure.effort

    def response(self, catch: Floats, exposure: Exposure) -> Floats:
        return catch / self.divisor(exposure)

    def catch(self, y: Floats, exposure: Exposure) -> Floats:
        return y * self.divisor(exposure)

    def mean_catch(self, eta: Eta, exposure: Exposure) -> Floats:
        return self.catch(self.mean(eta), exposure)

    def log_jacobian(self, catch: Floats, exposure: Exposure) -> Floats:
        """What turns the log density of the response into that of the catch."""
        return np.broadcast_to(-np.log(self.divisor(exposure)), len(catch))

    def offsets(self, exposure: Exposure) -> list[Any]:
        """One for each parameter."""
        of_shapes = (s.per_set * np.log(exposure.sets) if s.per_set else 0.0 for s in self.shapes)
        return [np.log(exposure.effort / self.divisor(exposure)), *of_shapes]

    # For the fit.

    def link(self, mean: Floats) -> Floats:
        return np.log(mean)

    def linked(self, values: Mapping[str, float | None]) -> dict[int, float]:
        """Those of these shapes that it has, by their numbers and on the scale of their links."""
        shapes = enumerate(self.shapes, self.n_predictors)
        return {k: s.link(values[s.name]) for k, s in shapes if values.get(s.name) is not None}

    def start(self, y: Floats, weight: Floats) -> Floats:
        """A first linear predictor: each response, drawn a little towards their mean."""
        return self.link((weight * y + 0.5 * np.average(y, weights=weight)) / (weight + 0.5))

    def pseudo_start(self, y: Floats) -> Floats | None:
        """The means from which a pseudo-likelihood starts. None where the family has none."""
        return None

    def start_shapes(self, y: Floats, eta: Eta, weight: Floats | None) -> list[float]:
        """First values for the shapes. In `eta` they stand at their own `start`."""
        return [shape.start for shape in self.shapes]

    def derivatives(self, y: Floats, eta: Eta) -> Derivatives:
        """By Richardson's extrapolation of differences. With several predictors, the score and
        the curvature have one and two more axes in front."""
        value, which = self.logpdf(y, eta), range(self.n_predictors)
        fine, coarse = (
            two_derivatives(lambda moved: self.logpdf(y, moved), eta, which, value, step)
            for step in (4e-3, 8e-3)
        )
        score, second = ((4 * a - b) / 3 for a, b in zip(fine, coarse, strict=True))
        if self.n_predictors == 1:
            return Derivatives(value, score[0], -second[0, 0])
        return Derivatives(value, score, -second)

    def constant(self, y: Floats, eta: Eta) -> Floats | float:
        """What `derivatives` leaves out of the log density. It may depend on the shapes alone."""
        return 0.0

    def curvature_derivative(self, y: Floats, eta: Eta, k: int, curvature: Floats) -> Floats:
        """With respect to predictor k. The Laplace approximation needs it."""
        return derivative(lambda moved: self.derivatives(y, moved).curvature, eta, k, 1e-3)

    def information(self, y: Floats, eta: Eta) -> Floats:
        """The expected curvature, or the observed one where that is not known."""
        return np.abs(self.derivatives(y, eta).curvature)

    # For the summaries and the checks of a fit.

    def draws(self, rng: np.random.Generator, eta: Eta, times: int) -> Floats:
        """A row for each time."""
        return self.draw(rng, [np.broadcast_to(eta[0], (times, len(eta[0]))), *eta[1:]])

    def variance(self, eta: Eta) -> Floats:
        """Of the response. It is needed for Pearson's statistic alone."""
        return np.full(len(eta[0]), np.nan)

    def saturated(self, y: Floats, eta: Eta) -> Floats:
        """The greatest `kernel` that any linear predictor gives each row."""
        at_end = (y == self.floor) | (y == self.ceiling)
        best = self.link(np.where(at_end, 0.5, y))
        return np.where(at_end, 0.0, self.derivatives(y, [best, *eta[1:]]).kernel)

    def scaled_deviances(self, y: Floats, eta: Eta) -> Floats:
        return np.maximum(2 * (self.saturated(y, eta) - self.derivatives(y, eta).kernel), 0)

    def pearson_squares(self, y: Floats, eta: Eta) -> Floats:
        return np.square(y - self.mean(eta)) / np.maximum(self.variance(eta), 1e-300)

    def probabilities(self, y: Floats, eta: Eta) -> tuple[Floats, Floats]:
        """P(Y < y) and P(Y <= y)."""
        at_most = below = self.cdf(y, eta)
        if self.is_discrete:
            below = self.cdf(np.maximum(y - 1, self.floor or 0), eta)
        return np.where(y == self.floor, 0, below), at_most

    def corrected_mean(
        self, z: Floats, v: Floats, s2: float, m: float, correction: str
    ) -> tuple[Floats, Floats]:
        """The mean rate and its variance, by a `bias_correction`. The linear predictor z has the
        variance v, and the dispersion s2 has m degrees of freedom."""
        raise NotImplementedError

    def marginal(self, k: int, y: Floats, eta: Eta) -> tuple["Family", Floats, Eta] | None:
        """What is observed of predictor k: a family of one predictor, with its y and its eta."""
        return self, y, eta

    def overdispersed(self, eta: Eta, times: float) -> tuple["Family", Eta]:
        """To draw from, where the variance is this many times the likelihood's."""
        return self, eta

    @property
    def for_prediction(self) -> "Family":
        """The distribution by which new catches are judged."""
        return self
