"""Fits that need a search over latent terms or a shape: REML, and the Laplace approximation."""

from collections.abc import Sequence
from dataclasses import dataclass, replace

import numpy as np

from fishidx.base.arrays import Floats, Ints
from fishidx.base.errors import ModelError
from fishidx.models.families.continuous import Normal
from fishidx.models.families.family import Family
from fishidx.models.fit import Estimates, Fit, pearson
from fishidx.models.latent.priors import LatentTerms
from fishidx.models.matrices.blocks import Block, BlockMatrix
from fishidx.models.posterior import Modes, Parameters, Posterior
from fishidx.models.sample import Cells, Sample
from fishidx.models.setup import Setup
from fishidx.models.solvers.determinant import exact_block
from fishidx.models.solvers.gaussian import Reml
from fishidx.models.solvers.laplace import Laplace
from fishidx.models.solvers.minimize import Minimum, invert_positive, minimize
from fishidx.models.solvers.newton import Solution
from fishidx.models.solvers.reading import describe
from fishidx.models.solvers.smoothing import SmoothLaplace

# Twice the log-likelihood still to be gained: the squared error, in standard errors.
PRECISE, ROUGH = 1e-9, 1e-4
_OF_SMOOTHS = 1e-5  # their likelihood is flat where a curve is nearly straight


def first_theta(terms: LatentTerms, start: Fit | None) -> Floats:
    known = start.estimates.theta if start else {}
    theta = np.array([known.get(own.name, own.start) for own in terms.parameters])
    return np.where(terms.is_scale, np.maximum(np.abs(theta), 0.05), theta)


def no_saddle(terms: LatentTerms, theta: Floats) -> bool:
    """The slope vanishes at a scale of zero even where that is the worst value."""
    return bool((np.abs(theta[terms.is_scale]) > 0.02).all())


def settled(
    terms: LatentTerms, theta: Floats, curvature: Floats, tolerance: float = 1e-6
) -> Floats:
    """Exactly zero where the search has only crept towards it."""
    creeping = (np.abs(theta) < 0.01) & (theta**2 * np.abs(curvature) < tolerance)
    return np.where(terms.is_scale & creeping, 0.0, theta)


def places(setup: Setup, first: int = 0) -> Ints:
    """Each design column's place among the parameters."""
    where = np.full(setup.design.width, -1)
    where[setup.fixed] = first + np.arange(len(setup.fixed))
    return where


def fit_reml(setup: Setup, start: Fit | None, precise: bool) -> Estimates:
    latent, design = setup.latent(), setup.design
    assert latent is not None
    objective, terms = Reml(setup.matrix, latent, setup.cells, design.sample.response), latent.terms
    first = first_theta(terms, start) / (start.estimates.dispersion**0.5 if start else 1.0)
    bound, tolerance = (
        np.full(len(first), np.inf),
        _OF_SMOOTHS if setup.formula.smooths else PRECISE,
    )
    best = minimize(
        objective,
        first,
        -bound,
        bound,
        tolerance if precise else ROUGH,
        lambda x: not precise and no_saddle(terms, x),
    )
    ratios = settled(terms, best.x, np.diag(best.hessian))
    found = objective.at_best(ratios)
    scale, unit = found.factor.prior.scale, found.variance**0.5
    b = scale * found.u
    modes = Modes(found.factor, scale * unit, b, scale[:, None] * found.by_beta, 0 * b)
    parameters = Parameters(found.variance * found.unscaled_covariance)
    posterior = Posterior(
        parameters,
        places(setup),
        np.full(1, -1),
        modes,
        [*zip(terms.terms, terms.slices, strict=True)],
    )
    # The restricted likelihood depends on the covariates' units. Report it in the user's.
    scaling = design.to_raw_units().diagonal()[setup.fixed]
    estimates = Estimates(
        Normal((float(np.log(found.variance)),)),
        found.beta,
        None,
        setup.matrix.times(found.beta) + latent.structure.times(b),
        found.loglik + float(np.log(scaling).sum()),
        found.variance,
        best.iterations,
        "reml",
    )
    return describe(estimates, setup, posterior, ratios * unit)


def shape_at_limit(cells: Cells, family: Family, solution: Solution, sample: Sample) -> Family:
    """The shape under separation, where the coefficients cannot be searched with it."""
    intercept = BlockMatrix(
        [Block(np.zeros(len(cells.rows), np.intp), np.ones((1, 1)), np.arange(1))], 1
    )
    objective = Laplace(
        intercept,
        None,
        replace(cells, offset=solution.eta),
        family,
        sample.response,
        sample.weights,
    )
    x = np.array([0.0, *family.shape])
    return objective.split(minimize(objective, x, *objective.bounds(), PRECISE).x)[2]


def invert_free(hessian: Floats, free: Floats) -> Floats:
    """With no error for the parameters that are held."""
    joint, block = np.zeros_like(hessian), np.ix_(free, free)
    joint[block] = invert_positive(hessian[block])
    return joint


def _with_block(hessian: Floats, block: Floats) -> Floats:
    """With another block for the first parameters, which still follow the others as they did.

    Replacing the block alone would turn a ridge of the likelihood, or make it a saddle.
    """
    own = hessian[: len(block), : len(block)]
    follow = np.linalg.solve(own, hessian[: len(block)])
    return hessian + follow.T @ (block - own) @ follow


def modes_of(objective: Laplace, theta: Floats, by_parameters: Floats) -> Modes:
    assert objective.factor is not None and objective.latent is not None
    is_zero = objective.latent.terms.at(theta).scale == 0
    scale, b = (np.where(is_zero, 0.0, own) for own in (objective.factor.prior.scale, objective.b))
    return Modes(objective.factor, scale, b, by_parameters, objective.shift)


@dataclass(frozen=True)
class LaplaceSearch:
    setup: Setup
    precise: bool
    fixed_shape: bool = False

    def run(self, family: Family, beta: Floats, start: Fit | None, quasi: bool) -> Estimates:
        setup, latent = self.setup, self.setup.latent()
        kind = SmoothLaplace if setup.formula.smooths else Laplace
        sample = setup.design.sample
        objective = kind(setup.matrix, latent, setup.cells, family, sample.response, sample.weights)
        theta = first_theta(latent.terms, start) if latent else np.zeros(0)
        x = np.concatenate([beta, theta, family.shape])
        if start and latent:
            objective.u = _carried_modes(objective, start, theta)
        if start and not (self.precise or setup.formula.smooths or quasi):
            objective.likely = _carried_curvature(objective, start)
        best = self._minimize(
            objective, x if start and not setup.formula.smooths else objective.warm_up(x)
        )
        dispersion = 1.0
        if quasi:
            best, dispersion = self._with_dispersion(objective, best)
        beta, theta, family = objective.split(best.x)
        p, end = len(beta), len(beta) + len(theta)
        estimates = Estimates(
            family,
            beta,
            None,
            objective.mode.eta,
            np.nan if quasi else -best.value,
            float(np.exp(family.shape[0])) if family.has_scale else dispersion,
            best.iterations,
            "laplace" if latent else "ml",
            shape_at_bound=not best.free.all(),
        )
        parameters = Parameters(self._covariance(objective, best))
        posterior = Posterior(parameters, places(setup), np.arange(end, len(best.x)))
        if latent:
            assert objective.by_x is not None
            theta = settled(latent.terms, theta, np.diag(best.hessian)[p:end])
            follow = objective.by_x * (
                np.arange(len(best.x)) < p
            )  # given the variances, as is usual
            terms: Sequence = [*zip(latent.terms.terms, latent.terms.slices, strict=True)]
            posterior = replace(posterior, modes=modes_of(objective, theta, follow), terms=terms)
        return describe(
            estimates, setup, posterior, theta, self.precise or bool(setup.formula.smooths)
        )

    def _minimize(self, objective: Laplace, x: Floats) -> Minimum:
        lower, upper = objective.bounds()
        if self.fixed_shape and (n := len(objective.family.shape)):
            lower[-n:] = upper[-n:] = objective.family.shape
        x, tolerance = np.clip(x, lower, upper), PRECISE if self.precise else ROUGH
        if self.precise and not self.setup.formula.smooths:
            return minimize(objective, x, lower, upper, tolerance)
        objective.tolerance = 1e-6 if self.precise else 1e-4
        if self.setup.formula.smooths:
            tolerance = _OF_SMOOTHS if self.precise else 100 * ROUGH

        def trust(x: Floats) -> bool:
            return not objective.latent or no_saddle(objective.latent.terms, objective.split(x)[1])

        return minimize(objective, x, lower, upper, tolerance, trust)

    def _covariance(self, objective: Laplace, best: Minimum) -> Floats:
        """From the whole Hessian, so that the error of the variances and the shape counts.

        With smooths it is that of the coefficients given their penalties, as is usual.
        """
        hessian, free, p = best.hessian, best.free.copy(), objective.matrix.width
        if isinstance(objective, SmoothLaplace):
            hessian = _with_block(hessian, objective.expected_block(len(best.x)))
            free[p:] &= (
                np.arange(p, len(free)) >= p + len(objective.parameters)
            ) & objective.family.shape_moves_mean
        elif not self.precise:
            return np.zeros_like(hessian)
        elif (block := exact_block(objective)) is not None:
            hessian = hessian.copy()
            hessian[:p, :p] = block
        elif objective.latent:
            hessian = objective.differences(best.x, best.gradient, hessian, np.arange(p))
        return invert_free(hessian, free)

    def _with_dispersion(self, objective: Laplace, best: Minimum) -> tuple[Minimum, float]:
        """Divide the log-likelihood by Pearson's dispersion, until the two agree."""
        sample, cells, dispersion = self.setup.design.sample, self.setup.cells, 1.0
        for _ in range(100):
            assert objective.factor is not None
            used = objective.matrix.width + np.sum(1 - objective.factor.inverse)
            statistic = pearson(objective.family, objective.mode.eta, cells, sample)
            update = statistic / (len(sample) - sample.idle - used)
            if abs(update / dispersion - 1) < 1e-5:
                return best, dispersion
            if not update > 1e-3:
                break
            dispersion = float(update)
            objective.cells = replace(cells, weight=cells.weight / dispersion)
            best = self._minimize(objective, best.x)
        raise ModelError("the Pearson dispersion and the random effects do not settle together")


def _carried_modes(objective: Laplace, start: Fit, theta: Floats) -> Floats:
    """The earlier fit's curves, which have the same bases, and its intercepts."""
    assert objective.latent is not None
    terms, before = objective.latent.terms, start.estimates.posterior
    if before is None or before.modes is None:
        return objective.u
    known = {tuple(term.parameters): (term, before.modes.b[at]) for term, at in before.terms}
    b = [
        term.carried(*known[key]) if key in known else np.zeros(term.size)
        for term in terms.terms
        for key in [tuple(term.parameters)]
    ]
    return np.concatenate(b) / terms.at(theta).scale


def _carried_curvature(objective: Laplace, start: Fit) -> Floats | None:
    """That of the earlier fit in the same variances and shape, if it is well away from a limit."""
    theta, before = start.estimates.theta, start.estimates.posterior
    if before is None or list(theta) != [own.name for own in objective.parameters]:
        return None
    n = len(theta) + len(objective.family.shape)
    covariance = before.parameters.covariance[-n:, -n:]
    errors = np.sqrt(np.diag(covariance))
    if not (errors > 0).all() or (5 * errors[: len(theta)] > np.abs([*theta.values()])).any():
        return None
    return invert_positive(covariance)
