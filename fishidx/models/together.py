"""Predictors fitted together by maximum likelihood: with fields, or under the Poisson link."""

import copy
from collections.abc import Sequence
from dataclasses import dataclass, replace

import numpy as np
from scipy import sparse

from fishidx.base.arrays import Floats, Ints
from fishidx.base.errors import ModelError
from fishidx.models.engine import Options, as_fit, carried, fit_model
from fishidx.models.families.family import Family
from fishidx.models.families.poisson_link import PoissonLink
from fishidx.models.fit import Estimates, Fit
from fishidx.models.formula import Formula
from fishidx.models.latent.matern import FieldSettings
from fishidx.models.latent.priors import LatentTerm, LatentTerms, Lookup
from fishidx.models.matrices.blocks import Block, BlockMatrix
from fishidx.models.posterior import Posterior
from fishidx.models.sample import Cells, Sample
from fishidx.models.setup import Setup
from fishidx.models.solvers.laplace import Laplace, Latent
from fishidx.models.solvers.mixed import first_theta, places
from fishidx.models.solvers.reading import describe
from fishidx.models.solvers.shared import Solved, solve_together
from fishidx.models.solvers.structures.chain import Chain


@dataclass(frozen=True)
class Predictor:
    sample: Sample
    formula: Formula
    family: Family
    fields: FieldSettings | None = None
    start: Fit | None = None


@dataclass(frozen=True)
class _Prepared:
    setup: Setup
    plain: Fit  # of the fixed terms alone
    start: Fit | None

    @classmethod
    def of(cls, own: Predictor, single_rows: bool = False) -> "_Prepared":
        sample, cells = own.sample, None
        if single_rows:
            rows, offset = np.arange(len(sample)), 0.0 if sample.offset is None else sample.offset
            cells = Cells(rows, rows, np.ones(len(rows)), sample.response, offset)
        fixed = Formula(tuple(term for term in own.formula.fixed if not term.smooth))
        plain = fit_model(sample, fixed, own.family, Options(precise=False))
        return cls(Setup.of(sample, own.formula, own.fields, cells), plain, own.start)

    def first(self) -> tuple[Floats, Floats, Family]:
        beta = carried(self.start, self.setup) if self.start else None
        beta = carried(self.plain, self.setup) if beta is None else beta
        assert beta is not None
        theta = first_theta(LatentTerms(self.setup.terms), self.start)
        return beta, theta, (self.start or self.plain).family


def _latent(terms: list[LatentTerm]) -> Latent | None:
    return Latent(joined := LatentTerms(terms), Chain(joined)) if terms else None


def fit_with_fields(predictors: Sequence[Predictor], precise: bool) -> list[Fit]:
    """Each has a likelihood of its own. Under separation the plain fits come back, and say so."""
    prepared = [_Prepared.of(own) for own in predictors]
    if any(own.plain.estimates.separation for own in prepared):
        return [own.plain for own in prepared]
    problems = []
    for own in prepared:
        setup, (beta, theta, family) = own.setup, own.first()
        sample, latent = setup.design.sample, _latent(setup.terms)
        objective = Laplace(
            setup.matrix, latent, setup.cells, family, sample.response, sample.weights
        )
        x = np.concatenate([beta, theta, family.shape])
        problems.append((objective, x if own.start else objective.warm_up(x)))
    fits = []
    for own, solved in zip(prepared, solve_together(problems, precise), strict=True):
        beta, _, family = solved.objective.split(solved.x)
        estimates = _estimates(solved, family, beta, solved.objective.mode.eta, solved.loglik)
        if own.setup.fields and solved.modes:
            estimates = replace(estimates, eta_variance=solved.modes.factor.variances())
        fits.append(_fit(own.setup, solved, estimates, 0, slice(None)))
    return fits


def _estimates(
    solved: Solved, family: Family, beta: Floats, eta: Floats, loglik: float
) -> Estimates:
    dispersion = float(np.exp(family.shape[0])) if family.has_scale else 1.0
    method = "laplace" if solved.objective.latent else "ml"
    at_bound = bool(family.shape) and bool(solved.at_bound[-len(family.shape) :].any())
    return Estimates(
        family,
        beta,
        None,
        eta,
        loglik,
        dispersion,
        solved.iterations,
        method,
        shape_at_bound=at_bound,
    )


def _fit(
    setup: Setup, solved: Solved, estimates: Estimates, first_column: int, own_terms: slice
) -> Fit:
    objective, p = solved.objective, solved.objective.matrix.width
    joined = objective.latent.terms if objective.latent else LatentTerms([])
    pieces = [np.arange(at.start, at.stop) + p for at in joined.own_parameters[own_terms]]
    own = np.concatenate([np.zeros(0, np.intp), *pieces])
    columns, n_shape = places(setup, first_column), len(estimates.family.shape)
    posterior = Posterior(
        solved.parameters,
        np.where(columns < 0, -1, solved.index[columns]),
        solved.index[len(solved.index) - n_shape :],
        solved.modes,
        [*zip(setup.terms, joined.slices[own_terms], strict=True)],
    )
    at_bounds = tuple(objective.parameters[j - p].name for j in own if solved.at_bound[j])
    estimates = describe(replace(estimates, at_bounds=at_bounds), setup, posterior, solved.x[own])
    return as_fit(setup, estimates, estimates.family.has_scale)


def fit_poisson_link(groups: Predictor, weight: Predictor, precise: bool) -> list[Fit]:
    """`groups` is the cloglog model of a catch, and `weight` the gamma one of positive rates."""
    first, second = (_Prepared.of(own, single_rows=True) for own in (groups, weight))
    if first.plain.estimates.separation:
        return [first.plain, second.plain]
    n, caught = len(groups.sample), np.flatnonzero(groups.sample.response)
    own, none = np.arange(len(caught)), np.full(len(caught), -1)
    rows = np.r_[np.arange(n), none, caught], np.r_[np.full(n, -1), own, own]
    log_effort = np.broadcast_to(groups.sample.log_exposure, n)
    catch = np.zeros(len(rows[0]))
    catch[caught] = weight.sample.response * np.exp(log_effort[caught])
    offset = np.r_[
        np.broadcast_to(first.setup.cells.offset, n),
        np.broadcast_to(second.setup.cells.offset, len(own)),
        0 * own,
    ]
    every = np.arange(len(catch))
    (beta1, theta1, _), (beta2, theta2, gamma) = first.first(), second.first()
    if not second.start:
        beta2 = _weights_from_rates(first, second, caught, log_effort)
    hedge = None if groups.sample.shift is None else -groups.sample.shift
    objective = Laplace(
        _side_by_side(
            [_stacked(s.setup.matrix, at) for s, at in zip((first, second), rows, strict=True)]
        ),
        _latent(
            [
                _restacked(t, at)
                for s, at in zip((first, second), rows, strict=True)
                for t in s.setup.terms
            ]
        ),
        Cells(every, every, np.ones(len(catch)), catch, offset),
        PoissonLink(gamma.shape, n, hedge),
        catch[caught],
    )
    x = np.concatenate([beta1, beta2, theta1, theta2, gamma.shape])
    (solved,) = solve_together([(objective, x if second.start else objective.warm_up(x))], precise)
    beta, _, family = objective.split(solved.x)
    z1, z2 = objective.mode.eta[:n], objective.mode.eta[n : n + len(caught)]
    of_presence = groups.family.derivatives(z1, groups.sample.response).kernel.sum()
    log_rate = (z1 - log_effort - np.log(groups.family.mean(z1)))[caught] + z2
    # The likelihood is one. The positive part gets the rest of it, as a density of the rate.
    rest = solved.loglik - of_presence + log_effort[caught].sum()
    p, terms = len(beta1), len(first.setup.terms)
    presence = _estimates(solved, groups.family, beta[:p], z1, float(of_presence))
    presence = replace(presence, scores=objective.mode.unit.score[:n])
    positive = _estimates(solved, gamma.with_shape(family.shape), beta[p:], log_rate, float(rest))
    if (groups.fields or weight.fields) and solved.modes:
        of_z1, of_z2, of_sum = np.split(solved.modes.factor.variances(), [n, n + len(caught)])
        hit = (groups.family.mean_slope(z1) / groups.family.mean(z1))[caught]
        of_rate = (1 - hit) * (of_sum - hit * of_z1[caught]) + hit * of_z2
        presence = replace(presence, eta_variance=of_z1)
        positive = replace(positive, eta_variance=np.maximum(of_rate, 0))
    return [
        _fit(first.setup, solved, presence, 0, slice(terms)),
        _fit(second.setup, solved, positive, p, slice(terms, None)),
    ]


def _weights_from_rates(
    first: _Prepared, second: _Prepared, caught: Ints, log_effort: Floats
) -> Floats:
    """A start for z2: by least squares, what the two separate fits imply."""
    z1, matrix = first.plain.eta[caught], second.setup.matrix
    z2 = second.plain.eta - z1 + log_effort[caught] + np.log(first.plain.family.mean(z1))
    z2 -= second.setup.cells.offset
    try:
        return np.linalg.solve(matrix.gram(np.ones(len(z2))), matrix.transpose_times(z2))
    except np.linalg.LinAlgError as error:
        raise ModelError("the Hessian is singular") from error


def _stacked(matrix: BlockMatrix, rows: Ints) -> BlockMatrix:
    """These rows of the matrix, with zeros for -1."""
    blocks = []
    for own in matrix.blocks:
        zeros = np.zeros((1, len(own.columns)))
        table = (
            sparse.vstack([own.table, zeros], "csr")
            if sparse.issparse(own.table)
            else np.vstack([own.table, zeros])
        )
        blocks.append(Block(np.where(rows < 0, own.size, own.codes[rows]), table, own.columns))
    return BlockMatrix(blocks, matrix.width)


def _side_by_side(matrices: list[BlockMatrix]) -> BlockMatrix:
    left, right = matrices
    moved = [replace(own, columns=own.columns + left.width) for own in right.blocks]
    return BlockMatrix([*left.blocks, *moved], left.width + right.width)


def _restacked(term: LatentTerm, rows: Ints) -> LatentTerm:
    own, term = term.to_rows, copy.copy(term)
    if isinstance(own, Lookup):
        term.to_rows = Lookup(own.which[rows], own.weight[rows] * (rows >= 0)[:, None])
    else:
        term.to_rows = _stacked(own, rows)
    return term
