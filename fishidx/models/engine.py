"""The one fitting engine: a formula and a family in, a fit out."""

import contextlib
from dataclasses import dataclass, replace

import numpy as np

from fishidx.base.arrays import Floats
from fishidx.base.errors import ModelError
from fishidx.models.families.continuous import Normal
from fishidx.models.families.family import Family
from fishidx.models.fit import Estimates, Fit, Separation, pearson
from fishidx.models.formula import Formula, Term, variables_of
from fishidx.models.matrices.aliasing import Aliasing, find_aliasing
from fishidx.models.matrices.blocks import BlockMatrix
from fishidx.models.matrices.design import Design
from fishidx.models.sample import Cells, Sample
from fishidx.models.solvers import mixed
from fishidx.models.solvers.minimize import invert_positive
from fishidx.models.solvers.newton import Solution, fit_glm


@dataclass(frozen=True)
class Options:
    pearson: bool = False  # estimate a dispersion for a binomial or Poisson model
    firth: bool = False
    reml: bool = True  # for a normal mixed model; else maximum likelihood
    fixed_shape: bool = False  # hold the family's shape as given
    precise: bool = True  # False for refits whose standard errors nobody reads


DEFAULTS = Options()


def fit_model(
    sample: Sample,
    formula: Formula,
    family: Family,
    options: Options = DEFAULTS,
    start: Fit | None = None,
) -> Fit:
    """Fit the model. Under separation the fit is the fixed terms' limit, and says so.

    `start` is a fit of a similar model, or to similar rows, to set out from.
    """
    design = Design(sample, formula.fixed)
    variables = variables_of(formula.fixed)
    cells = sample.cells(variables, formula.random)
    whole = design.matrix(cells.rows)
    aliasing = find_aliasing(whole.gram(cells.weight))
    matrix = whole.keep(aliasing.kept)
    if len(sample) - sample.idle <= matrix.width and (family.shape or options.pearson):
        raise ModelError(
            f"{len(sample)} rows are too few for {matrix.width} coefficients and a variance"
        )
    beta = _carried(start, design, aliasing) if start else None
    if start and not (family.has_scale or options.fixed_shape):
        family = start.family
    try:
        if formula.random and isinstance(family, Normal) and options.reml:
            estimates = mixed.fit_reml(
                design, aliasing.kept, matrix, cells, formula, start, options.precise
            )
        else:
            problem = _Problem(design, aliasing, matrix, cells, options)
            estimates = problem.maximise(formula, family, beta, start)
    except np.linalg.LinAlgError as error:
        raise ModelError("the Hessian is singular") from error
    estimated = options.pearson or family.has_scale
    return Fit(formula, design, aliasing, cells, _unshifted(estimates, sample, cells), estimated)


def _unshifted(estimates: Estimates, sample: Sample, cells: Cells) -> Estimates:
    """With the log-likelihood of the responses as they are."""
    if sample.shift is None:
        return estimates
    rows = np.flatnonzero(sample.shift)
    eta, response = estimates.eta[cells.of_row[rows]], sample.response[rows]
    real, shifted = (
        estimates.family.derivatives(eta, y).kernel.sum()
        for y in (response, response + sample.shift[rows])
    )
    return replace(estimates, loglik=estimates.loglik + float(real - shifted))


def separating_terms(fit: Fit) -> list[Term]:
    """The terms that cause a fit's separation. Others drift with them, and are not to blame."""
    separation = fit.estimates.separation
    assert separation is not None
    terms, options = list(separation.terms), Options(fixed_shape=True, precise=False)
    for term in sorted(separation.terms, key=len):
        fewer = [other for other in terms if other != term]
        with contextlib.suppress(ModelError):
            found = fit_model(
                fit.sample, Formula.of(fewer), fit.family, options
            ).estimates.separation
            if found and found.rows.sum() >= 0.9 * separation.rows.sum():
                terms = fewer
    return terms


def _carried(start: Fit, design: Design, aliasing: Aliasing) -> Floats | None:
    """The earlier coefficients, if each is still in the model and stands for a real maximum."""
    known = dict(zip(start.design.names, start.beta, strict=True))
    if start.estimates.separation or not set(start.design.terms) <= set(design.terms):
        return None
    return np.array([known.get(name, 0.0) for name in design.names])[aliasing.kept]


@dataclass(frozen=True)
class _Problem:
    design: Design
    aliasing: Aliasing
    matrix: BlockMatrix
    cells: Cells
    options: Options

    def maximise(
        self, formula: Formula, family: Family, beta: Floats | None, start: Fit | None
    ) -> Estimates:
        options, response = self.options, self.design.sample.response
        solution = self._solve(family, beta)
        searched = bool(family.shape) and not (family.has_scale or options.fixed_shape)
        if family.has_scale or (searched and not start):
            family = family.guess_shape(solution.eta[self.cells.of_row], response)
        separation = self._separation(solution)
        if separation and searched:
            family = mixed.shape_at_limit(self.cells, family, solution, response)
            return self._glm(family, self._solve(family, None), separation)
        if separation or not (formula.random or searched):
            return self._glm(family, solution, separation)
        resumed = beta is not None and start is not None and start.formula.random
        first = beta if resumed and beta is not None else solution.beta
        search = mixed.LaplaceSearch(self.design, self.matrix, self.cells, formula, options.precise)
        return search.run(family, first, start if resumed else None, options.pearson)

    def _solve(self, family: Family, beta: Floats | None) -> Solution:
        return fit_glm(self.matrix, self.cells, family, beta, self.options.firth)

    def _separation(self, solution: Solution) -> Separation | None:
        if solution.direction is None or solution.separated is None:
            return None
        moving = np.abs(solution.direction) > 1e-3 * np.abs(solution.direction).max()
        terms = [term for term in self.design.terms_of(self.aliasing.kept[moving]) if len(term)]
        return Separation(terms, solution.separated[self.cells.of_row])

    def _glm(self, family: Family, solution: Solution, separation: Separation | None) -> Estimates:
        cells, response, eta = self.cells, self.design.sample.response, solution.eta
        dispersion = 1.0
        if family.has_scale or self.options.pearson:
            df = len(response) - self.design.sample.idle - self.matrix.width
            dispersion = pearson(family, eta, cells, response) / df
            if dispersion < 1e-20:
                raise ModelError("the model fits every row exactly, so it has no variance")
        covariance = None
        if self.options.precise or isinstance(family, Normal):  # a lognormal mean needs it
            information = self.matrix.gram(cells.weight * family.information(eta))
            if separation:  # the directions that run off have next to no information
                information += 1e-12 * np.diag(np.diag(information) + 1)
            scale = family.parameters.get("dispersion", dispersion)
            covariance = scale * invert_positive(information)
        kernel = family.derivatives(eta, cells.response).kernel
        loglik = float(cells.weight @ kernel + family.constant(response).sum())
        method = "firth" if self.options.firth else "ml"
        estimates = Estimates(
            family, solution.beta, covariance, eta, loglik, dispersion, solution.iterations, method
        )
        return replace(estimates, separation=separation)
