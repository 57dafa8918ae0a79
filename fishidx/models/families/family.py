"""What the fitting engine asks of a distribution."""

from abc import ABC, abstractmethod
from collections.abc import Sequence
from dataclasses import dataclass, field, replace
from typing import Any, ClassVar, NamedTuple, Self

import numpy as np

from fishidx.base.arrays import Floats


class Derivatives(NamedTuple):
    """Of one observation's log-likelihood, with respect to its linear predictor."""

    kernel: Floats  # the part that depends on the linear predictor
    score: Floats
    curvature: Floats  # minus the second derivative


def bounded_exp(eta: Floats) -> Floats:
    """A trial step may overshoot. It must come out as a bad fit, not as an overflow."""
    return np.exp(np.clip(eta, -300.0, 300.0))


def statsmodels_families() -> Any:
    """Imported on demand: it takes longer than most fits."""
    from statsmodels.genmod import families

    return families


@dataclass(frozen=True)
class Family(ABC):
    """A distribution with its link, which is the log unless a subclass says otherwise."""

    shape: tuple[float, ...] = ()  # further parameters, on the scale on which they are searched
    # Where each response is the mean of this many, for `constant`, `cdf` and `draw`. The
    # derivatives stay those of one, and count that many times.
    sets: Floats | float = field(default=1.0, kw_only=True, compare=False, repr=False)

    name: ClassVar[str]
    bounds: ClassVar[tuple[tuple[float, float], ...]] = ()
    # Responses that only an infinite linear predictor fits exactly.
    floor: ClassVar[float | None] = None
    ceiling: ClassVar[float | None] = None
    # Whether the shape is only a scale, which leaves the coefficients of a GLM unchanged.
    has_scale: ClassVar[bool] = False
    # Whether the mean is exp of the linear predictor, so that other effects leave ratios alone.
    has_log_link: ClassVar[bool] = True
    is_count: ClassVar[bool] = False
    shape_moves_mean: ClassVar[bool] = False
    is_by_row: ClassVar[bool] = True  # whether each row's likelihood depends on its predictor alone

    def with_shape(self, shape: Sequence[float] | Floats) -> Self:
        return replace(self, shape=tuple(float(value) for value in shape))

    def of_sets(self, sets: Floats | float) -> Self:
        return replace(self, sets=sets)

    @abstractmethod
    def derivatives(self, eta: Floats, y: Floats) -> Derivatives: ...

    @abstractmethod
    def constant(self, y: Floats) -> Floats:
        """The rest of the log-likelihood."""

    @abstractmethod
    def variance(self, eta: Floats) -> Floats:
        """The variance function, without the scale."""

    @abstractmethod
    def deviances(self, eta: Floats, y: Floats) -> Floats: ...

    @abstractmethod
    def cdf(self, eta: Floats, y: Floats) -> tuple[Floats, Floats]:
        """P(Y < y) and P(Y <= y)."""

    @abstractmethod
    def draw(self, rng: np.random.Generator, eta: Floats) -> Floats: ...

    def curvature_slope(self, eta: Floats, y: Floats, curvature: Floats) -> Floats:
        above, below = (self.derivatives(eta + h, y).curvature for h in (1e-4, -1e-4))
        return (above - below) / 2e-4

    def pull(self, eta: Floats, y: Floats, curvature: Floats, spread: Floats) -> Floats:
        """The slope in each predictor of half the sum of curvature times spread."""
        pull = self.curvature_slope(eta, y, curvature) * spread
        pull *= 0.5
        return pull

    def mean(self, eta: Floats) -> Floats:
        return bounded_exp(eta)

    def mean_slope(self, eta: Floats) -> Floats:
        return bounded_exp(eta)

    def mean_by_shape(self, eta: Floats) -> Floats:
        """The mean's slope in each shape parameter, in columns. Only a truncated mean has one."""
        return np.zeros((len(eta), len(self.shape)))

    def information(self, eta: Floats) -> Floats:
        """The expected curvature, without the scale."""
        slope = self.mean_slope(eta)
        return slope * (slope / np.maximum(self.variance(eta), 1e-300))

    def link(self, mean: Floats) -> Floats:
        return np.log(mean)

    def start(self, y: Floats, weight: Floats) -> Floats:
        """A first linear predictor: each cell's mean, drawn a little towards the overall one."""
        return self.link((weight * y + 0.5 * np.average(y, weights=weight)) / (weight + 0.5))

    def guess_shape(self, eta: Floats, y: Floats, weight: Floats | None = None) -> Self:
        """A shape that suits these fitted values. Where it is a scale, its maximum likelihood."""
        return self

    @property
    def parameters(self) -> dict[str, float]:
        """The shape in the terms that users know."""
        return {}
