"""What stands in the way of a part's fit, or is odd about it, in the user's terms."""

import math
from collections.abc import Sequence

import numpy as np

from fishidx.base.arrays import Mask
from fishidx.base.errors import ModelError
from fishidx.base.messages import note, warn
from fishidx.base.text import listing, ticked
from fishidx.index.inputs import IndexModel
from fishidx.index.parts.part import PartFit
from fishidx.index.parts.usable import empty_cells
from fishidx.models.fit import Fit, FittedPredictor, FittedTerm
from fishidx.models.fitting.driver import separating_terms
from fishidx.models.formula import Formula
from fishidx.models.matrices.aliasing import Aliasing
from fishidx.models.matrices.design import Design
from fishidx.models.terms.fields import SpatialField
from fishidx.models.terms.random_effects import RandomEffects

_LARGE_SD = 3.0  # on the log or logit scale
_FEWEST_EDGES = 3  # of the mesh, within the range


def part_failure(part: str, formula: Formula, error: ModelError) -> ModelError:
    return ModelError(
        f"The {part} part ({formula}) failed: {error}.\nSimplify it: drop a term, merge thin "
        "levels, or try another family."
    )


def failure(parts: Sequence[PartFit], model: IndexModel, error: ModelError) -> ModelError:
    if model.method.pseudo and not parts[0].family.is_gaussian:
        repeated = f", with `(1 | {model.repeated})` in place of `repeated`" * bool(model.repeated)
        return ModelError(
            f"The {parts[0].name} part ({parts[0].formula}) failed: {error}.\nTry `estimation: "
            f"laplace`{repeated}. Or drop a term, or merge thin levels."
        )
    if model.method.classical:
        return part_failure(parts[0].name, parts[0].formula, error)
    remedy = "Try fewer terms, or one kind of field: `spatiotemporal: none` or `spatial: false`."
    if (space := model.settings.space) is None:
        remedy = "Simplify it: drop a term, merge thin levels, or try a delta family."
    elif space.anisotropy:
        remedy = "Try it without `anisotropy`."
    elif {space.fields_of(part)[1] for part in model.formulas} - {"iid", "none"}:
        remedy = "Try `spatiotemporal: iid`."
    return ModelError(f"The model failed: {error}.\n{remedy}")


def announce_separation(part: PartFit) -> None:
    state = "only positive trips" if part.name == "presence" else "only catches of one"
    for levels, consequence in ((part.dropped, _when_dropped), (part.augmented, _when_kept)):
        for column, end in dict.fromkeys((level.column, level.response) for level in levels):
            alike = (level for level in levels if (level.column, level.response) == (column, end))
            names = listing((level.level for level in alike), 30)
            effect = consequence(part, column, end)
            warn(f"`{column}` has {state if end else 'no positive trips'} in {names}, {effect}.")


def _when_dropped(part: PartFit, column: str, end: float) -> str:
    effect = "The year means are over the other levels; merge levels with `recode` to keep them"
    if column == part.used.trips.year:
        at_limit = f"The {part.name} estimate is at its limit there, with no variance"
        effect = at_limit if end else "The index has no estimate above 0 there"
    return f"which are dropped from the {part.name} part. {effect}"


def _when_kept(part: PartFit, column: str, end: float) -> str:
    is_firth = part.used.method.firth
    how = "Firth's penalty" if is_firth else "at most half a trip of the other outcome"
    return (
        f"so it separates the {part.name} part. Those levels stay in the year means, kept finite "
        f"by {how}. If they do not belong in the index, leave them out with `keep`"
    )


def review_fit(part: PartFit, model: IndexModel) -> None:
    if (predictor := part.predictor) is None:
        return
    _refuse_separation(predictor.fit, predictor.k, part.name)
    _review_aliasing(predictor, part.name)
    for term, fitted in predictor.random:
        _review_random(term, fitted, part.name)
    fields = [(f.term, f.theta) for f in predictor.terms if isinstance(f.term, SpatialField)]
    for field, theta in fields:
        _review_field(field, theta, part.name)
    for text in dict.fromkeys(p.at_bound for fitted in predictor.terms for p in fitted.at_bounds):
        warn(f"In the {part.name} part: {text}.")
    for shape in predictor.fit.shapes_at_bound[:1] if predictor.has_shapes else ():
        shapes = predictor.fit.shapes
        values = ", ".join(f"{name} {value:.4g}" for name, value in shapes.items())
        is_upper = shape.link(shapes[shape.name]) > (shape.lower + shape.upper) / 2
        advice = shape.at_upper if is_upper else "Try another family."
        warn(f"The {part.family.name} shape is at the edge of its range ({values}). {advice}")


def _refuse_separation(fit: Fit, k: int, part: str) -> None:
    if fit.separation and fit.separation.predictor == k:
        remedy = "Drop the term, merge its levels, or make an interaction random"
        if part == "presence":
            remedy += "; or set `firth: true` for Firth's penalty, which keeps the estimates finite"
        raise ModelError(
            f"Separation in the {part} part: "
            f"{ticked(term.name for term in separating_terms(fit))} can predict "
            f"{int(fit.separation.rows.sum()):,} trips perfectly, so the estimates are infinite.\n"
            f"{remedy}."
        )


def _review_aliasing(predictor: FittedPredictor, part: str) -> None:
    """Smooths of one covariate share its straight line, and nested levels cannot all meet."""
    design, aliasing = predictor.design, predictor.aliasing
    terms = [design.names[column][0] for column in aliasing.dropped]
    if any(unexpected := [not (term.smooth or design.is_nested(term)) for term in terms]):
        warn(f"In the {part} part, {describe_aliasing(design, aliasing, np.array(unexpected))}")


def _review_random(term: RandomEffects, fitted: FittedTerm, part: str) -> None:
    sds, name = term.level_sds(fitted.theta), term.term.quoted.replace("The ", "the ", 1)
    if not sds.any():
        note(
            f"The variance of {name} in the {part} part is estimated at zero. The fit is valid, "
            "and equals one without that term."
        )
    elif not sds.all():
        note(f"One variance of {name} in the {part} part is estimated at zero. The fit is valid.")
    elif sds.max() > _LARGE_SD and term.is_predicted:
        warn(
            f"{name} has a standard deviation of {sds.max():.3g} in the {part} part. The index is "
            "for a typical level, so it lies far below the mean over levels, and the fit is only "
            "approximate. Leave out the levels where the species never occurs."
        )


def _review_field(field: SpatialField, theta: dict[str, float], part: str) -> None:
    reach, edge = math.exp(theta[field.matern.range]), field.matern.mesh.typical_edge
    if theta[field.sd] == 0:
        warn(
            f"The SD of the {field.description} in the {part} part has collapsed to zero. The fit "
            "is valid, and equals one without."
        )
    elif reach < _FEWEST_EDGES * edge:
        warn(
            f"The range in the {part} part, {reach:.3g} km, is short against the mesh's edges "
            f"of {edge:.3g} km, so the index may depend on the mesh. Give `mesh` more "
            "`vertices`, or check it with `diagnostics: {mesh: true}`."
        )


def describe_aliasing(design: Design, aliasing: Aliasing, which: Mask) -> str:
    """What is wrong with these dropped columns, and the remedy."""
    term = design.terms_of(aliasing.dropped[which])[0]
    if cells := empty_cells(design.sample, term):
        return (
            f"`{term.name}` has empty cells: {cells}. Make the interaction random, as in "
            f"(1 | {term.name}), or merge levels with `recode`."
        )
    involved = np.flatnonzero((np.abs(aliasing.null[:, which]) > 1e-6).any(axis=1))
    names = [term.name for term in design.terms_of(involved) if len(term)]
    if len(names) == 1:
        return (
            f"`{names[0]}` has too few distinct values, so some columns are aliased. Simplify it."
        )
    return (
        f"{ticked(names)} are aliased: one repeats what the others say, as when it is nested in "
        f"another or constant within its levels. Drop `{term.name}`, or one of the others."
    )
