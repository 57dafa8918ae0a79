"""Fit one part of an index model, and say in the user's terms what stands in the way."""

from dataclasses import dataclass, field, replace

import numpy as np

from fishidx.base.arrays import Floats, Mask
from fishidx.base.errors import DataError, ModelError
from fishidx.base.messages import note, warn
from fishidx.base.text import listing, ticked
from fishidx.index.inputs import IndexData, Model
from fishidx.index.parts.contrast import Contrast, Limit, find_contrast
from fishidx.index.parts.usable import empty_cells, usable_terms
from fishidx.models.engine import Options, fit_model, separating_terms
from fishidx.models.families.family import Family
from fishidx.models.fit import Fit
from fishidx.models.formula import Formula
from fishidx.models.matrices.aliasing import Aliasing
from fishidx.models.matrices.design import Design
from fishidx.models.sample import Sample
from fishidx.models.weights import sets_of
from fishidx.spec.settings.index_families import LINKS

_OF_RATE = ("normal", "gamma")  # these model catch / effort; the others have an offset
_LARGE_SD = 3.0  # on the log or logit scale
OPEN_DISPERSION = ("binomial", "poisson", "truncated-poisson")
_OVERDISPERSED = 1.5  # Pearson's statistic over its degrees of freedom


@dataclass(frozen=True)
class PartRows:
    """A part's rows and distribution, before any are set aside."""

    name: str
    rows: Mask  # among all the trips
    sample: Sample
    family: Family
    options: Options
    of_groups: bool = False  # the presence part under the Poisson link


@dataclass(frozen=True)
class PartFit:
    name: str
    asked: Formula
    family: Family
    rows: Mask  # the trips that it was fitted to
    limits: list[Limit]  # the levels that were set aside
    fit: Fit | None  # None where every row is at a limit
    held: list[Limit] = field(default_factory=list)  # levels with no contrast that stay in the fit


def part_rows(data: IndexData, model: Model, part: str) -> PartRows:
    settings = model.settings
    distribution = settings.link if part == "presence" else model.family.distribution
    family = LINKS[distribution] if part == "presence" else model.family.of_catch
    # An untruncated mean already falls as more trips are positive, so there a calibration factor
    # in the presence part too would count twice.
    in_offset = part != "presence" or model.is_truncated or model.family.poisson_link
    key = (part, distribution, settings.has_offset, in_offset)
    if key not in data.samples:
        rows = data.catch > 0 if part == "positive" else np.ones(len(data), dtype=bool)
        effort = data.effort if in_offset else data.recorded_effort
        weights = model.weights_of(None if data.weights is None else data.weights[rows])
        sets = sets_of(weights)  # the response is then that of the mean set
        response, offset = _response(
            data.catch[rows] / sets, effort[rows] / sets, part, distribution
        )
        if not data.has_effort or (part == "presence" and not settings.has_offset):
            offset = None
        exposure = 0.0 if offset is None else offset
        if (more := data.offsets.get(part)) is not None and distribution == "normal":
            response = response - more[rows]
        elif more is not None:
            offset = more[rows] + (0 if offset is None else offset)
        frame = data.frame if rows.all() else data.frame.take(np.flatnonzero(rows))
        sample = Sample(frame, response, offset, None, model.reference, model.cycles, exposure)
        data.samples[key] = rows, replace(sample, weights=weights)
    pearson = settings.dispersion.of(part) == "pearson" and family.name in OPEN_DISPERSION
    options = Options(pearson=pearson, firth=settings.firth and part == "presence")
    rows, sample = data.samples[key]
    return PartRows(
        part, rows, sample, family, options, model.family.poisson_link and part == "presence"
    )


def _response(
    catch: Floats, effort: Floats, part: str, distribution: str
) -> tuple[Floats, Floats | None]:
    if distribution in _OF_RATE:
        return np.log(catch / effort) if distribution == "normal" else catch / effort, None
    return 1.0 * (catch > 0) if part == "presence" else catch, np.log(effort)


def informative(rows: PartRows, formula: Formula, data: IndexData) -> tuple[Contrast, Formula]:
    """The rows and terms that a part can be fitted with."""
    found = find_contrast(
        rows.sample, formula.fixed, rows.family, data.year_term, rows.options.firth, rows.of_groups
    )
    _announce(found, rows, data.year)
    sample = found.sample
    usable = usable_terms(sample, formula, rows.name, data.year_term) if len(sample) else formula
    if rows.options.firth and (usable.random or usable.smooths):
        raise DataError(
            "`firth` is for fixed effects. Remove it, or the presence part's random terms and "
            "smooths."
        )
    for term in usable.random:
        if rows.family.name == "normal" and sample.groups(term).size == len(sample):
            raise DataError(
                f"(1 | `{term.name}`) has one trip in each level of the {rows.name} part, so it "
                "cannot be told from the residual. Remove it."
            )
    return found, usable


def fit_part(
    data: IndexData,
    model: Model,
    part: str,
    start: PartFit | None = None,
    precise: bool = True,
    reml: bool = True,
) -> PartFit:
    rows, formula = part_rows(data, model, part), model.formulas[part]
    found, usable = informative(rows, formula, data)
    options = replace(rows.options, precise=precise, reml=reml)
    try:
        fit = None
        if len(found.sample):
            fit = fit_model(
                found.sample, usable, rows.family, options, start.fit if start else None
            )
    except ModelError as error:
        raise failure(part, usable, error) from error
    return reviewed(rows, formula, found, fit, precise)


def reviewed(
    rows: PartRows, formula: Formula, found: Contrast, fit: Fit | None, precise: bool
) -> PartFit:
    used = rows.rows.copy()
    used[used] = found.kept
    if fit is None:
        return PartFit(rows.name, formula, rows.family, used, found.aside, None)
    _refuse_separation(fit, rows.name)
    _review(fit, rows.name)
    if precise:
        _review_dispersion(fit, rows.name)
    return PartFit(rows.name, formula, fit.family, used, found.aside, fit, found.held)


def failure(part: str, formula: Formula, error: ModelError) -> ModelError:
    return ModelError(
        f"The {part} part ({formula}) failed: {error}.\nSimplify it: drop a term, merge thin "
        "levels, or try another family."
    )


def _announce(found: Contrast, rows: PartRows, year: str) -> None:
    for limits, aside in ((found.aside, True), (found.held, False)):
        for kind in dict.fromkeys((limit.column, limit.response) for limit in limits):
            column, end = kind
            levels = listing((x.level for x in limits if (x.column, x.response) == kind), 30)
            state = "only positive trips" if rows.name == "presence" else "only catches of one"
            effect = _when_aside(rows, column == year, end) if aside else _when_held(rows)
            warn(f"`{column}` has {state if end else 'no positive trips'} in {levels}, {effect}.")


def _when_aside(rows: PartRows, is_year: bool, end: float) -> str:
    effect = "The year means are over the other levels; merge levels with `recode` to keep them"
    if is_year and end:
        effect = f"The {rows.name} estimate is at its limit there, with no variance"
    elif is_year:
        effect = "The index has no estimate above 0 there"
    return f"which are set aside from the {rows.name} part. {effect}"


def _when_held(rows: PartRows) -> str:
    how = "Firth's penalty" if rows.options.firth else "at most half a trip of the other outcome"
    return (
        f"so it separates the {rows.name} part. Those levels stay in the year means, kept finite "
        f"by {how}. If they do not belong in the index, leave them out with `keep`"
    )


def _refuse_separation(fit: Fit, part: str) -> None:
    if separation := fit.estimates.separation:
        remedy = "Drop the term, merge its levels, or make an interaction random"
        if part == "presence":
            remedy += "; or set `firth: true` for Firth's penalty, which keeps the estimates finite"
        raise ModelError(
            f"Separation in the {part} part: "
            f"{ticked(term.name for term in separating_terms(fit))} can predict "
            f"{int(separation.rows.sum()):,} trips perfectly, so the estimates are infinite.\n"
            f"{remedy}."
        )


def _review(fit: Fit, part: str) -> None:
    # Smooths of one covariate share its straight line, and nested levels cannot all meet.
    terms = [fit.design.names[column][0] for column in fit.aliasing.dropped]
    if any(unexpected := [not (own.smooth or fit.design.is_nested(own)) for own in terms]):
        warn(
            f"In the {part} part, "
            f"{describe_aliasing(fit.design, fit.aliasing, np.array(unexpected))}"
        )
    for effects in fit.estimates.random:
        if effects.sd == 0:
            note(
                f"The variance of (1 | `{effects.term.name}`) in the {part} part is estimated at "
                "zero. The fit is valid, and equals one without that term."
            )
        elif effects.sd > _LARGE_SD:
            warn(
                f"(1 | `{effects.term.name}`) has a standard deviation of {effects.sd:.3g} in the "
                f"{part} part. The index is for a typical level, so it lies far below the mean "
                "over levels, and the fit is only approximate. Leave out the levels where the "
                "species never occurs."
            )
    if fit.estimates.shape_at_bound:
        values = ", ".join(f"{name} {value:.4g}" for name, value in fit.family.parameters.items())
        advice = "Try another family."
        if fit.family.parameters.get("size", 0) > 1e5:
            advice = "The counts are not overdispersed, and the fit is a Poisson one."
        warn(f"The {fit.family.name} shape is at the edge of its range ({values}). {advice}")


def _review_dispersion(fit: Fit, part: str) -> None:
    df = fit.df_residual - fit.sample.idle
    if not fit.family.name.endswith("poisson") or fit.dispersion_estimated or df < 1:
        return
    if fit.sample.weights:  # the sandwich has the counts' own variance
        return
    # Beyond chance too: the statistic over its df has a variance of at least 2 / df.
    if (found := fit.pearson / df) > max(_OVERDISPERSED, 1 + 4 * np.sqrt(2 / df)):
        warn(
            f"The counts of the {part} part are overdispersed: they vary {found:.1f} times as much "
            "as Poisson ones, so the limits are too narrow. Set `dispersion: pearson`, or use a "
            "negative binomial family."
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
