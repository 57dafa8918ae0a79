"""A model as it is stated: one likelihood, with one or more linear predictors."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field, replace
from functools import cached_property
from typing import Any

import numpy as np

from fishidx.base.arrays import Floats, Mask
from fishidx.models.differences import Eta, take_rows
from fishidx.models.families.family import Family
from fishidx.models.formula import Formula
from fishidx.models.sample import Coding, Sample
from fishidx.models.terms.term import LatentTerm


@dataclass(frozen=True, eq=False)
class Observations:
    y: Floats
    offsets: Eta  # one for each of the family's parameters
    weights: Floats | None = None  # how many times each row's log density counts
    is_weighted_sample: bool = False  # whether those are sampling weights, with a mean of 1
    # Pseudo-observations, which are added to y for the fit alone, to keep it finite.
    pseudo: Floats | None = None
    pseudo_df: int = 0  # the rows that have them say nothing of a dispersion

    def __post_init__(self) -> None:
        object.__setattr__(self, "offsets", [_one_if_equal(values) for values in self.offsets])

    def __len__(self) -> int:
        return self.y.shape[-1]

    def take(self, rows: Mask) -> "Observations":
        weights = None if self.weights is None else self.weights[rows]
        if weights is not None and self.is_weighted_sample and len(weights):
            weights = weights / weights.mean()
        return replace(self, y=self.y[rows], offsets=take_rows(self.offsets, rows), weights=weights)

    @property
    def augmented(self) -> Floats:
        return self.y if self.pseudo is None else self.y + self.pseudo

    def weighted(self, values: Floats) -> Floats:
        return values if self.weights is None else values * self.weights

    @cached_property
    def distinct(self) -> tuple[Floats, Floats]:
        """The distinct responses, and the share of the rows' weight that each has."""
        if self.weights is None:
            values, counts = np.unique(self.y, return_counts=True)
            return values, counts / len(self)
        values, codes = np.unique(self.y, return_inverse=True)
        return values, np.bincount(codes, self.weights) / self.weights.sum()

    @cached_property
    def offset_coding(self) -> Coding:
        distinct, codes = np.unique(self.offsets[0], return_inverse=True)
        return Coding(codes, len(distinct))


def _one_if_equal(values: Any) -> Any:
    return float(values[0]) if np.ndim(values) and len(values) and not np.ptp(values) else values


@dataclass(frozen=True)
class Predictor:
    sample: Sample
    formula: Formula
    latent: Sequence[LatentTerm] = ()  # those that no formula states, such as fields
    rows: Mask | None = None  # where the sample stands among the observations, if it is not all


@dataclass(frozen=True)
class Model:
    """A parameter of the family is given by its number. A shape with no predictor is a constant."""

    family: Family
    observations: Observations
    predictors: Mapping[int, Predictor]
    held: Mapping[int, float] = field(default_factory=dict)  # shapes that are not estimated


@dataclass(frozen=True)
class Method:
    """The conventions of a fit.

    The `classical` ones are those of R's glm, lme4 and mgcv: REML for a normal response, Pearson's
    dispersion where there are no random effects, and latent terms whose errors are taken at their
    estimated variances. Otherwise all is by maximum likelihood, and all errors count, as in sdmTMB.
    """

    classical: bool = True
    reml: bool = True  # False where likelihoods of different fixed terms or families are compared
    pearson: bool = False  # estimate a dispersion for a family that has none
    firth: bool = False
    pseudo: bool = False  # fit by restricted pseudo-likelihood, as SAS's GLIMMIX does
    # A search stops where twice the log-likelihood still to be gained is less. That is the square
    # of the distance to the maximum, in standard errors.
    tolerance: float = 1e-8


REFIT_TOLERANCE = 1e-3  # for fits that are only compared with another
