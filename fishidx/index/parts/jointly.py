"""Fit the parts together: with fields, or under the Poisson link."""

import math

from fishidx.base.errors import ModelError
from fishidx.base.messages import warn
from fishidx.index.inputs import IndexData, Model, X, Y
from fishidx.index.parts.fitting import PartFit, informative, part_rows, reviewed
from fishidx.models.fit import Fit
from fishidx.models.latent.matern import FieldSettings
from fishidx.models.sample import Sample
from fishidx.models.together import Predictor, fit_poisson_link, fit_with_fields

_FIELDS = {"sd_spatial": "lasting field", "sd_spatiotemporal": "yearly fields"}
_AT_BOUND = {
    "range": "The range is at the edge of what the mesh and the area can show",
    "rho": "`rho` is at its limit. Try `spatiotemporal: random-walk` or `none`",
    **dict.fromkeys(("h1", "h2"), "The anisotropy has run to its limit. Leave `anisotropy` out"),
}
_FEWEST_EDGES = 3  # within the range


def fit_jointly(
    data: IndexData, model: Model, starts: dict[str, PartFit], precise: bool
) -> dict[str, PartFit]:
    rows = {name: part_rows(data, model, name) for name in model.formulas}
    found = {name: informative(own, model.formulas[name], data) for name, own in rows.items()}
    predictors = {
        name: Predictor(
            contrast.sample,
            usable,
            rows[name].family,
            _fields(data, model, name, contrast.sample),
            starts[name].fit if starts else None,
        )
        for name, (contrast, usable) in found.items()
        if len(contrast.sample)
    }
    try:
        if model.family.poisson_link:
            fits = fit_poisson_link(predictors["presence"], predictors["positive"], precise)
        else:
            fits = fit_with_fields(list(predictors.values()), precise)
    except ModelError as error:
        raise ModelError(f"The model failed: {error}.\n{_simpler(model)}") from error
    fitted = dict(zip(predictors, fits, strict=True))
    parts = {
        name: reviewed(rows[name], model.formulas[name], found[name][0], fitted.get(name), precise)
        for name in rows
    }
    for name, fit in fitted.items():
        _review_fields(fit, name, model)
    return parts


def _fields(data: IndexData, model: Model, part: str, sample: Sample) -> FieldSettings | None:
    space = model.settings.space
    if not (space and model.place) or space.fields_of(part) == (False, "none"):
        return None
    lasting, yearly = space.fields_of(part)
    if lasting and yearly != "none" and sample.frame[data.year].nunique() == 1:
        warn(
            f"The {part} part has one year, which cannot tell two kinds of field apart. It gets "
            "the lasting one."
        )
        yearly = "none"
    columns = X, Y, data.year
    return FieldSettings(model.place.mesh, columns, data.years, lasting, yearly, space.anisotropy)


def _simpler(model: Model) -> str:
    if (space := model.settings.space) is None:
        return "Simplify it: drop a term, merge thin levels, or try `delta-gamma`."
    if space.anisotropy:
        return "Try it without `anisotropy`."
    if {space.fields_of(part)[1] for part in model.formulas} - {"iid", "none"}:
        return "Try `spatiotemporal: iid`."
    return "Try fewer terms, or one kind of field: `spatiotemporal: none` or `spatial: false`."


def _review_fields(fit: Fit, part: str, model: Model) -> None:
    values = fit.estimates.fields
    for key, name in _FIELDS.items():
        if values.get(key) == 0:
            warn(
                f"The SD of the {name} in the {part} part has collapsed to zero. The fit is valid, "
                "and equals one without."
            )
    for text in dict.fromkeys(_AT_BOUND[name] for name in fit.estimates.at_bounds):
        warn(f"In the {part} part: {text}.")
    if model.place and any(values.get(key) for key in _FIELDS):
        reach, edge = math.exp(values["range"]), model.place.mesh.typical_edge
        if reach < _FEWEST_EDGES * edge:
            warn(
                f"The range in the {part} part, {reach:.3g} km, is short against the mesh's edges "
                f"of {edge:.3g} km, so the index may depend on the mesh. Give `mesh` more "
                "`vertices`, or check it with `diagnostics: {mesh: true}`."
            )
