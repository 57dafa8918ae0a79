"""Keys that the other settings leave with nothing to do. The run says so; none is ignored.

A key counts only where it differs from its default, since a stored spec spells out all of them.
"""

from collections.abc import Callable, Iterator
from typing import Any

from pydantic import BaseModel

from fishidx.models.families import FAMILIES
from fishidx.spec.fields import PerPart
from fishidx.spec.load import Recipe
from fishidx.spec.root import Spec
from fishidx.spec.settings.alternatives import STRATIFIED_MEAN
from fishidx.spec.settings.audit import Audit
from fishidx.spec.settings.calibrate import Calibrate
from fishidx.spec.settings.report import Report
from fishidx.spec.settings.simulate import Simulate
from fishidx.spec.settings.sources import Catches, Source
from fishidx.spec.settings.species import SelectSpecies
from fishidx.spec.settings.standardize import Standardize
from fishidx.spec.settings.steps import Step
from fishidx.spec.settings.term_selection import Selection

Idle = Iterator[tuple[str, str]]  # dotted keys, with spaces between them, and the reason

_OF_METHOD = {
    "forward": "p_enter min_reduction_pct type3_guard",
    "backward": "p_stay",
    "sequential": "min_explained_pct",
    "aic": "criterion",
    "association": "threshold min_trips",
    "stephens-maccall": "min_share cutoff keep_positive",
    "clusters": "clusters keep_clusters seed",
    "components": "components",
}


def review_keys(recipe: Recipe, sections: tuple[str, ...]) -> None:
    for name in sections:
        if settings := getattr(recipe.spec, name):
            for keys, reason in _RULES[name](settings, recipe.spec):
                for key in keys.split():
                    path = [int(k) if k.isdecimal() else k for k in f"{name}.{key}".split(".") if k]
                    if is_changed(recipe.spec, path):
                        recipe.does_not_apply(path, reason)


def is_changed(spec: Spec, path: list[Any]) -> bool:
    section: Any = spec
    for key in path[:-1]:
        section = section[key] if isinstance(key, int) else getattr(section, key)
    value, default = getattr(section, path[-1]), type(section).model_fields[path[-1]].default
    if isinstance(section, PerPart):
        return value not in (None, [], "equal", "fixed", True, "iid")
    if isinstance(value, BaseModel) and default is not None:
        default = type(value).model_validate(default)
    return bool(value != default)


def _standardize(own: Standardize, spec: Spec) -> Idle:
    if own.index.variance != "bootstrap":
        yield "index.bootstrap", "it goes with `variance: bootstrap`"
    if not own.space:
        yield "diagnostics.mesh", "there is no `space`"
    others = own.cross_validation.alternatives if own.cross_validation else {}
    names = (own.family, *own.compare_families, *(x.family for x in others.values()))
    if not any(FAMILIES[name].has_shape("power") for name in names if name in FAMILIES):
        yield "tweedie_power", "no family is `tweedie`"
    if own.family == STRATIFIED_MEAN:
        keys = (
            "cycles presence_link presence_offset firth dispersion reference factors index.margins "
        )
        keys += "index.bias_correction index.at_effort diagnostics.steps diagnostics.retrospective "
        yield (
            keys + "diagnostics.residual_rows diagnostics.seed diagnostics.draws",
            f"`{own.family}` fits no model",
        )
        return
    yield from _of_family(own)
    has_shapes = any(
        FAMILIES[name].distribution.shapes for name in (own.family, *own.compare_families)
    )
    if own.weights and own.weights.sets and not has_shapes:
        yield "weights", "the effort says all that a Poisson fit needs to know of the sets"
    if own.weights and own.weights.sampling:
        yield "dispersion.presence dispersion.positive", "the errors are from the rows' own spread"
    if own.presence and own.positive:
        yield "formula", "`presence` and `positive` take its place"
    if own.space:
        yield "index.bias_correction", "with fields, the correction is always the same"
        if own.index.grid:
            yield "space.cell", "`grid` gives the cells"
    if own.index.average == "response" and own.index.variance in ("correlated", "tested"):
        yield "index.variance", "the variance on a grid is by the delta method or the bootstrap"
    if own.selection:
        yield from _selection(own.selection)


def _of_family(own: Standardize) -> Idle:
    families = [FAMILIES[name] for name in (own.family, *own.compare_families)]
    kinds, delta = (
        [family.distribution for family in families],
        any(f.has_presence for f in families),
    )
    if not delta:
        one_part = f"`{own.family}` has no presence part"
        yield "presence_link", one_part
        if own.index.variance != "bootstrap":
            yield "index.variance", one_part
        by_part: dict[str, Any] = {"index.margins": own.index.margins, "dispersion": own.dispersion}
        by_part |= {"selection.candidates": own.selection.candidates} if own.selection else {}
        if own.space:
            by_part |= {f"space.{k}": getattr(own.space, k) for k in ("spatial", "spatiotemporal")}
        for key, value in by_part.items():
            if value.presence != value.positive:
                yield f"{key}.presence", one_part
    elif all(not family.is_separable for family in families if family.has_presence):
        yield "presence_link presence_offset", "the Poisson link has its own, and an offset"
        if own.index.variance != "bootstrap" and own.index.average != "response":
            yield "index.variance", "the parts of the Poisson link are fitted together"
    both = delta and own.dispersion.presence == own.dispersion.positive
    if not (both or any(not kind.shapes for kind in kinds)):
        yield "dispersion.positive", f"`{own.family}` has a dispersion of its own"
    if not any(kind.has_bias_correction for kind in kinds):
        yield "index.bias_correction", "only a lognormal mean is corrected"
    offset = any(f.presence(own.presence_link, own.presence_offset).has_offset for f in families)
    if not (offset or any(family.is_truncated for family in families)):
        yield "index.at_effort", "it is for truncated families and `presence_offset`"


def _other_methods(method: str, methods: tuple[str, ...], under: str = "") -> Idle:
    for other in (other for other in methods if other != method):
        yield " ".join(under + key for key in _OF_METHOD[other].split()), f"it is for `{other}`"


def _selection(own: Selection) -> Idle:
    yield from _other_methods(
        own.method, ("forward", "backward", "sequential", "aic"), "selection."
    )
    listed = [text for _, texts in own.candidates for text in texts or []]
    if own.interactions == "none" and not any(set(text) & set(":*/^") for text in listed):
        guard = " selection.type3_guard" if own.method == "forward" else ""
        yield f"selection.year_interactions selection.empty_cells{guard}", "no interaction is tried"
    elif own.year_interactions == "fixed":
        yield "selection.empty_cells", "a fixed interaction cannot have empty cells"


def _select_species(own: SelectSpecies, spec: Spec) -> Idle:
    yield from _other_methods(
        own.method, ("association", "stephens-maccall", "clusters", "components")
    )
    if not own.is_targeting:
        yield "catch_share count_target into", "it is for `clusters` and `components`"


def _calibrate(own: Calibrate, spec: Spec) -> Idle:
    if own.length and not own.length.replicates:
        yield "length.seed", "`replicates` is 0"


def _target(own: list[str], spec: Spec) -> Idle:
    if spec.calibrate and spec.calibrate.count and not (spec.standardize or spec.select_species):
        yield ".", "`calibrate` gives a factor for every species. Choose among them with `keep`"


def _simulate(own: Simulate, spec: Spec) -> Idle:
    if own.model != ["operating"]:
        yield "operating", "it is for `model: operating`"
    else:
        yield "results", "an operating model makes its own trips"
    if own.of_index:
        yield "estimators interval", "it is for calibration studies"
    elif own.grid and "overdispersed" not in own.model:
        yield "grid.phi_mean", "it is for `overdispersed`"
        if "beta-negative-multinomial" not in own.model:
            yield "grid.phi", "the split of these models is not beta-binomial"


def _report(own: Report, spec: Spec) -> Idle:
    if not own.confidential:
        yield "min_vessels", "`confidential` is false"


def _audit(own: Audit, spec: Spec) -> Idle:
    if spec.simulate and not spec.data and spec.simulate.model != ["fitted"]:
        yield "accept", "the study reads no trips"


def _catches(own: Catches, spec: Spec) -> Idle:
    if spec.calibrate and not (spec.standardize or spec.select_species):
        if spec.calibrate.count and not own.carry:
            yield ".", "`calibrate` has a `count`, and so reads its catches from `data`"
        elif own.length:
            yield "length.classes length.width", "`calibrate` takes the lengths as they are"
    if own.species:
        yield "blank", "it is for a table with a column for each species"
    elif not own.path and spec.data:
        yield (
            " ".join([*Source.model_fields, "carry", "repeats"]),
            "the catches are columns of `data`",
        )
    if own.length and not any(isinstance(limit, dict) for limit in own.length.classes.values()):
        yield "length.sex", "no size class differs by sex"


def _prepare(steps: list[Step], spec: Spec) -> Idle:
    for i, step in enumerate(steps):
        if step.convert and not step.convert.count:
            yield f"{i}.convert.round", "only a `count` is rounded"
        periods = step.exclude_periods or step.mark_periods
        if periods and not (periods.table or any(period.region for period in periods.periods)):
            yield f"{i}.{step.action[0]}.region", "no period names a region"


_RULES: dict[str, Callable[[Any, Spec], Idle]] = {
    "audit": _audit,
    "catches": _catches,
    "target": _target,
    "prepare": _prepare,
    "select_species": _select_species,
    "standardize": _standardize,
    "calibrate": _calibrate,
    "simulate": _simulate,
    "report": _report,
}
