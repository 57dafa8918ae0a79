"""Whether a level with few trips takes a full share of an equal margin.

Every year's mean then carries that level's large error.
"""

import numpy as np

from fishidx.base.arrays import Mask, ratio
from fishidx.base.text import listing, plural
from fishidx.index.assumptions.finding import Finding, Fitted
from fishidx.index.parts.part import PartFit
from fishidx.models.variables import Variable, variables_of

_CHECK = "Thin levels"
_THIN = 0.1  # of an equal share of the trips
_WORTH_A_REFIT = 0.5  # of a year's variance, as the numbers of trips predict it
_LARGE = 1.4  # times the CV


def check_thin_levels(fitted: Fitted) -> Finding | None:
    averaged = [(part, v) for part in fitted.fit.parts.values() for v in _averaged(fitted, part)]
    if not averaged or fitted.fit.average is None:
        return None
    part, factor = max(averaged, key=lambda pair: _added_variance(fitted, *pair))
    if _added_variance(fitted, part, factor) < _WORTH_A_REFIT:
        return Finding(_CHECK, 0.0, False, "No level is thin enough to raise the CVs much.", "")
    coding = part.used.sample.factor(factor)
    thin = _thin(part, factor)
    levels = np.array(coding.levels)[thin]
    refit = fitted.refit(without=fitted.data.frame[factor.name].astype(str).isin(levels).to_numpy())
    if refit is None:
        return None
    own = fitted.fit.average.whole.gradients.covariance(len(refit.index))
    cv, without = (
        np.where(fitted.fit.index > 0, np.abs(each.diagonal()) ** 0.5, np.nan)
        for each in (own, refit.covariance)
    )
    if not (known := (without > 0) & (refit.index > 0)).any():
        return None
    typical, smaller = np.median(cv[known]), np.median(without[known])
    n = plural(coding.counts[thin].sum(), "positive trip" if part.name == "positive" else "trip")
    message = (
        f"`{factor.name}` has only {n} in {listing(levels)}, which still weighs "
        f"{thin.mean():.0%} in the equal margin. That raises the median CV from {smaller:.2f} to "
        f"{typical:.2f}."
    )
    remedy = "Set `margins: observed` under `index`, or merge thin levels with others by `recode`."
    size = fitted.model.settings.index.z * abs(typical - smaller)
    series = [fitted.series("cv", cv, without), fitted.beside(refit.index)]
    warns = bool(ratio(typical, smaller) > _LARGE)
    return Finding(_CHECK, size, warns, message, remedy, factor.name, series)


def _averaged(fitted: Fitted, part: PartFit) -> list[Variable]:
    """The factors whose levels weigh the same in a year's mean."""
    model, sample = fitted.model, part.used.sample
    if part.predictor is None or model.margins(part.name) != "equal":
        return []
    given = {*model.year_cells(fitted.data), *(model.grid.cells if model.grid else ())}
    variables = variables_of(part.formula.fixed)
    return [v for v in variables if sample.is_factor(v) and v.name not in given]


def _thin(part: PartFit, factor: Variable) -> Mask:
    counts = part.used.sample.factor(factor).counts
    return counts < _THIN * counts.mean()


def _added_variance(fitted: Fitted, part: PartFit, factor: Variable) -> float:
    """Over that of a typical year's mean. Each is about 1 over its number of trips."""
    counts = part.used.sample.factor(factor).counts
    per_year = len(part.used) / len(fitted.data.years)
    return per_year * float(np.sum(1 / counts[_thin(part, factor)])) / len(counts) ** 2
