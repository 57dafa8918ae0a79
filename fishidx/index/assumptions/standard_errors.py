"""Whether the model's standard errors are as large as the robust ones."""

import numpy as np
from scipy import special

from fishidx.base.arrays import Z_95, ratio
from fishidx.index.assumptions.finding import Finding, Fitted
from fishidx.index.parts.part import PartFit
from fishidx.index.results.canonical import canonical_cv
from fishidx.index.uncertainty.thin_years import thin_years

_CHECK = "Standard errors"
_LEAST_COVERAGE = 0.89
_OVERDISPERSED = 1.5  # Pearson's statistic over its degrees of freedom


def check_standard_errors(fitted: Fitted) -> Finding | None:
    fit, settings = fitted.fit, fitted.model.settings.index
    if not fit.covariances:
        return None
    known, kinds = fit.index > 0, ("model", "robust")
    cvs = {"CVs": [ratio(fit.columns[f"{kind}_variance"] ** 0.5, fit.index) for kind in kinds]}
    cvs["canonical CVs"] = [canonical_cv(fit.covariances[kind], known) for kind in kinds]
    used = known & ~thin_years(fitted.data, fitted.model)  # which have a warning of their own
    ratios = {name: ratio(robust, own)[used & (own > 1e-9)] for name, (own, robust) in cvs.items()}
    held = {name: np.mean(2 * special.ndtr(Z_95 / r) - 1) for name, r in ratios.items() if len(r)}
    if not held:
        return None
    name = "CVs" if held["CVs"] < _LEAST_COVERAGE else min(held, key=held.__getitem__)
    (own, robust), times = cvs[name], ratios[name]
    message = (
        f"The robust {name} are {np.exp(np.log(times).mean()):.2f} times the model's on average, "
        f"and up to {times.max():.2f} times"
    )
    remedy = "Set `errors: robust` under `index`."
    excess = max(map(_overdispersion, fit.parts.values()), default=0)
    is_too_small = held[name] < _LEAST_COVERAGE or (excess and settings.variance != "bootstrap")
    if warns := bool(is_too_small) and settings.errors == "model":
        message = (
            f"The standard errors are too small. {message}, so the 95% confidence intervals would "
            f"hold in only about {held[name]:.0%} of years"
        )
    if warns and excess:
        message += (
            f". The counts are overdispersed: they vary {excess:.1f} times as much as Poisson ones"
        )
        remedy = f"{remedy[:-1]}, or use a negative binomial family."
    message += ". The index has the robust ones." if settings.errors == "robust" else "."
    size = Z_95 * float(np.nanmean(np.abs(robust - own)[used]))
    return Finding(_CHECK, size, warns, message, remedy, series=[fitted.series("cv", own, robust)])


def _overdispersion(part: PartFit) -> float:
    """Of counts whose family has no shape that could allow for it. 0 if there is none."""
    predictor, observations = part.predictor, part.used.observations
    if predictor is None or part.family.shapes or part.family.ceiling is not None:
        return 0.0
    df = predictor.df_residual - observations.pseudo_df
    # With sampling weights the sandwich has the counts' own variance.
    if predictor.estimates_dispersion or df < 1 or observations.is_weighted_sample:
        return 0.0
    # Beyond chance too: the statistic over its df has a variance of at least 2 / df.
    times = predictor.pearson / df
    return times if times > max(_OVERDISPERSED, 1 + 4 * np.sqrt(2 / df)) else 0.0
