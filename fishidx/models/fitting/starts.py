"""Where a search starts: from an earlier fit, or from that of the fixed effects alone."""

from typing import NamedTuple

import numpy as np

from fishidx.base.arrays import Floats
from fishidx.base.errors import ModelError
from fishidx.models.differences import Eta, take_rows
from fishidx.models.families.exponential import DispersionFamily
from fishidx.models.fit import Fit, Separation
from fishidx.models.fitting.irls import Glm, Solution
from fishidx.models.likelihood import Likelihood
from fishidx.models.model import Method
from fishidx.models.terms.prior import Terms

_EXACT = -25.0  # the log of a dispersion that only rounding is left of


class First(NamedTuple):
    likelihood: Likelihood
    x: Floats
    b: Floats
    iterations: int = 0
    separation: Separation | None = None


def is_restricted(likelihood: Likelihood, method: Method) -> bool:
    has_variances = bool(likelihood.terms) or len(likelihood.layouts) > 1
    is_linear = likelihood.family.is_gaussian or method.pseudo
    return is_linear and has_variances and method.classical and method.reml


def glm_of(likelihood: Likelihood, x: Floats, firth: bool = False) -> Glm:
    """The problem of the fixed effects, with the shapes as they are in x."""
    k, family = likelihood.family.n_predictors, likelihood.family
    offsets = [*likelihood.offsets[:k], *(likelihood.eta(x)[k:] if family.shapes else ())]
    return Glm(likelihood.means, family, likelihood.y, likelihood.weight, offsets, firth)


def first_point(likelihood: Likelihood, method: Method, start: Fit | None) -> First:
    if start and (start.separation or type(start.family) is not type(likelihood.family)):
        start = None
    x = _with_shapes(likelihood, [shape.start for shape in likelihood.family.shapes])
    m = likelihood.means.width
    carried = _carried(likelihood, start) if start else None
    has_scale = isinstance(likelihood.family, DispersionFamily)
    resumes = carried is not None and bool(start and start.likelihood.terms and likelihood.terms)
    if carried is not None and (resumes or not has_scale):
        x = carried
    glm, solution = glm_of(likelihood, x, method.firth), Solution(x[:m], 0)
    # A fit with latent terms that resumes needs that of the fixed ones only to see a separation.
    if not (resumes and glm.has_maximum(x[:m])):
        solution = glm.solve(None if carried is None else carried[:m])
    if likelihood.family.shapes and x is not carried:
        x = _with_shapes(likelihood, _first_shapes(likelihood, glm.eta(solution.beta)))
    if not resumes or solution.separated is not None:
        x[:m] = solution.beta
    if solution.separated is not None:
        separation = _separation(likelihood, solution)
        return First(likelihood, x, np.zeros(0), solution.iterations, separation)
    b = _carried_modes(likelihood, start)
    if is_restricted(likelihood, method):
        likelihood, x, b = likelihood.restricted(), x[m:], np.r_[b, x[:m]]
    if likelihood.latent:
        x = np.r_[x, first_theta(likelihood.latent.terms, start)]
    return First(likelihood, np.clip(x, *likelihood.bounds()), b, solution.iterations)


def _with_shapes(likelihood: Likelihood, shapes: list[float]) -> Floats:
    """A shape's value is its first coefficient: its only one, or its intercept."""
    x = np.zeros(likelihood.fixed.width)
    for k, value in enumerate(shapes, likelihood.family.n_predictors):
        if k in likelihood.estimated:
            x[likelihood.place_of(k).start] = value
    return x


def _first_shapes(likelihood: Likelihood, eta: Eta) -> list[float]:
    family, observations = likelihood.family, likelihood.model.observations
    rows = take_rows(eta, likelihood.patterns.of_row)
    shapes = family.start_shapes(observations.y, rows, observations.weights)
    if isinstance(family, DispersionFamily) and shapes[0] < _EXACT:
        raise ModelError("the model fits every row exactly, so it has no variance")
    return shapes


def _carried(likelihood: Likelihood, start: Fit) -> Floats | None:
    """The earlier coefficients and shapes, if each is still in the model."""
    if set(likelihood.layouts) != set(start.predictors):
        return None
    x = np.zeros(likelihood.fixed.width)
    for k in likelihood.estimated:
        if k not in likelihood.layouts:
            x[likelihood.place_of(k)] = start.constant(k)
            continue
        earlier, design = start.predictors[k], likelihood.layouts[k].design
        if not set(earlier.design.terms) <= set(design.terms):
            return None
        known = dict(zip(earlier.design.names, earlier.beta, strict=True))
        x[likelihood.place_of(k)] = [known.get(design.names[j], 0) for j in likelihood.columns[k]]
    return x


def first_theta(terms: Terms, start: Fit | None, unit: float = 1.0) -> Floats:
    """The earlier SDs are divided by `unit`."""
    latent = start.likelihood.latent if start else None
    known = dict(zip(latent.terms.keys, start.theta, strict=True)) if start and latent else {}
    values = [
        known[key] / (unit if is_sd else 1) if key in known else parameter.start
        for key, parameter, is_sd in zip(terms.keys, terms.parameters, terms.is_sd, strict=True)
    ]
    return np.clip(terms.searched(np.array(values)), *terms.bounds.T)


def _carried_modes(likelihood: Likelihood, start: Fit | None) -> Floats:
    earlier = {
        (k, *(p.name for p in fitted.term.parameters)): fitted
        for k, predictor in (start.predictors if start else {}).items()
        for fitted in predictor.terms
    }
    pieces = [np.zeros(0)]
    for k, term in likelihood.terms:
        fitted = earlier.get((k, *(p.name for p in term.parameters)))
        pieces.append(term.carried(fitted.term, fitted.b) if fitted else np.zeros(term.size))
    return np.concatenate(pieces)


def _separation(likelihood: Likelihood, solution: Solution) -> Separation:
    assert solution.diverging is not None and solution.separated is not None
    k = next(k for k in likelihood.layouts if solution.diverging[likelihood.place_of(k)].any())
    columns = likelihood.columns[k][solution.diverging[likelihood.place_of(k)]]
    terms = [term for term in likelihood.layouts[k].design.terms_of(columns) if len(term)]
    return Separation(k, terms, solution.separated[likelihood.patterns.of_row])
