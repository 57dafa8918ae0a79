"""Fit the parts of an index model: each alone where that is the same, or else together."""

from collections.abc import Mapping, Sequence
from dataclasses import replace
from functools import partial

import numpy as np

from fishidx.base import parallel
from fishidx.base.errors import DataError, ModelError
from fishidx.base.messages import warn
from fishidx.index.inputs import IndexData, IndexModel
from fishidx.index.parts import review
from fishidx.index.parts.part import Part, PartFit, Parts, family_of
from fishidx.index.parts.separation import without_separation
from fishidx.index.parts.usable import usable_terms
from fishidx.models.fitting.driver import fit_together
from fishidx.models.formula import Formula
from fishidx.models.model import Method, Model, Observations, Predictor
from fishidx.models.terms.fields import Matern, SpatialField, SpatiotemporalField
from fishidx.models.terms.term import LatentTerm


def require_catch(data: IndexData) -> None:
    if not (data.catch > 0).any():
        raise DataError(
            "No trip has a positive catch, so there is no index. Check the target and `prepare`."
        )


def fit_parts(
    data: IndexData,
    model: IndexModel,
    start: Parts | None = None,
    done: Parts | None = None,
    **method: float,
) -> dict[str, PartFit]:
    """`start` is a fit to similar trips, and `done` one of this model with other formulas, whose
    parts are used again where they are the same. `method` changes the conventions of the fit."""
    require_catch(data)
    space, names = model.settings.space, list(model.formulas)
    are_apart = model.family.is_separable and not (model.domain and space and space.anisotropy)
    calls = [
        partial(_fit_group, group, data, model, start or {}, done or {}, method)
        for group in ([[name] for name in names] if are_apart else [names])
    ]
    # Fits with fields are too large to hold two at once.
    groups = parallel.side_by_side(calls, 0 if model.domain else len(data))
    return {part.name: part for group in groups for part in group}


def prepare_part(part: Part, formula: Formula, model: IndexModel) -> PartFit:
    """The rows and terms that a part can be fitted with. Each loss is announced."""
    used, dropped, augmented = without_separation(part, formula.fixed, model.family.is_separable)
    prepared = PartFit(part, used, formula, formula, dropped, augmented)
    review.announce_separation(prepared)
    return replace(prepared, formula=usable_terms(used, formula)) if len(used) else prepared


def _fit_group(
    names: list[str],
    data: IndexData,
    model: IndexModel,
    start: Parts,
    done: Parts,
    changes: Mapping[str, float],
) -> list[PartFit]:
    if all(name in done and done[name].asked == model.formulas[name] for name in names):
        return [done[name] for name in names]
    parts = [
        prepare_part(_part(data, model, name, done or start), model.formulas[name], model)
        for name in names
    ]
    if not (usable := [part for part in parts if len(part.used)]):
        return parts
    method: Method = replace(usable[0].used.method, **changes)  # type: ignore[arg-type]
    models = [part.used.model(part.formula, _fields(part.used, model)) for part in usable]
    earlier = [start[part.name].fit if start else None for part in usable]
    if not model.family.is_separable:
        models, earlier = [_joint_model(usable, models, model)], earlier[:1]
    try:
        fits = fit_together(models, method, earlier)
    except ModelError as error:
        raise review.failure(usable, model, error) from error
    predictors = (fit.predictors[k] for fit in fits for k in range(fit.family.n_predictors))
    parts = [replace(p, predictor=next(predictors)) if len(p.used) else p for p in parts]
    for part in parts:
        review.review_fit(part, model)
    return parts


def _part(data: IndexData, model: IndexModel, name: str, earlier: Parts) -> Part:
    """An earlier fit to the same trips has coded their covariates already."""
    part = earlier[name].whole if name in earlier else None
    is_same = part is not None and part.trips is data and part.family == family_of(model, name)
    return part if part is not None and is_same else Part.of(data, model, name)


def _joint_model(parts: Sequence[PartFit], alone: Sequence[Model], model: IndexModel) -> Model:
    """One likelihood, on the trips of the presence part."""
    presence, family = parts[0].used, model.family.joint(model.settings.presence_family)
    data, rows, pseudo = presence.trips, presence.rows, presence.observations.pseudo
    offsets = family.offsets(presence.exposure)
    for k, part in enumerate(parts):
        if part.name in data.offsets:
            offsets[k] = offsets[k] + data.offsets[part.name][rows]
    y = family.response(data.catch[rows], presence.exposure)
    pseudo = None if pseudo is None else np.array([pseudo, 0 * pseudo])
    observations = Observations(y, offsets, pseudo=pseudo)
    predictors: dict[int, Predictor] = {0: alone[0].predictors[0]}
    predictors[1] = replace(alone[1].predictors[0], rows=parts[1].rows[rows])
    return Model(family, observations, predictors)


def _fields(part: Part, model: IndexModel) -> list[LatentTerm]:
    space, data = model.settings.space, part.trips
    if not (space and model.domain):
        return []
    spatial, kind = space.fields_of(part.name)
    if spatial and kind != "none" and part.sample.frame[data.year].nunique() == 1:
        warn(
            f"The {part.name} part has one year, which cannot tell two kinds of field apart. It "
            "gets the spatial one."
        )
        kind = "none"
    matern = Matern(model.domain.mesh, part.sample.frame, space.anisotropy)
    fields: list[LatentTerm] = [SpatialField(matern)] if spatial else []
    if kind != "none":
        fields.append(SpatiotemporalField(matern, data.year, data.years, kind))
    return fields
