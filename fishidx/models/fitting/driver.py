"""The one way from models to their fits.

The general route maximises the Laplace approximation. A generalised linear model is already at its
maximum after the first step, and a linear mixed model has the shortcut of `reml.py`.
"""

import contextlib
from collections.abc import Sequence
from dataclasses import replace

import numpy as np

from fishidx.base.arrays import Floats, Ints
from fishidx.base.errors import ModelError
from fishidx.models.covariance import Errors
from fishidx.models.families.exponential import DispersionFamily, ExponentialFamily
from fishidx.models.fit import Deferred, Fit, Separation
from fishidx.models.fitting import pseudo, starts
from fishidx.models.fitting.errors import ObservedErrors, expected_errors
from fishidx.models.fitting.laplace import Guess, Joint, Laplace, merged
from fishidx.models.fitting.minimize import free_parameters, minimize
from fishidx.models.fitting.reml import CrossProducts, Reml
from fishidx.models.formula import Formula
from fishidx.models.likelihood import Likelihood
from fishidx.models.model import Method, Model
from fishidx.models.variables import Term

CLASSICAL = Method()


def fit_model(model: Model, method: Method = CLASSICAL, start: Fit | None = None) -> Fit:
    """Under separation the fit is the fixed terms' limit, and says so.

    `start` is a fit of a similar model, or to similar rows.
    """
    return fit_together([model], method, [start])[0]


def fit_together(
    models: Sequence[Model], method: Method, earlier: Sequence[Fit | None]
) -> list[Fit]:
    """Maximise the product of the likelihoods, in which some parameters may be shared."""
    pairs = [(_laid_out(m, method, start), start) for m, start in zip(models, earlier, strict=True)]
    # So that the estimates have the same number of digits, however many rows there are.
    method = replace(method, tolerance=max(method.tolerance, 2e-11 * len(models[0].observations)))
    try:
        if _is_linear_mixed(pairs[0][0], method):
            return [_by_reml(likelihood, method, start) for likelihood, start in pairs]
        firsts = [starts.first_point(likelihood, method, start) for likelihood, start in pairs]
        if any(first.separation for first in firsts):
            return [_at_limit(first, method) for first in firsts]
        if method.pseudo and firsts[0].likelihood.terms and not models[0].family.is_gaussian:
            return [_by_pseudo_likelihood(firsts[0], method, earlier[0])]
        return _by_laplace(firsts, method)
    except np.linalg.LinAlgError as error:
        raise ModelError("the Hessian is singular") from error


def _laid_out(model: Model, method: Method, start: Fit | None) -> Likelihood:
    for k, predictor in model.predictors.items():
        like = start.model.predictors[k].sample if start and k in start.model.predictors else None
        for term in predictor.formula.smooths:
            predictor.sample.smooth(term.variables[0], like)
    likelihood, n = Likelihood(model), len(model.observations)
    width = likelihood.means.width
    if n - model.observations.pseudo_df <= width and (model.family.shapes or method.pearson):
        raise ModelError(f"{n} rows are too few for {width} coefficients and a variance")
    return likelihood


def _is_linear_mixed(likelihood: Likelihood, method: Method) -> bool:
    observations = likelihood.model.observations
    has_one_variance = len(likelihood.layouts) == 1 and not np.ndim(observations.offsets[-1])
    is_unweighted = observations.weights is None
    is_normal = likelihood.family.is_gaussian and starts.is_restricted(likelihood, method)
    return is_normal and has_one_variance and is_unweighted


def _by_reml(likelihood: Likelihood, method: Method, start: Fit | None) -> Fit:
    likelihood = likelihood.restricted()
    products = CrossProducts.of(likelihood)
    terms = products.latent.terms
    first = starts.first_theta(terms, start, start.shapes["dispersion"] ** 0.5 if start else 1.0)
    point, iterations = minimize(Reml(products, first), terms.bounds.T, method.tolerance)
    eta = likelihood.offsets[0] + products.latent.matrix.times(point.b)[0]
    return _linear_fit(likelihood, method, point, eta, iterations)


def _by_pseudo_likelihood(first: starts.First, method: Method, start: Fit | None) -> Fit:
    likelihood, latent = first.likelihood, first.likelihood.latent
    assert latent is not None
    earlier = start.linear if start else None
    unit, settled = earlier.variance**0.5 if earlier else 1.0, None
    x = starts.first_theta(latent.terms, start, unit)
    # From an earlier fit's random effects, if there are any; and failing that from the data.
    if earlier and first.b[: latent.terms.slices[-1].start].any():
        with contextlib.suppress(ModelError, np.linalg.LinAlgError):
            settled = pseudo.settle(likelihood, x, method, pseudo.predictor_of(likelihood, first.b))
    if settled is None:
        settled = pseudo.settle(likelihood, starts.first_theta(latent.terms, None), method)
    likelihood, eta, point, iterations = settled
    if not likelihood.family.shapes:  # the scale is then that of a quasi-likelihood
        weight = likelihood.weight / point.variance
        likelihood = likelihood.changed(weight=weight, dispersion=point.variance)
    return _linear_fit(likelihood, method, point, eta, iterations)


def _linear_fit(
    likelihood: Likelihood, method: Method, point: Reml, predictor: Floats, iterations: int
) -> Fit:
    terms, scale = point.prior.terms, [np.log(point.variance)] * len(likelihood.family.shapes)
    x = np.r_[scale, terms.searched(point.theta)]
    eta, errors = [predictor, *likelihood.eta(x)[1:]], Deferred(Errors.of_modes, point.modes)
    bounded = ~free_parameters(point, terms.bounds.T) & ~point.unidentified()
    at_bound = np.r_[np.zeros(len(scale), bool), bounded]
    fit = Fit(likelihood, method, x, eta, point.b, -point.value, iterations, at_bound, errors)
    return replace(fit, linear=point)


def _is_glm(likelihood: Likelihood) -> bool:
    """Whether the first point is the maximum."""
    has_no_shape = len(likelihood.estimated) == 1
    has_scale = isinstance(likelihood.family, DispersionFamily) and len(likelihood.layouts) == 1
    return not likelihood.terms and (has_no_shape or has_scale)


def _by_laplace(firsts: Sequence[starts.First], method: Method) -> list[Fit]:
    likelihoods = [first.likelihood for first in firsts]
    if method.classical and len(firsts) == 1 and _is_glm(likelihoods[0]):
        return [_glm_fit(Laplace(likelihoods[0], firsts[0].x), method, firsts[0].iterations)]
    places = _places(likelihoods)
    x = merged([first.x for first in firsts], places)
    bounds = merged([likelihood.bounds() for likelihood in likelihoods], places)
    points = (
        Laplace(f.likelihood, x[at], Guess(f.b)) for f, at in zip(firsts, places, strict=True)
    )
    joint, iterations = minimize(Joint(list(points), places), bounds, method.tolerance)
    if method.pearson and likelihoods[0].terms:
        joint = _with_pearson_dispersion(joint, bounds, method)
    free = free_parameters(joint, bounds)
    at_bound = ~free & ~joint.unidentified()
    finders = _error_finders(joint, free, method)
    return [
        _fit(point, method, iterations, at_bound[at], find)
        for point, at, find in zip(joint.points, joint.places, finders, strict=True)
    ]


def _error_finders(joint: Joint, free: Floats, method: Method) -> list[Deferred]:
    """With smooths, the classical errors are those given the smoothing parameters, as in mgcv."""
    likelihood = joint.points[0].likelihood
    family, predictors = likelihood.family, likelihood.model.predictors.values()
    if method.classical and any(predictor.formula.smooths for predictor in predictors):
        is_orthogonal = isinstance(family, ExponentialFamily) and not family.shapes_move_mean
        if is_orthogonal and not likelihood.is_restricted:
            return [Deferred(expected_errors, point) for point in joint.points]
        free = free & (np.arange(len(free)) < likelihood.fixed.width)
    errors = ObservedErrors(joint, free, method.classical)
    return [Deferred(errors.of, i) for i in range(len(joint.points))]


def _fit(point: Laplace, method: Method, iterations: int, at_bound: Floats, find: Deferred) -> Fit:
    b, loglik = point.b if point.latent else np.zeros(0), -point.value
    fit = Fit(point.likelihood, method, point.x, point.eta, b, loglik, iterations, at_bound, find)
    return replace(fit, shift=point.shift, covariances=point.covariances) if point.latent else fit


def _glm_fit(
    point: Laplace, method: Method, iterations: int, separation: Separation | None = None
) -> Fit:
    find = Deferred(expected_errors, point, separation is not None)
    fit = _fit(point, method, iterations, np.zeros(len(point.x), bool), find)
    return replace(fit, separation=separation)


def _at_limit(first: starts.First, method: Method) -> Fit:
    """The coefficients cannot be searched with the shapes, so they are held while those are."""
    likelihood = first.likelihood.changed(terms=[])
    point, m = Laplace(likelihood, first.x[: likelihood.fixed.width]), likelihood.means.width
    if not _is_glm(likelihood):
        bounds = likelihood.bounds()
        bounds[:, :m] = point.x[:m]
        x = minimize(point, bounds, method.tolerance)[0].x
        point = Laplace(likelihood, np.r_[starts.glm_of(likelihood, x).solve().beta, x[m:]])
    return _glm_fit(point, method, first.iterations, first.separation)


def _places(likelihoods: Sequence[Likelihood]) -> list[Ints]:
    """Each likelihood's parameters, among all the distinct ones."""
    numbers: dict[tuple, int] = {}
    places = []
    for i, likelihood in enumerate(likelihoods):
        keys: list[tuple] = [(i, j) for j in range(likelihood.fixed.width)]
        of_terms = likelihood.latent.terms.keys if likelihood.latent else []
        keys += [(name,) if k < 0 else (i, k, name) for k, name in of_terms]
        places.append(np.array([numbers.setdefault(key, len(numbers)) for key in keys]))
    return places


def _with_pearson_dispersion(joint: Joint, bounds: Floats, method: Method) -> Joint:
    """Divide the log-likelihood by Pearson's dispersion, until the two agree."""
    for _ in range(100):
        (point,) = joint.points
        likelihood, latent = point.likelihood, point.latent
        assert latent is not None
        edf = point.prior.shrinkage(latent.inverse(point.cholesky)[1]).sum()
        observations = likelihood.model.observations
        df = len(observations) - observations.pseudo_df - likelihood.means.width - edf
        dispersion = likelihood.pearson(point.eta) / df
        if abs(dispersion / likelihood.dispersion - 1) < 1e-5:
            return joint
        if not dispersion > 1e-3:
            break
        weight = likelihood.patterns.weight / dispersion
        likelihood = likelihood.changed(weight=weight, dispersion=dispersion)
        first = Laplace(likelihood, point.x, Guess(point.b, tolerance=1e-6))
        joint = minimize(Joint([first], joint.places), bounds, method.tolerance)[0]
    raise ModelError("the Pearson dispersion and the random effects do not settle together")


def separating_terms(fit: Fit) -> list[Term]:
    """The terms that cause a fit's separation. Others drift with them, and are not to blame."""
    separation, model = fit.separation, fit.model
    assert separation is not None
    terms, k = list(separation.terms), separation.predictor
    for term in sorted(separation.terms, key=len):
        fewer = [other for other in terms if other != term]
        smaller = replace(model.predictors[k], formula=Formula.of(fewer))
        predictors = {**model.predictors, k: smaller}
        with contextlib.suppress(ModelError):
            likelihood = Likelihood(replace(model, predictors=predictors))
            still = starts.first_point(likelihood, CLASSICAL, None).separation
            if still and still.rows.sum() >= 0.9 * separation.rows.sum():
                terms = fewer
    return terms
