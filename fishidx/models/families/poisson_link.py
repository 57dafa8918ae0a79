"""The Poisson-link delta model (Thorson 2018): groups are met at random, and each has a weight.

With z1 the log of the groups per unit of effort, and z2 that of their weight,

    p = 1 - exp(-effort exp(z1)),    and a positive catch has the mean effort exp(z1 + z2) / p.

The positive catches depend on both predictors, so the parts cannot be fitted alone.
"""

from dataclasses import dataclass
from typing import Any

import numpy as np

from fishidx.base.arrays import Floats
from fishidx.models.differences import Eta
from fishidx.models.families.binomial import Bernoulli, Cloglog
from fishidx.models.families.delta import Delta, Hurdle
from fishidx.models.families.family import Derivatives, Exposure, Family
from fishidx.models.families.gamma import Gamma


@dataclass(frozen=True)
class PoissonLink(Delta):
    is_separable = False

    def presence(self, link: str, has_offset: bool) -> Bernoulli:
        return Cloglog(has_offset=True)

    def joint(self, presence: Bernoulli) -> Family:
        return GroupsAndWeight(presence, self.distribution)


@dataclass(frozen=True)
class GroupsAndWeight(Hurdle):
    name = "poisson-link"
    description = "Its parts, groups of fish and their weight, are fitted together (Thorson 2018)."

    def offsets(self, exposure: Exposure) -> list[Any]:
        """The positive part is of the rate, so it gives back the effort that z1 has."""
        groups, weight, *shapes = super().offsets(exposure)
        return [groups, weight - groups, *shapes]

    def given_a_catch(self, eta: Eta) -> Eta:
        return [eta[0] + eta[1] - np.log(self.presence.mean(eta)), *eta[2:]]

    def derivatives(self, y: Floats, eta: Eta) -> Derivatives:
        """By the chain rule, through the positive part's predictor z1 + z2 - log p."""
        presence = self.presence.derivatives(y[0], eta)
        log_p = self.presence.derivatives(np.ones(1), eta)
        positive = self.positive.derivatives(*self.marginal(1, y, eta)[1:])
        kernel, score, curvature = np.where(np.isnan(y[1]), 0, positive)
        by_z1 = 1 - log_p.score
        in_z1 = presence.curvature + curvature * by_z1**2 - score * log_p.curvature
        return Derivatives(
            presence.kernel + kernel,
            np.array([presence.score + score * by_z1, score]),
            np.array([[in_z1, curvature * by_z1], [curvature * by_z1, curvature]]),
        )

    def constant(self, y: Floats, eta: Eta) -> Floats:
        constant = self.positive.constant(np.nan_to_num(y[1], nan=1.0), eta[1:])
        return np.where(np.isnan(y[1]), 0, constant)


FAMILIES = {"poisson-link-gamma": PoissonLink(Gamma())}
