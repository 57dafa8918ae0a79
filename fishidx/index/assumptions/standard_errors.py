"""Whether the model's standard errors are as large as the robust ones."""

import numpy as np
from scipy import special

from fishidx.base.arrays import Z_95, ratio
from fishidx.index.assumptions.finding import Finding, Fitted
from fishidx.index.parts.part import PartFit
from fishidx.index.results.canonical import canonical_cv
from fishidx.index.uncertainty.thin_years import THIN

_CHECK = "Standard errors"
_LEAST_COVERAGE = 0.89
_OVERDISPERSED = 1.5  # Pearson's statistic over its degrees of freedom


def check_standard_errors(fitted: Fitted) -> Finding | None:
    fit, settings = fitted.fit, fitted.model.settings.index
    known, kinds = fit.index > 0, ("model", "robust")
    if not fit.covariances:
        return None
    cvs = {"CVs": [ratio(fit.columns[f"{kind}_variance"] ** 0.5, fit.index) for kind in kinds]}
    cvs["canonical CVs"] = [canonical_cv(fit.covariances[kind], known) for kind in kinds]
    # In a year with few positive trips the ratio is mostly chance, and another warning applies.
    full = (cvs["CVs"][0] > 1e-9) & (fitted.data.by_year(fitted.data.catch > 0) > THIN)
    if not (used := full if full.any() else cvs["CVs"][0] > 1e-9).any():
        return None
    ratios = {name: ratio(robust, own)[used & (own > 1e-9)] for name, (own, robust) in cvs.items()}
    held = {name: np.mean(2 * special.ndtr(Z_95 / r) - 1) for name, r in ratios.items() if len(r)}
    name = "CVs" if held["CVs"] < _LEAST_COVERAGE else min(held, key=held.__getitem__)
    (own, robust), times = cvs[name], ratios[name]
    message = (
        f"The robust {name} are {np.exp(np.log(times).mean()):.2f} times the model's on average, "
        f"and up to {times.max():.2f} times."
    )
    excess = max(map(_overdispersion, fit.parts.values()), default=0)
    excess *= settings.variance != "bootstrap"
    is_too_small = bool(excess or (held[name] < _LEAST_COVERAGE and full.any()))
    other = ", or use a negative binomial family" * bool(excess)
    remedy = f"Set `errors: robust` under `index`{other}."
    if warns := is_too_small and settings.errors == "model":
        message = _too_small(message, held[name], excess)
    message += " The index has the robust ones." * (settings.errors == "robust")
    size = Z_95 * float(np.nanmean(np.abs(robust - own)[used]))
    return Finding(_CHECK, size, warns, message, remedy, series=[fitted.series("cv", own, robust)])


def _too_small(ratios: str, held: float, excess: float) -> str:
    counts = f" The counts are overdispersed: they vary {excess:.1f} times as much as Poisson ones."
    return (
        f"The standard errors are too small. {ratios} So the 95% confidence intervals would hold "
        f"in only about {held:.0%} of years.{counts * bool(excess)}"
    )


def _overdispersion(part: PartFit) -> float:
    """Of counts whose family has no shape that could allow for it. 0 if there is none."""
    predictor, observations = part.predictor, part.used.observations
    if predictor is None or part.family.shapes or part.family.ceiling is not None:
        return 0.0
    if predictor.fit.compound_symmetry:  # whose variance is a part of Pearson's statistic
        return 0.0
    df = predictor.df_residual - observations.pseudo_df
    # With sampling weights the sandwich has the counts' own variance.
    if predictor.estimates_dispersion or df < 1 or observations.is_weighted_sample:
        return 0.0
    # Beyond chance too: the statistic over its df has a variance of at least 2 / df.
    times = predictor.pearson / df
    return times if times > max(_OVERDISPERSED, 1 + 4 * np.sqrt(2 / df)) else 0.0
