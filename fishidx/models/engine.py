"""The one fitting engine: a formula and a family in, a fit out."""

import contextlib
from dataclasses import dataclass, replace

import numpy as np

from fishidx.base.arrays import Floats
from fishidx.base.errors import ModelError
from fishidx.models.families.continuous import Normal
from fishidx.models.families.family import Family
from fishidx.models.fit import Estimates, Fit, Separation, pearson
from fishidx.models.formula import Formula, Term
from fishidx.models.posterior import Parameters, Posterior
from fishidx.models.sample import Cells, Sample
from fishidx.models.setup import Setup
from fishidx.models.solvers import mixed
from fishidx.models.solvers.minimize import invert_positive
from fishidx.models.solvers.newton import Solution, fit_glm, has_maximum
from fishidx.models.solvers.reading import describe
from fishidx.models.solvers.sandwich import with_sandwich
from fishidx.models.weights import guess_shape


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
    for term in formula.smooths if start else ():
        sample.smooth(term.variables[0], like=start.sample if start else None)
    setup = Setup.of(sample, formula)
    if len(sample) - sample.idle <= setup.matrix.width and (family.shape or options.pearson):
        raise ModelError(
            f"{len(sample)} rows are too few for {setup.matrix.width} coefficients and a variance"
        )
    beta = carried(start, setup) if start else None
    if start and not (family.has_scale or options.fixed_shape):
        family = start.family
    try:
        if setup.terms and isinstance(family, Normal) and options.reml:
            estimates = mixed.fit_reml(setup, start, options.precise)
        else:
            estimates = _Problem(setup, options).maximise(family, beta, start)
    except np.linalg.LinAlgError as error:
        raise ModelError("the Hessian is singular") from error
    if family.name == "gamma" and estimates.curves and not formula.random:
        estimates = _with_pearson_dispersion(estimates, setup)
    if sample.weights and not sample.weights.of_sets:
        estimates = with_sandwich(estimates, setup)
    return as_fit(setup, estimates, options.pearson or family.has_scale)


def _with_pearson_dispersion(estimates: Estimates, setup: Setup) -> Estimates:
    """The likelihood has chosen the smoothing. Its dispersion is too small for heavy tails."""
    fit, posterior = as_fit(setup, estimates, True), estimates.posterior
    assert posterior is not None and posterior.modes is not None
    dispersion = fit.pearson / fit.df_residual
    times = dispersion / estimates.dispersion
    posterior = replace(
        posterior,
        parameters=Parameters(posterior.parameters.covariance * times),
        modes=replace(posterior.modes, scale=posterior.modes.scale * times**0.5),
    )
    covariance = None if estimates.covariance is None else estimates.covariance * times
    return replace(estimates, dispersion=dispersion, covariance=covariance, posterior=posterior)


def as_fit(setup: Setup, estimates: Estimates, dispersion_estimated: bool) -> Fit:
    estimates = _unshifted(estimates, setup.design.sample, setup.cells)
    return Fit(
        setup.formula, setup.design, setup.aliasing, setup.cells, estimates, dispersion_estimated
    )


def _unshifted(estimates: Estimates, sample: Sample, cells: Cells) -> Estimates:
    """With the log-likelihood of the responses as they are."""
    if sample.shift is None:
        return estimates
    rows = np.flatnonzero(sample.shift)
    eta, response = estimates.eta[cells.of_row[rows]], sample.response[rows]
    weight = sample.weights.values[rows] if sample.weights else 1
    real, shifted = (
        np.sum(weight * estimates.family.derivatives(eta, y).kernel)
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


def carried(start: Fit, setup: Setup) -> Floats | None:
    """The earlier coefficients, if each is still in the model and stands for a real maximum."""
    known, design = dict(zip(start.design.names, start.beta, strict=True)), setup.design
    if start.estimates.separation or not set(start.design.terms) <= set(design.terms):
        return None
    return np.array([known.get(name, 0.0) for name in design.names])[setup.fixed]


@dataclass(frozen=True)
class _Problem:
    setup: Setup
    options: Options

    def maximise(self, family: Family, beta: Floats | None, start: Fit | None) -> Estimates:
        setup, options, sample = self.setup, self.options, self.setup.design.sample
        search = mixed.LaplaceSearch(setup, options.precise, options.fixed_shape)
        resumed = beta is not None and start is not None and start.estimates.theta
        # A fit that is resumed needs the fixed terms' own only for a scale, or to see a separation.
        may_skip = resumed and setup.terms and not family.has_scale
        if may_skip and beta is not None and has_maximum(setup.matrix, setup.cells, family, beta):
            return search.run(family, beta, start, options.pearson)
        solution = self._solve(family, beta)
        searched = bool(family.shape) and not (family.has_scale or options.fixed_shape)
        if family.has_scale or (searched and not start):
            family = guess_shape(
                family, solution.eta[setup.cells.of_row], sample.response, sample.weights
            )
        separation = self._separation(solution)
        if separation and searched:
            family = mixed.shape_at_limit(setup.cells, family, solution, sample)
            return self._glm(family, self._solve(family, None), separation)
        if separation or not (setup.terms or searched):
            return self._glm(family, solution, separation)
        first = beta if resumed and beta is not None else solution.beta
        return search.run(family, first, start if resumed else None, options.pearson)

    def _solve(self, family: Family, beta: Floats | None) -> Solution:
        return fit_glm(self.setup.matrix, self.setup.cells, family, beta, self.options.firth)

    def _separation(self, solution: Solution) -> Separation | None:
        if solution.direction is None or solution.separated is None:
            return None
        moving = np.abs(solution.direction) > 1e-3 * np.abs(solution.direction).max()
        terms = [term for term in self.setup.design.terms_of(self.setup.fixed[moving]) if len(term)]
        return Separation(terms, solution.separated[self.setup.cells.of_row])

    def _glm(self, family: Family, solution: Solution, separation: Separation | None) -> Estimates:
        setup, sample, eta = self.setup, self.setup.design.sample, solution.eta
        cells, response, matrix = setup.cells, sample.response, setup.matrix
        dispersion = 1.0
        if family.has_scale or self.options.pearson:
            df = len(response) - sample.idle - matrix.width
            dispersion = pearson(family, eta, cells, sample) / df
            if dispersion < 1e-20:
                raise ModelError("the model fits every row exactly, so it has no variance")
        covariance = np.zeros((matrix.width, matrix.width))
        # A lognormal mean needs its error.
        if with_errors := self.options.precise or isinstance(family, Normal):
            information = matrix.gram(cells.weight * family.information(eta))
            if separation:  # the directions that run off have next to no information
                information += 1e-12 * np.diag(np.diag(information) + 1)
            scale = family.parameters.get("dispersion", dispersion)
            covariance = scale * invert_positive(information)
        kernel = family.derivatives(eta, cells.response).kernel
        loglik = float(cells.weight @ kernel) + sample.constant.of(family)
        method = "firth" if self.options.firth else "ml"
        estimates = Estimates(
            family, solution.beta, None, eta, loglik, dispersion, solution.iterations, method
        )
        posterior = Posterior(
            Parameters(covariance), mixed.places(setup), np.full(len(family.shape), -1)
        )
        return describe(
            replace(estimates, separation=separation), setup, posterior, np.zeros(0), with_errors
        )
