"""A model laid out on its rows: the design matrices, the latent terms and the log density.

The parameter vector x has the coefficients of each of the family's parameters in turn, where a
constant shape has one, and then the parameters of the latent terms.
"""

import copy
from collections import Counter
from dataclasses import dataclass
from typing import Any, NamedTuple

import numpy as np

from fishidx.base.arrays import Floats, Ints, representatives, sum_by
from fishidx.base.parallel import cached
from fishidx.models.differences import Eta, take_rows, two_derivatives
from fishidx.models.families.exponential import ExponentialFamily
from fishidx.models.families.family import Derivatives
from fishidx.models.matrices.aliasing import Aliasing, find_aliasing
from fishidx.models.matrices.blocks import BlockMatrix, Stack
from fishidx.models.matrices.design import Design
from fishidx.models.matrices.latent import Dense, LatentMatrix, Lookup, Pattern, Sparse
from fishidx.models.model import Model, Predictor
from fishidx.models.solvers.cholesky import Cholesky, Solver
from fishidx.models.terms.prior import Prior, Terms
from fishidx.models.terms.smooths import PenalisedSmooth, Unpenalised
from fishidx.models.terms.term import LatentTerm
from fishidx.models.variables import variables_of


class Patterns(NamedTuple):
    """Covariate patterns: groups of rows that the model cannot tell apart, or else single rows."""

    of_row: Ints
    rows: Ints  # one of each pattern
    weight: Floats
    y: Floats  # the mean response


@dataclass(frozen=True)
class Layout:
    """One linear predictor on the patterns."""

    predictor: Predictor
    design: Design
    terms: list[LatentTerm]
    rows: Ints  # in its own sample. Where it does not act, the family gives the row no weight
    acts: Floats | None  # 1 or 0 for each pattern, unless it acts on all
    matrix: BlockMatrix
    aliasing: Aliasing

    @property
    def fixed(self) -> Ints:
        """The columns that are neither aliased nor penalised."""
        return self.aliasing.kept[~self.design.penalised[self.aliasing.kept]]

    @property
    def log_units(self) -> float:
        """A restricted log-likelihood depends on the covariates' units. This gives the user's."""
        return float(np.log(self.design.to_raw_units().diagonal()[self.fixed]).sum())

    def lookups(self, term: LatentTerm) -> list[Lookup]:
        lookups = term.fitted_design(self.design.sample.frame, self.rows)
        if self.acts is None:
            return lookups
        return [Lookup(lookup.codes, lookup.weighted(self.acts)) for lookup in lookups]


class Likelihood:
    def __init__(self, model: Model) -> None:
        self.model, self.family = model, model.family
        designs = {k: Design(p.sample, p.formula.fixed) for k, p in model.predictors.items()}
        terms = {k: _latent_terms(model.predictors[k], design) for k, design in designs.items()}
        self.patterns = patterns = _patterns(model, terms[0])
        self.y, self.weight = patterns.y, patterns.weight
        self.offsets = list(take_rows(model.observations.offsets, patterns.rows))
        self.layouts = {
            k: _layout(predictor, designs[k], terms[k], patterns)
            for k, predictor in model.predictors.items()
        }
        self.estimated = [k for k in range(len(self.offsets)) if k not in model.held]
        self.columns = {k: layout.fixed for k, layout in self.layouts.items()}  # those in x
        self.terms = [(k, term) for k, of_predictor in terms.items() for term in of_predictor]
        self.dispersion = 1.0  # by which the log-likelihood is divided

    def changed(self, **attributes: Any) -> "Likelihood":
        other = copy.copy(self)
        if "terms" in attributes:
            other.__dict__.pop("latent", None)
            other.__dict__.pop("fixed", None)
        other.__dict__.update(attributes)
        return other

    def restricted(self) -> "Likelihood":
        """With the mean's fixed effects among what is integrated out."""
        terms = [*self.terms, (0, Unpenalised(self.columns[0]))]
        return self.changed(terms=terms, columns=self.columns | {0: np.zeros(0, np.intp)})

    @property
    def is_restricted(self) -> bool:
        return not self.columns[0].size

    @cached
    def fixed(self) -> Stack:
        constant = BlockMatrix.of(np.ones((1, 1)), np.broadcast_to(np.intp(0), len(self.weight)))
        matrices = {k: layout.matrix.keep(self.columns[k]) for k, layout in self.layouts.items()}
        return Stack([matrices.get(k, constant) for k in self.estimated])

    @property
    def means(self) -> Stack:
        """The matrices of the predictors proper, which come before the shapes."""
        return Stack(self.fixed.matrices[: self.family.n_predictors])

    @cached
    def latent(self) -> "Latent | None":
        return Latent(self) if self.terms else None

    def place_of(self, k: int) -> slice:
        """Where the coefficients of the family's parameter k stand in x."""
        return self.fixed.slices[self.estimated.index(k)]

    def bounds(self) -> Floats:
        """The lower and the upper ones of x."""
        bounds = np.tile([-np.inf, np.inf], (self.fixed.width, 1))
        for k, shape in enumerate(self.family.shapes, self.family.n_predictors):
            if k in self.estimated and k not in self.layouts:
                bounds[self.place_of(k)] = shape.lower, shape.upper
        return np.vstack([bounds, self.latent.terms.bounds]).T if self.latent else bounds.T

    def eta(self, x: Floats) -> list[Any]:
        """The family's parameters, without the latent terms."""
        eta = [offset + self.model.held.get(k, 0) for k, offset in enumerate(self.offsets)]
        for k, matrix in zip(self.estimated, self.fixed.matrices, strict=True):
            at = self.place_of(k)
            eta[k] = eta[k] + (matrix.times(x[at]) if k in self.layouts else x[at][0])
        return eta

    def derivatives(self, eta: Eta) -> Derivatives:
        """For one row of each pattern, with an axis or two for the predictors."""
        (kernel, score, curvature) = self.family.derivatives(self.y, eta)
        k = self.family.n_predictors
        return Derivatives(kernel, score.reshape(k, -1), curvature.reshape(k, k, -1))

    def constant(self, eta: Eta) -> Floats | float:
        """It needs the single responses. With constant shapes its mean over the rows will do."""
        if self.y.ndim > 1 or any(map(np.ndim, eta[self.family.n_predictors :])):
            return self.family.constant(self.y, eta)
        values, shares = self.model.observations.distinct
        return float(np.sum(shares * self.family.constant(values, [0.0, *eta[1:]])))

    def pearson(self, eta: Eta) -> float:
        """Pearson's statistic over the single rows, against the family's whole variance."""
        observations, rows = self.model.observations, take_rows(eta, self.patterns.of_row)
        return float(observations.weighted(self.family.pearson_squares(observations.y, rows)).sum())

    def curvatures(self, eta: Eta, unit: Derivatives) -> Floats:
        """Each pattern's Hessian of minus its log density, in all the estimated parameters."""
        k, m = self.family.n_predictors, len(self.estimated)
        if k == m:
            return self.weight * unit.curvature

        def with_scores(moved: Eta, derivatives: Derivatives | None = None) -> Floats:
            kernel, score, _ = derivatives or self.derivatives(moved)
            return np.vstack([kernel + self.constant(moved), score])

        here = with_scores(eta, unit)
        first, second = two_derivatives(with_scores, eta, self.estimated[k:], here)
        result = np.empty((m, m, len(self.weight)))
        result[:k, :k], result[k:, k:] = unit.curvature, -second[:, :, 0]
        result[k:, :k] = -first[:, 1:]
        result[:k, k:] = result[k:, :k].transpose(1, 0, 2)
        return self.weight * result


class Latent:
    """A likelihood's latent terms, with their design Z and the solver for F = P + s Z'WZ s."""

    def __init__(self, likelihood: Likelihood) -> None:
        self.terms, layouts = Terms(likelihood.terms), likelihood.layouts
        lookups = [layouts[k].lookups(term) for k, term in likelihood.terms]
        matrices = {k: layout.matrix for k, layout in layouts.items()}
        shape = likelihood.family.n_predictors, len(likelihood.weight), self.terms.size
        self.matrix = latent_matrix(self.terms, lookups, matrices, shape)
        of_data, of_prior = self.matrix.pattern, self.terms.pattern
        rows, columns = np.hstack([of_data[:2], of_prior[:2]])
        self.solver = Solver(Pattern(rows, columns, self.terms.size), *_blocks(self.terms))

    def scaled(self, entries: Floats, scale: Floats) -> Floats:
        rows, columns, _ = self.matrix.pattern
        return entries * scale.take(rows) * scale.take(columns)

    def factorise(self, gram: Floats, prior: Prior) -> Cholesky:
        entries = np.concatenate([self.scaled(gram, prior.scale), prior.entries])
        return Cholesky(self.solver, entries)

    def inverse(self, cholesky: Cholesky) -> list[Floats]:
        """The entries of F^-1 on the pattern of Z'WZ, and on that of P."""
        return np.split(cholesky.inverse, [len(self.matrix.pattern.rows)])


def latent_matrix(
    terms: Terms,
    lookups: list[list[Lookup]],
    designs: dict[int, BlockMatrix],
    shape: tuple[int, int, int],
) -> LatentMatrix:
    """Z for any rows, from each term's lookups and each predictor's whole design there."""
    every = list(zip(terms.predictors, terms.terms, terms.slices, strict=True))
    sparse = [
        Sparse(k, at, lookup)
        for (k, _, at), of_term in zip(every, lookups, strict=True)
        for lookup in of_term
    ]
    dense = []
    for k, design in designs.items():
        places = np.full(design.width, -1)
        for _, term, at in (entry for entry in every if entry[0] == k and entry[1].columns.size):
            places[term.columns] = np.r_[at]
        if (columns := np.flatnonzero(places >= 0)).size:
            dense.append(Dense(k, places[columns], design.keep(columns)))
    return LatentMatrix(sparse, dense, shape)


def _blocks(terms: Terms) -> tuple[Ints, Floats]:
    """The grouping with most coefficients is eliminated first. Coefficients of the same rank in
    their terms stand together, which keeps the band of several fields narrow."""
    pairs = zip(terms.terms, terms.slices, strict=True)
    offered = [(blocks, at) for term, at in pairs if (blocks := term.blocks)]
    sizes = Counter[Any]()
    for (grouping, labels), _ in offered:
        sizes[grouping] += len(labels)
    numbers, ranks = np.full(terms.size, -1), np.zeros(terms.size)
    for largest, _ in sizes.most_common(1):
        chosen = [(labels, at) for (grouping, labels), at in offered if grouping == largest]
        places = np.concatenate([np.r_[at] for _, at in chosen])
        numbers[places] = np.unique(np.concatenate([c[0] for c in chosen]), return_inverse=True)[1]
        ranks[places] = np.concatenate([np.arange(len(c[0])) / len(c[0]) for c in chosen])
    return numbers, ranks


def _latent_terms(predictor: Predictor, design: Design) -> list[LatentTerm]:
    return [
        *(term.kind(term, predictor.sample) for term in predictor.formula.random),
        *(PenalisedSmooth(layout) for layout in design.layouts if layout.term.smooth),
        *predictor.latent,
    ]


def _patterns(model: Model, terms: list[LatentTerm]) -> Patterns:
    observations, sample = model.observations, model.predictors[0].sample
    formula = model.predictors[0].formula
    may_collapse = (
        isinstance(model.family, ExponentialFamily)
        and len(model.predictors) == 1
        and not any(map(np.ndim, observations.offsets[1:]))
        and all(term.variables is not None for term in terms)
    )
    if not may_collapse:
        rows = np.arange(len(observations))
        weight = observations.weighted(np.ones(len(rows)))
        return Patterns(rows, rows, weight, observations.augmented)
    variables = [*variables_of(formula.fixed), *(v for term in terms for v in term.variables or ())]
    coding = sample.patterns(variables, formula.groupings)
    if np.ndim(observations.offsets[0]):
        coding = sample.combined([coding, observations.offset_coding])
    weight = sum_by(coding.codes, observations.weights, coding.size)
    totals = sum_by(coding.codes, observations.weighted(observations.augmented), coding.size)
    rows = representatives(coding.codes, coding.size)
    return Patterns(coding.codes, rows, weight, totals / weight)


def _layout(predictor: Predictor, design: Design, terms: list, patterns: Patterns) -> Layout:
    rows, acts, weight = patterns.rows, None, patterns.weight
    if predictor.rows is not None:
        acts = 1.0 * predictor.rows[rows]
        rows, weight = np.maximum(np.cumsum(predictor.rows) - 1, 0)[rows], weight * acts
    matrix, free = design.matrix(rows), np.flatnonzero(~design.penalised)
    aliasing = find_aliasing(matrix.keep(free).gram(weight)).among(free, design.width)
    return Layout(predictor, design, terms, rows, acts, matrix, aliasing)
