"""Models for the engine's tests, and the textbook form of what it computes."""

from dataclasses import dataclass

import numpy as np
import pandas as pd
from scipy import linalg

from fishidx.models.families import FAMILIES
from fishidx.models.families.binomial import LINKS, Logit
from fishidx.models.families.family import Family
from fishidx.models.fitting.driver import fit_model
from fishidx.models.formula import parse_formula
from fishidx.models.model import Method, Model, Observations, Predictor
from fishidx.models.sample import Sample

# Every distribution that a spec can reach, so that a new one is tested without being listed.
DISTRIBUTIONS = {name: link() for name, link in LINKS.items()}
DISTRIBUTIONS |= {
    family.distribution.name: family.distribution
    for family in FAMILIES.values()
    if family.is_proper
}
JOINT = {
    name: family.joint(family.presence("logit", False))
    for name, family in FAMILIES.items()
    if family.has_presence and family.is_proper
}


def eta_of(family, *predictors):
    """With each shape a little off its start, so that no term of a formula vanishes by chance."""
    return [*predictors, *(shape.start - 0.3 for shape in family.shapes)]


def model_of(frame, y, formula, family, offset=0.0, latent=(), weights=None):
    frame = frame.astype(dict.fromkeys(frame.select_dtypes(exclude="number"), "category"))
    offsets = [offset, *[0.0] * (family.n_predictors - 1 + len(family.shapes))]
    predictor = Predictor(Sample(frame), parse_formula(formula), latent)
    observations = Observations(np.asarray(y, float), offsets, weights)
    return Model(family, observations, dict.fromkeys(range(family.n_predictors), predictor))


def fitted(frame, y, formula, family=None, offset=0.0, **method):
    family = DISTRIBUTIONS[family] if isinstance(family, str) else family or Logit()
    return fit_model(model_of(frame, y, formula, family, offset), Method(**method)).predictors[0]


def crossed(family, n=500, seed=3, sds=(0.7, 0.5)):
    """Rows of two crossed groupings, and their responses."""
    rng = np.random.default_rng(seed)
    frame = pd.DataFrame({"a": rng.integers(25, size=n), "b": rng.integers(8, size=n)})
    frame["x"] = rng.normal(5, 2, n).round()
    eta = 0.2 * (frame["x"].to_numpy() - 3) + rng.normal(0, sds[0], 25)[frame["a"]]
    eta += rng.normal(0, sds[1], 8)[frame["b"]]
    return frame, family.draw(rng, eta_of(family, *[eta] * family.n_predictors))


@dataclass(frozen=True)
class WithoutShortcuts(Family):
    """A family that says no more of itself than it must, and so takes the general route."""

    inner: Family
    name = "general"
    shapes = property(lambda self: self.inner.shapes)
    n_predictors = property(lambda self: self.inner.n_predictors)

    def logpdf(self, y, eta):
        return self.inner.logpdf(y, eta)

    def mean(self, eta):
        return self.inner.mean(eta)

    def cdf(self, y, eta):
        return self.inner.cdf(y, eta)

    def draw(self, rng, eta):
        return self.inner.draw(rng, eta)

    def start(self, y, weight):
        return self.inner.start(y, weight)


def dense_design(term, layout):
    """The term's Z, for every row of the sample."""
    frame, every = layout.design.sample.frame, np.arange(len(layout.design.sample))
    if term.columns.size:
        return layout.design.matrix(every).rows()[:, term.columns]
    return sum(lookup.times(np.eye(term.size)) for lookup in term.design(frame))


def dense_covariance(term, theta):
    factors, scale = term.precision(theta), term.scale(theta)
    precision = np.kron(*(f.matrix.toarray() for f in factors)) if factors else np.eye(term.size)
    return np.linalg.inv(precision) * np.outer(scale, scale)


def dense_laplace(likelihood, x):
    """The log-likelihood from every row and dense matrices, with nothing reused."""
    family, y, terms = likelihood.family, likelihood.model.observations.y, likelihood.latent.terms
    k, values = family.n_predictors, terms.values(x[likelihood.fixed.width :])
    fixed = [e[likelihood.patterns.of_row] if np.ndim(e) else e for e in likelihood.eta(x)]
    covariances = [dense_covariance(t, terms.theta(i, values)) for i, t in enumerate(terms.terms)]
    z = np.zeros((k, y.shape[-1], terms.size))
    for (j, term), at in zip(likelihood.terms, terms.slices, strict=True):
        z[j, :, at] = dense_design(term, likelihood.layouts[j])
    z = z @ linalg.block_diag(*map(np.linalg.cholesky, covariances))
    u = np.zeros(terms.size)
    for step in range(20):
        eta = [*(fixed[:k] + z @ u), *fixed[k:]]
        _, score, curvature = family.derivatives(y, eta)
        weighted = np.einsum("abn,bnj->anj", curvature.reshape(k, k, -1), z)
        hessian = z.reshape(-1, len(u)).T @ weighted.reshape(-1, len(u)) + np.eye(len(u))
        gradient = np.einsum("ani,an->i", z, score.reshape(k, -1)) - u
        u = u + np.linalg.solve(hessian, gradient) / (1 + (step < 5))
    return family.logpdf(y, eta).sum() - u @ u / 2 - np.linalg.slogdet(hessian)[1] / 2
