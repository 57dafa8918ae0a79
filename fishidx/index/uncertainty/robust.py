"""The robust errors of an index. They take the place of the model's under `errors: robust`."""

import copy
from dataclasses import replace
from functools import partial

import numpy as np

from fishidx.base import messages, parallel
from fishidx.base.arrays import Floats, count_distinct, ratio
from fishidx.base.errors import ModelError
from fishidx.index.estimate import IndexFit
from fishidx.index.inputs import IndexData, IndexModel
from fishidx.index.means.averaging import Average, Columns
from fishidx.index.means.stratified import added_by_leverage
from fishidx.index.parts.part import PartFit, by_likelihood
from fishidx.models.influence import Influence
from fishidx.models.sandwich import Clusters, Sandwich, larger

_FEWEST_CLUSTERS = 4  # in the median year


def with_robust_errors(fitted: IndexFit, data: IndexData, model: IndexModel) -> IndexFit:
    """Both kinds of variance, with the kind that the settings ask for in the usual place."""
    is_asked = model.settings.index.errors == "robust"
    try:
        robust = (
            _of_model(fitted, data, fitted.average) if fitted.average else _of_design(fitted, data)
        )
    except (ModelError, np.linalg.LinAlgError) as error:
        text = "The robust standard errors cannot be found, since the observed Hessian is singular"
        if is_asked:
            raise ModelError(f"{text}. Simplify the model, or set `errors: model`.") from error
        messages.note(f"{text}.")
        return fitted
    both = {"model": fitted, "robust": robust}
    chosen = both[model.settings.index.errors]
    return replace(
        chosen,
        columns=chosen.columns | {f"{k}_variance": v.columns["variance"] for k, v in both.items()},
        covariances={kind: each.covariance for kind, each in both.items()},
        sandwich=robust.sandwich,
    )


def _of_model(fitted: IndexFit, data: IndexData, average: Average) -> IndexFit:
    groups = [group[0] for group in by_likelihood(fitted.parts) if group[0].fit]
    calls = [partial(Influence, part.fit) for part in groups if part.fit]
    influences = parallel.side_by_side(calls, 0 if average.model.domain else len(data))
    sandwich = Sandwich(influences, _clusters(groups, data))
    robust, own = average.with_errors_by(sandwich.covariance_of_series), average.whole
    found = robust.covariance_of(own.gradients, len(data.years))
    columns, stated = fitted.columns, np.nan_to_num(fitted.covariance)
    if fitted.variance_rule == "bootstrap":
        covariance = larger(stated, found)
    else:  # what smearing has added stays
        covariance = found + stated - own.covariance
    variances = (average.variance(fitted.index, each.diagonal()) for each in (covariance, stated))
    columns = _grown(columns, "variance", ratio(*variances))
    if average.model.settings.index.errors == "robust":  # or else the parts' are never shown
        for name in {"presence_variance", "positive_variance"} & set(own.columns):
            columns = _grown(columns, name, ratio(robust.whole.columns[name], own.columns[name]))
    return replace(
        fitted, columns=columns, covariance=covariance, average=robust, sandwich=sandwich
    )


def _grown(columns: Columns, name: str, times: Floats) -> Columns:
    """By a ratio, so that the papers' rules for the variance of a product still apply."""
    return columns | {name: columns[name] * np.nan_to_num(times, nan=1.0)}


def _clusters(groups: list[PartFit], data: IndexData) -> list[Clusters]:
    if data.clusters is None:
        return []
    distinct, codes = np.unique(data.clusters, return_inverse=True)
    by_year = count_distinct(data.year_codes, codes, len(data.years))
    if (typical := np.median(by_year[by_year > 0])) < _FEWEST_CLUSTERS:
        messages.warn(
            f"The median year has {typical:g} of the `clusters`, which is too few to show how "
            "much they vary, so the robust errors may be too small. Name smaller units, or give "
            "these a random term."
        )
    return [Clusters(codes[p.rows], len(distinct), data.year_codes[p.rows]) for p in groups]


def _of_design(fitted: IndexFit, data: IndexData) -> IndexFit:
    """The variance of a stratified mean assumes no distribution. It lacks the leverages and the
    floor, which is what the years' mean scatter would give on this year's positive tows."""
    own = fitted.covariance.diagonal() + added_by_leverage(data)
    positive = data.by_year(data.catch > 0)
    known = np.isfinite(own)
    pooled = np.average(own[known] * positive[known], weights=positive[known]) if known.any() else 0
    of_log = np.maximum(own, ratio(pooled, positive))
    columns = fitted.columns | {"variance": of_log * fitted.index**2}
    return replace(fitted, columns=columns, covariance=np.diag(of_log))


def with_stated_coefficients(fitted: IndexFit) -> IndexFit:
    """For the tables of coefficients, tests and smooths, whose errors follow those of the index.

    No index may be read off this fit, since Lo's correction needs the model's own covariance.
    """
    parts = dict(fitted.parts)
    for name, part in fitted.parts.items():
        if fitted.sandwich and (predictor := copy.copy(part.predictor)):
            width = predictor.design.width
            predictor.covariance = fitted.sandwich.covariance(predictor.gradients, width)
            parts[name] = replace(part, predictor=predictor)
    return replace(fitted, parts=parts)
