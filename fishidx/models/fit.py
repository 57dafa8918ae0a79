"""A fitted model. Whatever is costly, such as its covariance, is computed on demand."""

from collections.abc import Callable
from dataclasses import dataclass, replace
from functools import partial
from typing import Any, NamedTuple

import numpy as np

from fishidx.base.arrays import Floats, Ints, Mask, quadratic_forms, ratio
from fishidx.base.errors import ModelError
from fishidx.base.parallel import cached
from fishidx.models.covariance import Errors, Gradients, Parameters
from fishidx.models.differences import Eta, take_rows
from fishidx.models.families.exponential import DispersionFamily
from fishidx.models.families.family import Family, Shape
from fishidx.models.fitting.errors import sandwich_errors
from fishidx.models.fitting.reml import Reml
from fishidx.models.likelihood import Likelihood
from fishidx.models.matrices.latent import Pattern
from fishidx.models.model import Method, Model
from fishidx.models.terms.random_effects import RandomEffects
from fishidx.models.terms.repeated import CompoundSymmetry
from fishidx.models.terms.smooths import PenalisedSmooth
from fishidx.models.terms.term import LatentTerm, Parameter
from fishidx.models.variables import Term


class Separation(NamedTuple):
    predictor: int
    terms: list[Term]
    rows: Mask


class FittedTerm(NamedTuple):
    term: LatentTerm
    theta: dict[str, float]
    b: Floats  # its conditional modes
    at: slice  # where they stand among all
    at_bounds: list[Parameter]  # other than an SD of zero


class FittedSmooth(NamedTuple):
    """A smooth, or one level's curve of a smooth with `by`."""

    term: Term
    level: str
    columns: Ints  # of the design, the straight lines' too
    edf: float
    test_df: float  # the trace of 2A - A A, which allows for the bias of smoothing


class Observed(NamedTuple):
    """The responses that bear on one predictor, with their distribution under the fit."""

    family: Family
    y: Floats
    eta: Eta


class Deferred:
    """Errors that are found when they are first needed. The search's large arrays can then go."""

    def __init__(self, function: Callable[..., Errors], *arguments: Any) -> None:
        self._state: Callable[[], Errors] | Errors = partial(function, *arguments)

    def result(self) -> Errors:
        if not isinstance(state := self._state, Errors):
            try:
                state = self._state = state()
            except np.linalg.LinAlgError as error:
                raise ModelError("the Hessian is singular") from error
        return state


@dataclass(frozen=True, eq=False)
class Fit:
    likelihood: Likelihood
    method: Method
    x: Floats
    pattern_eta: Eta
    b: Floats
    maximum: float  # of the objective, which may have pseudo-observations and other units
    iterations: int
    at_bound: Mask
    find_errors: Deferred
    separation: Separation | None = None
    shift: Floats | None = None  # from the conditional modes of b to its conditional means
    covariances: Floats | None = None  # those of each pattern's predictors, given the parameters
    linear: Reml | None = None  # of a linear mixed model, or the last one of a pseudo-likelihood

    @property
    def is_pseudo(self) -> bool:
        """A normal response is its own pseudo-response, so its fit is the usual one."""
        return self.method.pseudo and not self.family.is_gaussian

    @property
    def model(self) -> Model:
        return self.likelihood.model

    @property
    def family(self) -> Family:
        return self.likelihood.family

    @property
    def method_name(self) -> str:
        if self.is_pseudo:
            return "pseudo-likelihood"
        if self.likelihood.terms:
            return "reml" if self.likelihood.is_restricted else "laplace"
        return "firth" if self.method.firth else "ml"

    @property
    def predictors(self) -> dict[int, "FittedPredictor"]:
        return {k: FittedPredictor(self, k) for k in self.likelihood.layouts}

    @property
    def eta(self) -> Eta:
        """Of each row."""
        return take_rows(self.pattern_eta, self.likelihood.patterns.of_row)

    @property
    def theta(self) -> Floats:
        latent, p = self.likelihood.latent, self.likelihood.fixed.width
        return latent.terms.values(self.x[p:]) if latent else np.zeros(0)

    def constant(self, k: int) -> float:
        """A shape that has no predictor, on the scale of its link."""
        held = self.model.held
        return held[k] if k in held else float(self.x[self.likelihood.place_of(k)][0])

    def _constant_shapes(self) -> list[tuple[int, Shape]]:
        shapes = enumerate(self.family.shapes, self.family.n_predictors)
        return [(k, shape) for k, shape in shapes if k not in self.likelihood.layouts]

    @property
    def shapes(self) -> dict[str, float]:
        """The constant ones, in the terms that users know."""
        return {s.name: float(s.inverse_link(self.constant(k))) for k, s in self._constant_shapes()}

    @property
    def shapes_at_bound(self) -> list[Shape]:
        estimated = (pair for pair in self._constant_shapes() if pair[0] not in self.model.held)
        return [shape for k, shape in estimated if self.at_bound[self.likelihood.place_of(k)][0]]

    @cached
    def loglik(self) -> float:
        """Of the responses as they are. A quasi-likelihood or a pseudo-likelihood has none."""
        likelihood, observations, loglik = self.likelihood, self.model.observations, self.maximum
        if self.is_pseudo and self.linear:
            return np.nan
        if likelihood.is_restricted:
            loglik += likelihood.layouts[0].log_units
        if observations.pseudo is not None:
            real, augmented = (
                self.family.derivatives(y, self.eta).kernel
                for y in (observations.y, observations.augmented)
            )
            loglik += observations.weighted(real - augmented).sum()
        return float(loglik) if likelihood.dispersion == 1 else np.nan

    @cached
    def compound_symmetry(self) -> FittedTerm | None:
        """Where it is not part of `eta`. For a normal response it is, as a random intercept."""
        terms = self.predictors[0].terms if self.is_pseudo else []
        return next((each for each in terms if isinstance(each.term, CompoundSymmetry)), None)

    @cached
    def pearson_ratio(self) -> float:
        """Pearson's dispersion over the likelihood's, where the classical errors rest on that."""
        likelihood, predictor = self.likelihood, self.predictors[0]
        has_scale = isinstance(self.family, DispersionFamily) and len(likelihood.layouts) == 1
        has_only_smooths = all(isinstance(term, PenalisedSmooth) for _, term in likelihood.terms)
        applies = (has_scale and has_only_smooths) or (self.method.pearson and not likelihood.terms)
        if not (applies and self.method.classical):
            return 1.0
        df = predictor.df_residual - self.model.observations.pseudo_df
        if (ratio := likelihood.pearson(self.pattern_eta) / df) < 1e-20:
            raise ModelError("the model fits every row exactly, so it has no variance")
        return ratio

    @property
    def overdispersion(self) -> float:
        """How many times the family's variance the responses have, by the fit's own conventions."""
        return self.likelihood.dispersion * self.pearson_ratio

    @property
    def likelihood_errors(self) -> Errors:
        return self.find_errors.result()

    @cached
    def errors(self) -> Errors:
        errors, times = self.likelihood_errors, self.pearson_ratio
        if self.model.observations.is_weighted_sample:
            return sandwich_errors(errors, self.likelihood, self.pattern_eta, times)
        return replace(errors, inflation=times)


class FittedPredictor:
    """One linear predictor of a fit."""

    def __init__(self, fit: Fit, k: int) -> None:
        self.fit, self.k, self.layout = fit, k, fit.likelihood.layouts[k]
        self.design, self.aliasing = self.layout.design, self.layout.aliasing
        self.sample, self.formula = self.design.sample, self.layout.predictor.formula
        self.rank, self.has_shapes = len(self.aliasing.kept), k == fit.family.n_predictors - 1

    @cached
    def terms(self) -> list[FittedTerm]:
        fit, latent = self.fit, self.fit.likelihood.latent
        if latent is None:
            return []
        terms, at_bound, fitted = latent.terms, fit.at_bound[fit.likelihood.fixed.width :], []
        for i in (i for i, k in enumerate(terms.predictors) if k == self.k):
            term, theta, at = terms.terms[i], terms.theta(i, fit.theta), terms.slices[i]
            bounded = [j for j in terms.numbers[i] if at_bound[j] and not terms.is_sd[j]]
            b = fit.b[at] * (term.scale(theta) > 1e-30)
            fitted.append(FittedTerm(term, theta, b, at, [terms.parameters[j] for j in bounded]))
        return fitted

    @property
    def random(self) -> list[tuple[RandomEffects, FittedTerm]]:
        return [(f.term, f) for f in self.terms if isinstance(f.term, RandomEffects)]

    @property
    def effects(self) -> list[tuple[RandomEffects, FittedTerm]]:
        """The random terms that are part of the linear predictor."""
        return [pair for pair in self.random if pair[0].is_predicted or not self.fit.is_pseudo]

    @cached
    def beta(self) -> Floats:
        """For every column of the design, with 0 for an aliased one."""
        beta, likelihood = np.zeros(self.design.width), self.fit.likelihood
        beta[likelihood.columns[self.k]] = self.fit.x[likelihood.place_of(self.k)]
        for fitted in (fitted for fitted in self.terms if fitted.term.columns.size):
            beta[fitted.term.columns] = fitted.b
        return beta

    def partial_derivatives(self, rows: Floats) -> tuple[Floats, Floats]:
        """Those of these rows of the design times the coefficients, in x and in b."""
        fit = self.fit
        by_x, by_b = np.zeros((len(rows), len(fit.x))), np.zeros((len(rows), len(fit.b)))
        by_x[:, fit.likelihood.place_of(self.k)] = rows[:, fit.likelihood.columns[self.k]]
        for fitted in (fitted for fitted in self.terms if fitted.term.columns.size):
            by_b[:, fitted.at] = rows[:, fitted.term.columns]
        return by_x, by_b

    @property
    def gradients(self) -> Gradients:
        """Of `beta`."""
        return self.fit.errors.gradients(*self.partial_derivatives(np.eye(self.design.width)))

    @cached
    def covariance(self) -> Floats:
        return self.gradients.covariance(self.design.width)

    def variances(self, rows: Floats) -> Floats:
        return quadratic_forms(rows, self.covariance)

    @cached
    def regression(self) -> Floats:
        """That of the latent coefficients on `beta`."""
        errors, n = self.fit.errors, len(self.fit.b)
        assert errors.modes is not None
        by_source = self.gradients.by_source
        by_parameters = errors.by_parameters(np.zeros((n, len(self.fit.x))), errors.follow)
        cross = by_parameters @ errors.parameters.times(by_source[errors.parameters].T)
        cross += errors.modes.times(by_source[errors.modes].T) * errors.inflation**0.5
        unit = np.nan_to_num(ratio(1, np.sqrt(self.covariance.diagonal())))
        correlation = self.covariance * np.outer(unit, unit)
        return cross * unit @ np.linalg.pinv(correlation, hermitian=True) * unit

    def conditional_covariances(self, term: RandomEffects, at: slice) -> Floats:
        """Of each level's effects, given the fixed effects and the other parameters."""
        modes, places = self.fit.errors.modes, np.r_[at].reshape(term.n_levels, -1)
        assert modes is not None
        rows, columns = np.broadcast_arrays(places[:, :, None], places[:, None, :])
        pattern = Pattern(rows.ravel(), columns.ravel(), len(modes.scale))
        entries = modes.cholesky.inverse_at(pattern)
        covariances = entries.reshape(rows.shape) * modes.scale[rows] * modes.scale[columns]
        if self.fit.likelihood.is_restricted:  # where the fixed effects are among b
            fixed = np.eye(len(modes.scale), self.terms[-1].term.size, -self.terms[-1].at.start)
            with_fixed = modes.times(fixed)
            explained = np.linalg.solve(fixed.T @ with_fixed, with_fixed.T).T
            covariances -= np.einsum("gip,gjp->gij", explained[places], with_fixed[places])
        return covariances

    @cached
    def curves(self) -> list[FittedSmooth]:
        """A column's share of the degrees of freedom is 1 less its variance over the prior's."""
        smooths = [(f.term, f) for f in self.terms if isinstance(f.term, PenalisedSmooth)]
        if not smooths:
            return []
        errors, width = _given_variances(self.fit), self.design.width
        assert errors.modes is not None
        covariance = errors.gradients(*self.partial_derivatives(np.eye(width))).covariance(width)
        prior_sd = np.full(width, np.inf)
        for term, fitted in smooths:
            prior_sd[term.columns] = errors.modes.scale[fitted.at]
        left = covariance / np.outer(prior_sd, prior_sd)
        used = np.isin(np.arange(width), self.aliasing.kept)
        for term, fitted in smooths:
            vanished = term.columns[term.scale(fitted.theta) < 1e-30]
            left[vanished], left[:, vanished], left[vanished, vanished] = 0, 0, 1
        edf, test_df = used * (1 - np.diag(left)), used * (1 - np.sum(left**2, axis=1))
        return [
            FittedSmooth(
                term.term, level, at, max(float(edf[at].sum()), 0.0), float(test_df[at].sum())
            )
            for term, _ in smooths
            for level, at in zip(term.levels, term.by_level.T, strict=True)
        ]

    @property
    def edf(self) -> float:
        """The rank, with each smooth counted by its effective degrees of freedom."""
        if not self.curves:
            return len(self.layout.fixed)
        in_curves = sum(np.isin(curve.columns, self.aliasing.kept).sum() for curve in self.curves)
        return self.rank - int(in_curves) + sum(curve.edf for curve in self.curves)

    @property
    def df_residual(self) -> float:
        return len(self.sample) - self.edf

    @property
    def n_parameters(self) -> int:
        """Of the likelihood, from which the latent coefficients are integrated out."""
        likelihood = self.fit.likelihood
        names = {name for fitted in self.terms for name in fitted.theta}
        shapes = (likelihood.fixed.width - likelihood.means.width) * self.has_shapes
        return len(self.layout.fixed) + len(names) + shapes

    @property
    def patterns(self) -> Ints:
        """That of each row of its sample."""
        of_row, rows = self.fit.likelihood.patterns.of_row, self.layout.predictor.rows
        return of_row if rows is None else of_row[rows]

    def observed_at(self, pattern_eta: Eta) -> Observed | None:
        likelihood, rows = self.fit.likelihood, self.layout.predictor.rows
        y = likelihood.model.observations.y
        y, eta = y if rows is None else y[..., rows], take_rows(pattern_eta, self.patterns)
        marginal = likelihood.family.marginal(self.k, y, eta)
        return Observed(*marginal) if marginal else None

    @property
    def observed(self) -> Observed | None:
        return self.observed_at(self.fit.pattern_eta)

    @property
    def observed_family(self) -> Family | None:
        likelihood = self.fit.likelihood
        eta = take_rows(self.fit.pattern_eta, slice(1))
        marginal = likelihood.family.marginal(self.k, likelihood.y[..., :1], eta)
        return marginal[0] if marginal else None

    @property
    def estimates_dispersion(self) -> bool:
        return self.fit.method.pearson or isinstance(self.observed_family, DispersionFamily)

    @property
    def scale(self) -> float:
        """The likelihood's own dispersion, by which deviances and Pearson residuals are scaled."""
        return self.fit.shapes.get("dispersion", 1.0) if self.has_shapes else 1.0

    @property
    def dispersion(self) -> float:
        return self.scale * self.fit.overdispersion

    def _total(self, each: Callable[[Family, Floats, Eta], Floats]) -> float:
        observed = self.observed
        if observed is None:
            return np.nan
        values = self.fit.model.observations.weighted(each(*observed))
        return float(values.sum())

    @cached
    def deviance(self) -> float:
        return self.scale * self._total(lambda family, y, eta: family.scaled_deviances(y, eta))

    @cached
    def pearson(self) -> float:
        return self.scale * self._total(lambda family, y, eta: family.pearson_squares(y, eta))

    @property
    def conditional_loglik(self) -> float:
        """With the latent terms at their modes."""
        return self._total(lambda family, y, eta: family.logpdf(y, eta))

    @property
    def loglik(self) -> float:
        """Its share of the fit's. The last predictor has all that the others' responses leave."""
        if not self.has_shapes:
            return self.conditional_loglik
        others = [self.fit.predictors[k].conditional_loglik for k in range(self.k)]
        return self.fit.loglik - float(np.nansum(others))


def _given_variances(fit: Fit) -> Errors:
    """The errors as they would be if all parameters but the fixed effects were known."""
    errors = fit.likelihood_errors
    covariance = errors.parameters.covariance
    is_fixed = errors.free < fit.likelihood.means.width
    fixed = np.isin(np.arange(len(covariance)), errors.places[is_fixed])
    cross = covariance[np.ix_(fixed, ~fixed)]
    explained = cross @ np.linalg.solve(covariance[np.ix_(~fixed, ~fixed)], cross.T)
    given = Parameters(covariance[np.ix_(fixed, fixed)] - explained)
    places = np.arange(is_fixed.sum())
    return Errors(given, errors.free[is_fixed], places, errors.follow[:, is_fixed], errors.modes)
