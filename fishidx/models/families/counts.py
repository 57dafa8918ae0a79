"""What the families of counts share, whole or given that the count is not zero."""

from abc import abstractmethod
from dataclasses import dataclass
from typing import Any, ClassVar

import numpy as np

from fishidx.base.arrays import Floats
from fishidx.models.differences import Eta
from fishidx.models.families.exponential import ExponentialFamily
from fishidx.models.families.family import Derivatives, Exposure, bounded_exp


@dataclass(frozen=True)
class Count(ExponentialFamily):
    """The response is the catch itself, and log(effort) is an offset."""

    floor = 0.0
    is_discrete = True

    @property
    def description(self) -> str:
        return f"{self.name}, log link"

    def divisor(self, exposure: Exposure) -> Any:
        return 1.0


@dataclass(frozen=True)
class Truncated(Count):
    """The linear predictor is that of the whole count."""

    whole: ClassVar[Count]
    floor = 1.0
    is_log_linear, shapes_move_mean = False, True

    @abstractmethod
    def draw(self, rng: np.random.Generator, eta: Eta) -> Floats: ...

    def _zero(self, eta: Eta) -> tuple[Derivatives, Floats]:
        """The derivatives of log P(0), and P(Y > 0)."""
        zero = self.whole.derivatives(np.zeros(1), [np.clip(eta[0], -30, 30), *eta[1:]])
        return zero, -np.expm1(zero.kernel)

    def derivatives(self, y: Floats, eta: Eta) -> Derivatives:
        whole = self.whole.derivatives(y, [np.maximum(eta[0], -30), *eta[1:]])
        zero, positive = self._zero(eta)
        odds = np.exp(zero.kernel) / positive
        return Derivatives(
            whole.kernel - np.log(positive),
            whole.score + odds * zero.score,
            whole.curvature + odds * (zero.curvature - zero.score**2 / positive),
        )

    def constant(self, y: Floats, eta: Eta) -> Floats | float:
        return self.whole.constant(y, eta)

    def mean(self, eta: Eta) -> Floats:
        return bounded_exp(np.maximum(eta[0], -30)) / self._zero(eta)[1]

    def mean_derivative(self, eta: Eta) -> Floats:
        zero, positive = self._zero(eta)
        return self.mean(eta) * (1 + np.exp(zero.kernel) * zero.score / positive)

    def variance(self, eta: Eta) -> Floats:
        # In an exponential family, the mean's derivative over that of the natural parameter.
        return self.mean_derivative(eta) * self.whole.variance(eta) / bounded_exp(eta[0])

    def saturated(self, y: Floats, eta: Eta) -> Floats:
        """By bisection for the linear predictor whose mean is the count."""
        counts, position = np.unique(y, return_inverse=True)
        if any(map(np.ndim, eta[1:])):  # each row has shapes of its own
            counts, position = y, np.arange(len(y))
        low, high = np.full(len(counts), -30.0), np.log(counts)
        for _ in range(60):
            middle = (low + high) / 2
            above = self.mean([middle, *eta[1:]]) > counts
            low, high = np.where(above, low, middle), np.where(above, middle, high)
        return self.derivatives(counts, [low, *eta[1:]]).kernel[position]

    def cdf(self, y: Floats, eta: Eta) -> Floats:
        return np.clip(1 - (1 - self.whole.cdf(y, eta)) / self._zero(eta)[1], 0, 1)


def after_first_event(rng: np.random.Generator, rate: Floats) -> Floats:
    """The share of a trip that is left after its first event, given that it has one."""
    return np.maximum(1 + np.log1p(rng.random(rate.shape) * np.expm1(-rate)) / rate, 0)
