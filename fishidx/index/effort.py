"""Effort that changes over the years. The index is wrong if the model mistakes what effort does."""

from dataclasses import replace

import numpy as np

from fishidx.base import messages
from fishidx.base.arrays import Floats, ratio
from fishidx.base.errors import FishidxError
from fishidx.index.estimate import IndexFit, combine_parts, fit_index
from fishidx.index.inputs import IndexData, Model
from fishidx.index.parts.fitting import PartFit, fit_part
from fishidx.index.predict import reference_effort
from fishidx.index.results.by_year import largest_difference
from fishidx.models.fit import Fit
from fishidx.models.formula import Formula, columns_of, main_effect
from fishidx.models.special import chi_square_p

_COLUMN = "(log effort)"
_LEAST_CHANGE = 0.15  # between years, in the mean of log effort
_ADAPT_ABOVE, _WARN_ABOVE = 0.05, 0.08  # in the scaled index of some year
_LEVEL = 0.001
_LEAST_SLOPE = 0.1  # of the log catch rate in log effort


def _with_effort_term(data: IndexData, model: Model, effort: Floats) -> tuple[IndexData, Model]:
    """The fixed terms and log effort, which then has a slope of its own in each part."""
    formulas = {
        part: Formula.of([*formula.fixed, main_effect(_COLUMN)])
        for part, formula in model.formulas.items()
    }
    frame = data.frame.assign(**{_COLUMN: np.log(effort)})
    return replace(data, frame=frame), replace(model, formulas=formulas, effort_by_year=False)


def _described(data: IndexData, model: Model) -> str:
    """The change of effort, as the subject of a sentence."""
    means = (data.by_year(data.effort) / np.maximum(data.by_year(), 1))[data.by_year() > 0]
    name = f"`{model.effort}`" if model.effort else "effort"
    name += "" if data.power is None else ", with the calibration factor,"
    return f"The mean {name} ranges from {means.min():.3g} to {means.max():.3g} over the years"


def _is_term(model: Model, part: str) -> bool:
    return model.effort in columns_of(model.formulas[part].fixed)


def needs_effort_by_year(data: IndexData, model: Model, parts: dict[str, PartFit]) -> bool:
    """With no offset, a year's presence is at that year's effort. So must a truncated mean be."""
    settings = model.settings
    if not (data.has_effort and model.is_truncated):
        return False
    if settings.presence_offset or (_is_term(model, "presence") and data.power is None):
        return False
    with messages.muted():
        fitted = combine_parts(parts, data, model)
        own = combine_parts(parts, data, replace(model, effort_by_year=True)).index
    difference = largest_difference(fitted.index, own)
    if difference <= _ADAPT_ABOVE or _presence_ignores_effort(data, model, fitted):
        return False
    found = f"{_described(data, model)}, and the presence part has no offset"
    if settings.index.at_effort:
        messages.warn(
            f"{found}, so it is not at `at_effort`. That moves the index by up to "
            f"{difference:.0%}. Set `presence_offset: true`."
        )
        return False
    messages.warn(
        f"{found}. So the positive part too is taken at each year's own effort, which moves the "
        f"index by up to {difference:.0%}. For parts that are each comparable between years, set "
        "`presence_offset: true` and `presence_link: cloglog`."
    )
    return True


def _presence_ignores_effort(data: IndexData, model: Model, fitted: IndexFit) -> bool:
    """Whether, within years, presence clearly rises by less than half of what the counts imply."""
    positive = fitted.parts["positive"].fit
    try:
        with messages.muted():
            fit = fit_part(*_with_effort_term(data, model, data.effort), "presence").fit
    except FishidxError:
        return False
    if not (fit and positive) or fit.aliasing.dropped.size:
        return False
    (slope, variance), implied = _effort_slope(fit), 1 - _elasticity(positive)
    return bool(slope < implied / 2 and slope + 2 * variance**0.5 < implied)


def _elasticity(fit: Fit) -> float:
    """The slope of the log of the mean response in the linear predictor."""
    if fit.family.name == "normal":
        return 1.0
    return float(fit.family.mean_slope(fit.eta).sum() / fit.family.mean(fit.eta).sum())


def _effort_slope(fit: Fit) -> tuple[float, float]:
    """What the term of log effort adds to the log of the mean, and the variance of that."""
    columns = [i for i, (term, _) in enumerate(fit.design.names) if term.name == _COLUMN]
    if not columns:
        return 0.0, np.inf
    row = fit.design.to_raw_units()[columns].toarray() * _elasticity(fit)
    return float((row @ fit.beta)[0]), float(fit.variances(row)[0])


def _parts_make_up(freed: IndexFit, model: Model) -> bool:
    """Longer trips are more often positive, at a lower rate. With no offset, those may cancel."""
    fits = [part.fit for part in freed.parts.values() if part.fit]
    if len(fits) < 2 or model.settings.has_offset:
        return False
    slope, variance = np.sum([_effort_slope(fit) for fit in fits], axis=0)
    slope += _elasticity(fits[1]) - 1
    return bool(abs(slope) < max(_LEAST_SLOPE, 3 * variance**0.5))


def review_effort(data: IndexData, model: Model, fitted: IndexFit) -> None:
    """Warn where catch is not in proportion to effort, and the trend depends on that."""
    effort = data.recorded_effort
    if not model.effort or model.place or all(_is_term(model, part) for part in model.formulas):
        return
    if np.ptp(data.by_year(np.log(effort)) / data.by_year()) < _LEAST_CHANGE:
        return
    fixed = replace(model, formulas={p: Formula(f.fixed) for p, f in model.formulas.items()})
    try:
        with messages.muted():
            plain = fit_index(data, fixed, precise=False)
            term = data.effort if model.effort_by_year else effort
            freed = fit_index(*_with_effort_term(data, fixed, term))
    except FishidxError:
        _warn_if_parts_disagree(data, model, fitted)
        return
    gain = sum(_gain(plain, freed, part) for part in model.formulas)
    difference = largest_difference(plain.index, freed.index)
    certain = chi_square_p(gain, len(model.formulas)) < _LEVEL and not _parts_make_up(freed, model)
    if difference > _WARN_ABOVE and certain:
        name = model.effort if model.effort.isidentifier() else f"`{model.effort}`"
        messages.warn(
            f"{_described(data, model)}, and the catch does not follow effort as the model "
            f"assumes. With log({name}) as a term, the index moves by up to {difference:.0%}. Add "
            "that term, unless effort itself responds to the catch."
        )


def _gain(plain: IndexFit, freed: IndexFit, part: str) -> float:
    before, after = plain.parts[part].fit, freed.parts[part].fit
    if not (before and after):
        return 0.0
    dispersion = 1.0 if after.family.has_scale else after.estimates.dispersion
    return 2 * (after.estimates.loglik - before.estimates.loglik) / dispersion


def _warn_if_parts_disagree(data: IndexData, model: Model, fitted: IndexFit) -> None:
    """Effort varies only between years, so the data cannot tell what it does to a positive rate."""
    if not model.settings.presence_offset or model.is_truncated:
        return
    family, p = fitted.parts["presence"].family, fitted.by_year["presence"].to_numpy()
    p = np.where((p > 0) & (p < 1), p, np.nan)
    change = ratio(
        data.by_year(data.recorded_effort), data.by_year() * reference_effort(data, model)
    )
    difference = largest_difference(p, family.mean(family.link(p) + np.log(change)))
    if difference > _WARN_ABOVE:
        messages.warn(
            f"{_described(data, model)}. `presence_offset` corrects presence for that, but the "
            "positive rate may fall as more trips catch something, and these data cannot tell. "
            f"Without the offset the index moves by up to {difference:.0%}."
        )
