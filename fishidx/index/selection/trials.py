"""The fixed-effect fits that selection compares, all on the same rows."""

from collections.abc import Sequence
from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np
import pandas as pd
from scipy import special

from fishidx.base.errors import FishidxError, ModelError
from fishidx.index.parts.part import Part
from fishidx.index.parts.review import part_failure
from fishidx.index.parts.separation import drop_separated
from fishidx.index.parts.usable import empty_cells, is_constant
from fishidx.models.families.exponential import DispersionFamily
from fishidx.models.fit import Fit, FittedPredictor
from fishidx.models.fitting.driver import fit_model
from fishidx.models.formula import Formula
from fishidx.models.inference import type3_table
from fishidx.models.margins import marginal_rows
from fishidx.models.special import chi_square_p
from fishidx.models.variables import Term
from fishidx.spec.settings.term_selection import Selection


@dataclass(frozen=True)
class Trial:
    n: int
    df_residual: float
    deviance: float
    loglik: float
    k: float = 0
    rank: int = 0
    separated: int = 0  # rows fitted perfectly, other than those of separated levels
    estimable: bool = True  # the year means
    failure: str | None = None

    @property
    def aic(self) -> float:
        return 2 * self.k - 2 * self.loglik

    @property
    def bic(self) -> float:
        return float(np.log(self.n)) * self.k - 2 * self.loglik


def _loglik(predictor: FittedPredictor) -> float:
    """With smooths it is that at the fitted curves, which count by their degrees of freedom."""
    fit = predictor.fit
    if not predictor.curves:
        return fit.loglik
    family, eta, observations = fit.family, fit.eta, fit.model.observations
    if isinstance(family, DispersionFamily):
        offset = observations.offsets[1]
        eta = [eta[0], offset + family.start_shapes(observations.y, [eta[0], offset], None)[0]]
    return float(family.logpdf(observations.y, eta).sum())


class Trials:
    def __init__(
        self, part: Part, settings: Selection, terms: Sequence[Term], margins: str
    ) -> None:
        self.part, self.sample, self.year = part, part.sample, part.trips.year_term
        self.settings, self.terms, self.margins = settings, terms, margins
        self.method = replace(
            part.method, classical=True, firth=False, pseudo=False, tolerance=1e-4
        )
        self.start: Fit | None = None
        self._done: dict[frozenset[Term], Trial] = {}

    def _fit(self, terms: Sequence[Term], part: Part | None = None) -> FittedPredictor:
        model = (self.part if part is None else part).model(Formula.of(terms))
        return fit_model(model, self.method, self.start).predictors[0]

    def _with_smooths(self, fit: FittedPredictor) -> FittedPredictor:
        """Under separation a fit has only the straight lines of its smooths. The separated rows
        add nothing to the likelihood at its limit, so the smooths are fitted to the others."""
        separation = fit.fit.separation
        if not (separation and fit.formula.smooths) or separation.rows.all():
            return fit
        return self._fit(fit.formula.fixed, self.part.take(~separation.rows))

    def base(self, terms: Sequence[Term]) -> Trial:
        """A model that the next trials add to, and so start from. It must be possible to fit."""
        try:
            predictor = self._fit(terms)
            self.start = predictor.fit
            return self._done.setdefault(frozenset(terms), self._summarise(predictor))
        except ModelError as error:
            raise part_failure(self.part.name, Formula.of(terms), error) from error

    def trial(self, terms: Sequence[Term]) -> Trial:
        key = frozenset(terms)
        if key not in self._done:
            try:
                self._done[key] = self._summarise(self._fit(terms))
            except FishidxError as error:
                self._done[key] = Trial(len(self.sample), 0, np.nan, np.nan, failure=str(error))
        return self._done[key]

    def type3(self, terms: Sequence[Term]) -> pd.DataFrame:
        """A term that separates has a Wald statistic near 0, however much it explains."""
        fit = self._fit(terms)
        tests = type3_table(self._with_smooths(fit))
        tests = tests.set_index("term").assign(separates=False)
        for term in fit.fit.separation.terms if fit.fit.separation else []:
            tests.loc[term.name, ["p", "separates"]] = self._ratio_p(fit, term), True
        return tests

    def _ratio_p(self, fit: FittedPredictor, term: Term) -> float:
        """Of the likelihood ratio, for the term with the interactions that contain it."""
        without = self.trial([other for other in fit.formula.fixed if not other.contains(term)])
        whole = self._summarise(fit)
        df = without.df_residual - whole.df_residual
        if without.failure:
            return 0.0  # the model cannot do without it
        statistic = max(2 * (whole.loglik - without.loglik), 0.0)
        if fit.estimates_dispersion and df > 0:
            return special.fdtrc(df, whole.df_residual, statistic / df / fit.dispersion)
        return float(chi_square_p(statistic, df))

    def _summarise(self, fit: FittedPredictor) -> Trial:
        separated = 0
        if separation := fit.fit.separation:
            kept, _ = drop_separated(self.part, fit.formula.fixed)
            separated = int((separation.rows & kept).sum())
        estimable = True
        if fit.aliasing.dropped.size:
            years = {self.year.name: np.arange(self.sample.n_groups(self.year))}
            rows = marginal_rows(fit.design, years, self.margins)
            estimable = bool(fit.aliasing.estimable(rows).all())
        curved, n = self._with_smooths(fit), len(self.sample)
        edf = curved.edf + len(fit.layout.fixed) - len(curved.layout.fixed)
        k, deviance = edf + len(fit.fit.likelihood.estimated) - 1, self._deviance(curved)
        return Trial(n, n - edf, deviance, _loglik(curved), k, fit.rank, separated, estimable)

    def _deviance(self, fit: FittedPredictor) -> float:
        """A size or a power that each model chose for itself would hide their differences."""
        if not self.part.family.shapes or isinstance(self.part.family, DispersionFamily):
            return fit.deviance
        model = replace(fit.fit.model, held=self._common_shapes)
        return fit_model(model, self.method).predictors[0].deviance

    @cached_property
    def _common_shapes(self) -> dict[int, float]:
        fit = self._with_smooths(self._fit([t for t in self.terms if len(t) == 1])).fit
        return {k + 1: fit.constant(k + 1) for k in range(len(fit.family.shapes))}

    def turns_random(self, term: Term) -> bool:
        with_year = len(term) > 1 and not term.smooth and term.contains(self.year)
        return with_year and self.settings.year_interactions == "random"

    def obstacle(self, term: Term) -> str | None:
        """Why a candidate cannot even be tried."""
        if constant := [v.name for v in term.variables if is_constant(self.sample, v)]:
            return f"{constant[0]} has only one level in this part"
        if self.turns_random(term) and not all(map(self.sample.is_factor, term.variables)):
            return "a slope by year cannot be a random intercept; see year_interactions"
        tested = self.turns_random(term) and self.settings.empty_cells == "test"
        if not tested and (cells := empty_cells(self.sample, term)):
            hint = "; see empty_cells" if self.turns_random(term) else ""
            return f"empty cells: {cells}{hint}"
        return None

    def flaw(self, term: Term, base: Trial, trial: Trial) -> str | None:
        """Why a candidate that was tried cannot go into the final fit."""
        if trial.failure:
            return f"the fit failed: {trial.failure}"
        if trial.rank <= base.rank:
            return "aliased with the terms in the model"
        if self.turns_random(term):
            return None
        if trial.separated > base.separated and not self.part.method.firth:
            return "separation: it predicts some trips perfectly"
        if base.estimable and not trial.estimable:
            return "aliased: the year means could not be estimated"
        return None
