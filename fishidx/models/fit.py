"""A fitted model."""

from collections.abc import Mapping
from dataclasses import dataclass, field
from functools import cached_property

import numpy as np

from fishidx.base.arrays import Floats, Ints, Mask, ratio
from fishidx.models.families.family import Family
from fishidx.models.formula import Formula, Term
from fishidx.models.matrices.aliasing import Aliasing
from fishidx.models.matrices.design import Design
from fishidx.models.posterior import Posterior
from fishidx.models.sample import Cells, Sample


@dataclass(frozen=True)
class RandomEffects:
    term: Term
    sd: float
    effects: Floats  # of each group, in the order of Sample.groups
    se: Floats  # conditional on the other parameters


@dataclass(frozen=True)
class Curve:
    """A smooth, or one level's curve of a smooth with `by`."""

    term: Term
    level: str
    columns: Ints  # of the design, the straight lines' too
    edf: float
    test_df: float  # the trace of 2A - A A, which allows for the bias of smoothing


@dataclass(frozen=True)
class Separation:
    terms: list[Term]
    rows: Mask


@dataclass(frozen=True)
class Estimates:
    """What a method of fitting finds, for the columns that are not aliased."""

    family: Family
    beta: Floats
    covariance: Floats | None  # None where only the estimates were asked for
    eta: Floats  # of each cell, with the random effects
    loglik: float
    dispersion: float
    iterations: int
    method: str
    random: tuple[RandomEffects, ...] = ()
    shape_at_bound: bool = False
    separation: Separation | None = None
    # Of the coefficients and then the shape, with the shape; where they were searched together.
    shape_covariance: Floats | None = None
    curves: tuple[Curve, ...] = ()
    fields: Mapping[str, float] = field(default_factory=dict)  # their parameters, as searched
    at_bounds: tuple[str, ...] = ()  # those of the latent terms' parameters
    theta: Mapping[str, float] = field(
        default_factory=dict
    )  # all of them, to start another fit from
    posterior: Posterior | None = None
    eta_variance: Floats | None = None  # with fields: that of each cell, given the parameters
    scores: Floats | None = None  # of each row, where they are not those of `family`


@dataclass(frozen=True)
class Fit:
    formula: Formula
    design: Design
    aliasing: Aliasing
    cells: Cells
    estimates: Estimates
    dispersion_estimated: bool

    @property
    def sample(self) -> Sample:
        return self.design.sample

    @property
    def family(self) -> Family:
        return self.estimates.family

    @property
    def rank(self) -> int:
        return len(self.aliasing.kept)

    @property
    def edf(self) -> float:
        """The rank, with each smooth counted by its effective degrees of freedom."""
        curves = self.estimates.curves
        in_curves = sum(np.isin(own.columns, self.aliasing.kept).sum() for own in curves)
        if not curves:
            return self.rank - int(self.design.penalised.sum())
        return self.rank - int(in_curves) + sum(own.edf for own in curves)

    @property
    def df_residual(self) -> float:
        return len(self.sample) - self.edf

    @property
    def n_parameters(self) -> int:
        """Of the likelihood, from which the latent coefficients are integrated out."""
        fixed = self.rank - int(self.design.penalised.sum())
        return fixed + len(self.estimates.theta) + len(self.family.shape)

    @property
    def aic(self) -> float:
        return 2 * self.n_parameters - 2 * self.estimates.loglik

    @cached_property
    def beta(self) -> Floats:
        """On the design's own scale, with 0 for each aliased column."""
        beta = np.zeros(self.design.width)
        beta[self.aliasing.kept] = self.estimates.beta
        return beta

    @cached_property
    def covariance(self) -> Floats:
        covariance = np.zeros((self.design.width, self.design.width))
        if self.estimates.covariance is not None:
            covariance[np.ix_(self.aliasing.kept, self.aliasing.kept)] = self.estimates.covariance
        return covariance

    def variances(self, rows: Floats, by_shape: Floats | None = None) -> Floats:
        """Of linear functions of the coefficients and, if it is given, the family's shape."""
        total = np.einsum("ij,ij->i", rows @ self.covariance, rows)
        if by_shape is None or (joint := self.estimates.shape_covariance) is None:
            return total
        both = np.hstack([2 * rows[:, self.aliasing.kept], by_shape])
        return total + np.einsum("ij,ij->i", both @ joint, by_shape)

    @property
    def eta(self) -> Floats:
        """Each row's linear predictor."""
        return self.estimates.eta[self.cells.of_row]

    @cached_property
    def deviance(self) -> float:
        return self.sample.total(self.family.deviances(self.eta, self.sample.response))

    @cached_property
    def pearson(self) -> float:
        return pearson(self.family, self.estimates.eta, self.cells, self.sample)


def pearson(family: Family, eta: Floats, cells: Cells, sample: Sample) -> float:
    """Pearson's statistic over the single rows."""
    mean, variance = family.mean(eta)[cells.of_row], family.variance(eta)[cells.of_row]
    return sample.total(ratio((sample.response - mean) ** 2, variance))
