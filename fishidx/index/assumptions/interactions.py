"""Whether an interaction that selection passed over would have moved the index."""

from dataclasses import replace

import numpy as np

from fishidx.base.arrays import Floats, combine, ratio, sum_by
from fishidx.base.text import ticked
from fishidx.index.assumptions.finding import LARGE, Finding, Fitted, Residuals
from fishidx.index.results.canonical import canonical_cv
from fishidx.models.formula import Formula
from fishidx.models.special import chi_square_p
from fishidx.models.terms.intercepts import RandomIntercepts
from fishidx.models.terms.random_effects import RandomTerm
from fishidx.models.terms.slopes import RandomSlopes
from fishidx.models.variables import Term

_CHECK = "Interactions left out"
_LEVEL, _CLEAR = 0.05, 0.01
_LARGER_CV = 1.25
_MOST_TRIED = 2  # in each part, the strongest


def check_interactions(fitted: Fitted) -> Finding | None:
    model = fitted.model
    if not any(model.left_out.values()):
        return None
    tests = {each.part.name: _significant(fitted, each) for each in fitted.residuals}
    p = {term: value for of_part in tests.values() for term, value in of_part.items()}
    if not p:
        return Finding(_CHECK, 0.0, False, "None that selection passed over is significant.", "")
    formulas = {
        name: Formula.of(
            f.fixed, [*f.random, *(_as_random(fitted, t) for t in tests.get(name, ()))]
        )
        for name, f in model.formulas.items()
    }
    least, terms = min(p.values()), sorted(p, key=p.__getitem__)
    was_skipped = any(model.left_out[name][term] is None for name in tests for term in tests[name])
    of_year = all(term.contains(fitted.data.year_term) for term in terms)
    message = (
        f"Selection {'skipped' if was_skipped else 'left out'} {ticked(t.name for t in terms)}, "
        f"though {'the trends differ' if of_year else 'the interaction is real'} "
        f"({f'p = {least:.1g}' if least > 1e-4 else 'p < 0.0001'})."
    )
    remedy = f"Add `{' + '.join(str(_as_random(fitted, t)) for t in terms)}` to the formula."
    refit = fitted.refit(replace(model, formulas=formulas))
    if refit is None or fitted.fit.average is None:  # so its size is not known
        remedy = "Merge levels with `recode`, until every cell has trips."
        return Finding(_CHECK, 0.0, least < _CLEAR, message, remedy, terms[0].name)
    size, how_far = fitted.worst(refit.index)
    own, known = fitted.fit.average.whole.gradients.covariance(len(refit.index)), refit.index > 0
    cv, other = (canonical_cv(each, known) for each in (own, refit.covariance))
    times = float(np.median(np.nan_to_num(ratio(other, cv)[known], nan=1.0)))
    message += (
        f" As a random term it moves the scaled index {how_far}, and makes the canonical CVs "
        f"{times:.1f} times as large."
    )
    warns = size > LARGE or (least < _CLEAR and times > _LARGER_CV)
    series = [fitted.beside(refit.index), fitted.series("cv", cv, other)]
    return Finding(_CHECK, size, warns, message, remedy, terms[0].name, series)


def _as_random(fitted: Fitted, term: Term) -> RandomTerm:
    """Intercepts for the cells of its factors, or slopes if it has a covariate."""
    sample = next(iter(fitted.fit.parts.values())).used.sample
    if numbers := [variable for variable in term.variables if not sample.is_factor(variable)]:
        return RandomTerm(RandomSlopes, term.without(*numbers), (Term(tuple(numbers)),))
    return RandomTerm(RandomIntercepts, term)


def _significant(fitted: Fitted, residuals: Residuals) -> dict[Term, float]:
    """Those that selection could not test are tested here, where many are tried."""
    left_out = fitted.model.left_out.get(residuals.part.name, {})
    skipped = {term: _score_p(residuals, term) for term, p in left_out.items() if p is None}
    found = {term: p for term, p in skipped.items() if p < _CLEAR / len(skipped)}
    found |= {term: p for term, p in left_out.items() if p is not None and p < _LEVEL}
    return {term: found[term] for term in sorted(found, key=found.__getitem__)[:_MOST_TRIED]}


def _score_p(residuals: Residuals, term: Term) -> float:
    """Whether the residuals of one cell are alike. That needs no fit, nor every cell."""
    part, error, weight = residuals
    sample = part.used.sample
    factors = [sample.factor(v) for v in term.variables if sample.is_factor(v)]
    cells, size = combine([(factor.codes, factor.size) for factor in factors], len(error))
    df = size - sum(factor.size - 1 for factor in factors) - 1
    for coding in (sample.covariate(v) for v in term.variables if not sample.is_factor(v)):
        x = coding.columns[coding.codes, 0]  # the test is then of each cell's slope
        x = x - ratio(sum_by(cells, weight * x, size), sum_by(cells, weight, size))[cells]
        error, weight, df = error * x, weight * x**2, size - 1
    # A cell's own scatter counts where it is the larger, so that one huge catch is no interaction.
    pooled: Floats = sum_by(cells, weight, size) * np.sum(error**2) / weight.sum()
    variance = np.maximum(pooled, sum_by(cells, error**2, size))
    statistic = np.nansum(ratio(sum_by(cells, error, size) ** 2, variance))
    return float(chi_square_p(statistic, df)) if df > 0 else 1.0
