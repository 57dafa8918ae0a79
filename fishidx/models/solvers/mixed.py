"""Fits that need a search over variances or a shape: REML, and the Laplace approximation."""

from dataclasses import dataclass, replace

import numpy as np

from fishidx.base.arrays import Floats, Ints
from fishidx.base.errors import ModelError
from fishidx.models.families.continuous import Normal
from fishidx.models.families.family import Family
from fishidx.models.fit import Estimates, Fit, RandomEffects, pearson
from fishidx.models.formula import Formula, Term
from fishidx.models.latent.random_effects import Groups, Precision
from fishidx.models.matrices.blocks import Block, BlockMatrix
from fishidx.models.matrices.design import Design
from fishidx.models.sample import Cells
from fishidx.models.solvers.laplace import Laplace
from fishidx.models.solvers.minimize import Minimum, invert_positive, minimize
from fishidx.models.solvers.newton import Solution
from fishidx.models.solvers.reml import Reml

# Twice the log-likelihood still to be gained: the squared error, in standard errors.
_PRECISE, _ROUGH = 1e-9, 1e-4
_FIRST_SD = 0.5


def groups_of(design: Design, cells: Cells, formula: Formula) -> tuple[list[Term], Groups]:
    sample = design.sample
    terms = sample.largest_first(formula.random)
    codings = [sample.groups(term) for term in terms]
    return terms, Groups([c.codes[cells.rows] for c in codings], [c.size for c in codings])


def _first_sd(terms: list[Term], start: Fit | None) -> Floats:
    known = {effects.term: effects.sd for effects in start.estimates.random} if start else {}
    return np.array([max(known.get(term, _FIRST_SD), 0.05) for term in terms])


def _no_saddle(sd: Floats) -> bool:
    """The slope vanishes at a standard deviation of zero even where that is the worst value."""
    return bool((np.abs(sd) > 0.02).all())


def _settled(sd: Floats, curvature: Floats) -> Floats:
    """Exactly zero where the search has only crept towards it."""
    return np.where((np.abs(sd) < 0.01) & (sd**2 * np.abs(curvature) < 1e-6), 0.0, sd)


def _effects(
    formula: Formula, terms: list[Term], precision: Precision, sd: Floats, u: Floats, unit: float
) -> tuple[RandomEffects, ...]:
    """`unit` is the residual standard deviation, where `sd` is relative to it."""
    spread = np.sqrt(precision.inverse_diagonal)
    found = {
        term: RandomEffects(term, abs(own) * unit, own * u[at], abs(own) * unit * spread[at])
        for term, own, at in zip(terms, sd, precision.groups.slices, strict=True)
    }
    return tuple(found[term] for term in formula.random)


def fit_reml(
    design: Design,
    kept: Ints,
    matrix: BlockMatrix,
    cells: Cells,
    formula: Formula,
    start: Fit | None,
    precise: bool,
) -> Estimates:
    terms, groups = groups_of(design, cells, formula)
    objective = Reml(matrix, groups, cells, design.sample.response)
    first = _first_sd(terms, start) / (start.estimates.dispersion**0.5 if start else 1.0)
    bound = np.full(len(terms), np.inf)
    best = minimize(
        objective,
        first,
        -bound,
        bound,
        _PRECISE if precise else _ROUGH,
        lambda x: not precise and _no_saddle(x),
    )
    ratios = _settled(best.x, np.diag(best.hessian))
    found = objective.profile(ratios)
    eta = matrix.times(found.beta) + groups.times(groups.per_level(ratios) * found.u)
    # The restricted likelihood depends on the covariates' units. Report it in the user's.
    scaling = design.to_raw_units().diagonal()[kept]
    return Estimates(
        Normal((float(np.log(found.variance)),)),
        found.beta,
        found.variance * found.unscaled_covariance,
        eta,
        found.loglik + float(np.log(scaling).sum()),
        found.variance,
        best.iterations,
        "reml",
        _effects(formula, terms, found.precision, ratios, found.u, found.variance**0.5),
    )


def _bounds(size: int, family: Family) -> tuple[Floats, Floats]:
    free = [(-np.inf, np.inf)] * (size - len(family.shape))
    lower, upper = np.array([*free, *family.bounds]).T
    return lower, upper


def shape_at_limit(cells: Cells, family: Family, solution: Solution, response: Floats) -> Family:
    """The shape under separation, where the coefficients cannot be searched with it."""
    intercept = BlockMatrix(
        [Block(np.zeros(len(cells.rows), np.intp), np.ones((1, 1)), np.arange(1))], 1
    )
    objective = Laplace(intercept, None, replace(cells, offset=solution.eta), family, response)
    x = np.array([0.0, *family.shape])
    return objective.split(minimize(objective, x, *_bounds(len(x), family), _PRECISE).x)[2]


@dataclass(frozen=True)
class LaplaceSearch:
    design: Design
    matrix: BlockMatrix
    cells: Cells
    formula: Formula
    precise: bool

    def run(self, family: Family, beta: Floats, start: Fit | None, quasi: bool) -> Estimates:
        terms, groups = (
            groups_of(self.design, self.cells, self.formula) if self.formula.random else ([], None)
        )
        objective = Laplace(self.matrix, groups, self.cells, family, self.design.sample.response)
        x = np.concatenate([beta, _first_sd(terms, start), family.shape])
        best = self._minimize(objective, x if start else objective.warm_up(x))
        dispersion = 1.0
        if quasi:
            best, dispersion = self._with_dispersion(objective, best)
        p = self.matrix.width
        joint = self._covariance(objective, best) if self.precise else None
        with_shape = np.r_[:p, p + len(terms) : len(best.x)]
        beta, sd, family = objective.split(best.x)
        random: tuple[RandomEffects, ...] = ()
        if objective.precision:
            sd = _settled(sd, np.diag(best.hessian)[p : p + len(sd)])
            random = _effects(self.formula, terms, objective.precision, sd, objective.u, 1.0)
        return Estimates(
            family,
            beta,
            None if joint is None else joint[:p, :p],
            objective.mode.eta,
            np.nan if quasi else -best.value,
            float(np.exp(family.shape[0])) if family.has_scale else dispersion,
            best.iterations,
            "laplace" if terms else "ml",
            random,
            shape_at_bound=not best.free.all(),
            shape_covariance=None if joint is None else joint[np.ix_(with_shape, with_shape[p:])],
        )

    def _minimize(self, objective: Laplace, x: Floats) -> Minimum:
        lower, upper = _bounds(len(x), objective.family)
        x = np.clip(x, lower, upper)
        if self.precise:
            return minimize(objective, x, lower, upper, _PRECISE)
        objective.tolerance = 1e-4
        return minimize(
            objective, x, lower, upper, _ROUGH, lambda x: _no_saddle(objective.split(x)[1])
        )

    def _covariance(self, objective: Laplace, best: Minimum) -> Floats:
        """From the whole Hessian, so that the error of the variances and the shape counts."""
        hessian = best.hessian
        if objective.groups:
            columns = np.arange(self.matrix.width)
            hessian = objective.differences(best.x, best.gradient, hessian, columns)
        joint, free = np.zeros_like(hessian), np.ix_(best.free, best.free)
        joint[free] = invert_positive(hessian[free])
        return joint

    def _with_dispersion(self, objective: Laplace, best: Minimum) -> tuple[Minimum, float]:
        """Divide the log-likelihood by Pearson's dispersion, until the two agree."""
        response, dispersion = self.design.sample.response, 1.0
        for _ in range(100):
            assert objective.precision is not None
            used = self.matrix.width + np.sum(1 - objective.precision.inverse_diagonal)
            statistic = pearson(objective.family, objective.mode.eta, self.cells, response)
            update = statistic / (len(response) - self.design.sample.idle - used)
            if abs(update / dispersion - 1) < 1e-5:
                return best, dispersion
            if not update > 1e-3:
                break
            dispersion = float(update)
            objective.cells = replace(self.cells, weight=self.cells.weight / dispersion)
            best = self._minimize(objective, best.x)
        raise ModelError("the Pearson dispersion and the random effects do not settle together")
