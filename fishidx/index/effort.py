"""Effort that changes over the years. The index is wrong if the model mistakes what effort does."""

from dataclasses import replace

import numpy as np

from fishidx.base import messages
from fishidx.base.arrays import Floats
from fishidx.base.errors import FishidxError
from fishidx.index.estimate import IndexFit, index_values
from fishidx.index.inputs import IndexData, IndexModel
from fishidx.index.means.averaging import reference_effort
from fishidx.index.parts.fitting import fit_parts
from fishidx.index.parts.part import PartFit, Parts
from fishidx.index.results.by_year import largest_difference
from fishidx.models.differences import derivative
from fishidx.models.fit import FittedPredictor
from fishidx.models.formula import Formula
from fishidx.models.special import chi_square_p
from fishidx.models.variables import columns_of, main_effect

_COLUMN = "(log effort)"
_LEAST_CHANGE = 0.15  # between years, in the mean of log effort
_ADAPT_ABOVE, _WARN_ABOVE = 0.05, 0.08  # in the scaled index of some year
_LEVEL = 0.001
_LEAST_SLOPE = 0.1  # of the log catch rate in log effort


def _with_effort_term(
    data: IndexData, model: IndexModel, effort: Floats
) -> tuple[IndexData, IndexModel]:
    """The fixed terms and log effort, which then has a slope of its own in each part."""
    formulas = {
        part: Formula.of([*formula.fixed, main_effect(_COLUMN)])
        for part, formula in model.formulas.items()
    }
    frame = data.frame.assign(**{_COLUMN: np.log(effort)})
    return replace(data, frame=frame), replace(model, formulas=formulas, effort_by_year=False)


def _described(data: IndexData, model: IndexModel) -> str:
    """The change of effort, as the subject of a sentence."""
    means = data.mean_by_year(data.effort)[data.by_year() > 0]
    name = f"`{model.effort}`" if model.effort else "effort"
    name += "" if data.calibration is None else ", with the calibration factor,"
    return f"The mean {name} ranges from {means.min():.3g} to {means.max():.3g} over the years"


def _is_term(model: IndexModel, part: str) -> bool:
    return model.effort in columns_of(model.formulas[part].fixed)


def needs_effort_by_year(data: IndexData, model: IndexModel, parts: Parts) -> bool:
    """With no offset, a year's presence is at that year's effort. So must a truncated mean be."""
    settings = model.settings
    if not (data.has_effort and model.family.is_truncated):
        return False
    if settings.presence_offset or (_is_term(model, "presence") and data.calibration is None):
        return False
    both = (replace(model, effort_by_year=flag) for flag in (False, True))
    difference = largest_difference(*(index_values(parts, data, each) for each in both))
    if difference <= _ADAPT_ABOVE or _presence_ignores_effort(data, model, parts):
        return False
    finding = f"{_described(data, model)}, and the presence part has no offset"
    if settings.index.at_effort:
        messages.warn(
            f"{finding}, so it is not at `at_effort`. That moves the index by up to "
            f"{difference:.0%}. Set `presence_offset: true`."
        )
        return False
    messages.warn(
        f"{finding}. So the positive part too is taken at each year's own effort, which moves the "
        f"index by up to {difference:.0%}. For parts that are each comparable between years, set "
        "`presence_offset: true` and `presence_link: cloglog`."
    )
    return True


def _presence_ignores_effort(data: IndexData, model: IndexModel, parts: Parts) -> bool:
    """Whether, within years, presence clearly rises by less than half of what the counts imply."""
    data, model = _with_effort_term(data, model, data.effort)
    try:
        with messages.muted():
            alone = replace(model, formulas={"presence": model.formulas["presence"]})
            presence = fit_parts(data, alone)["presence"].predictor
            positive = parts["positive"].predictor
            if not (presence and positive) or presence.aliasing.dropped.size:
                return False
            (slope, variance), implied = _effort_slope(presence), 1 - _elasticity(positive)
    except FishidxError:
        return False
    return bool(slope < implied / 2 and slope + 2 * variance**0.5 < implied)


def _elasticity(predictor: FittedPredictor) -> float:
    """The derivative of the log of the mean response in the linear predictor."""
    observed = predictor.observed
    if observed is None or observed.family.is_log_linear:
        return 1.0
    family, _, eta = observed
    return float(derivative(family.mean, eta, 0).sum() / family.mean(eta).sum())


def _effort_slope(predictor: FittedPredictor) -> tuple[float, float]:
    """What the term of log effort adds to the log of the mean, and the variance of that."""
    columns = [i for i, (term, _) in enumerate(predictor.design.names) if term.name == _COLUMN]
    if not columns:
        return 0.0, np.inf
    row = predictor.design.to_raw_units()[columns].toarray() * _elasticity(predictor)
    return float((row @ predictor.beta)[0]), float(predictor.variances(row)[0])


def _parts_compensate(freed: Parts, model: IndexModel) -> bool:
    """Longer trips are more often positive, at a lower rate. With no offset, those may cancel."""
    predictors = [part.predictor for part in freed.values() if part.predictor]
    if len(predictors) < 2 or model.settings.presence_family.has_offset:
        return False
    slope, variance = np.sum([_effort_slope(predictor) for predictor in predictors], axis=0)
    slope += _elasticity(predictors[1]) - 1
    return bool(abs(slope) < max(_LEAST_SLOPE, 3 * variance**0.5))


def review_effort(data: IndexData, model: IndexModel, fitted: IndexFit) -> None:
    """Warn where catch is not in proportion to effort, and the trend depends on that."""
    effort = data.recorded_effort
    if not model.effort or model.domain or all(_is_term(model, part) for part in model.formulas):
        return
    if np.ptp(data.mean_by_year(np.log(effort))) < _LEAST_CHANGE:
        return
    fixed = replace(model, formulas={p: Formula(f.fixed) for p, f in model.formulas.items()})
    with_term = _with_effort_term(data, fixed, data.effort if model.effort_by_year else effort)
    try:
        with messages.muted():
            plain, freed = fit_parts(data, fixed, done=fitted.parts), fit_parts(*with_term)
            difference = largest_difference(
                index_values(plain, data, fixed), index_values(freed, *with_term)
            )
            gain = sum(_gain(plain[name], freed[name]) for name in model.formulas)
            is_significant = chi_square_p(gain, len(model.formulas)) < _LEVEL
            is_clear = is_significant and not _parts_compensate(freed, model)
    except FishidxError:
        _warn_if_parts_disagree(data, model, fitted)
        return
    if difference > _WARN_ABOVE and is_clear:
        name = model.effort if model.effort.isidentifier() else f"`{model.effort}`"
        messages.warn(
            f"{_described(data, model)}, and the catch does not follow effort as the model "
            f"assumes. With log({name}) as a term, the index moves by up to {difference:.0%}. Add "
            "that term, unless effort itself responds to the catch."
        )


def _gain(plain: PartFit, freed: PartFit) -> float:
    before, after = plain.predictor, freed.predictor
    if not (before and after):
        return 0.0
    dispersion = after.dispersion if after.fit.method.pearson else 1
    return 2 * (after.loglik - before.loglik) / dispersion


def _warn_if_parts_disagree(data: IndexData, model: IndexModel, fitted: IndexFit) -> None:
    """Effort varies only between years, so the data cannot tell what it does to a positive rate."""
    if not model.settings.presence_offset or model.family.is_truncated:
        return
    family, p = fitted.parts["presence"].family, fitted.by_year["presence"].to_numpy()
    p = np.where((p > 0) & (p < 1), p, np.nan)
    change = data.mean_by_year(data.recorded_effort) / reference_effort(data, model)
    difference = largest_difference(p, family.mean([family.link(p) + np.log(change)]))
    if difference > _WARN_ABOVE:
        messages.warn(
            f"{_described(data, model)}. `presence_offset` corrects presence for that, but the "
            "positive rate may fall as more trips catch something, and these data cannot tell. "
            f"Without the offset the index moves by up to {difference:.0%}."
        )
