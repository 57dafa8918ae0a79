"""Keys that the other settings leave with nothing to do. The run says so; none is ignored.

A key counts only where it differs from its default, since a stored spec spells out all of them.
"""

from collections.abc import Callable, Iterator
from typing import Any

from pydantic import BaseModel

from fishidx.models.families import FAMILIES
from fishidx.spec.fields import PerPart
from fishidx.spec.load import LoadedSpec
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


def review_keys(loaded: LoadedSpec, sections: tuple[str, ...]) -> None:
    for name in sections:
        if settings := getattr(loaded.spec, name):
            for keys, reason in _RULES[name](settings, loaded.spec):
                for key in keys.split():
                    path = [int(k) if k.isdecimal() else k for k in f"{name}.{key}".split(".") if k]
                    if is_changed(loaded.spec, path):
                        loaded.does_not_apply(path, reason)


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


def _standardize(settings: Standardize, spec: Spec) -> Idle:
    if settings.index.variance != "bootstrap":
        yield "index.bootstrap", "it goes with `variance: bootstrap`"
    if not settings.space:
        yield "diagnostics.mesh", "there is no `space`"
    others = settings.cross_validation.alternatives if settings.cross_validation else {}
    names = (settings.family, *settings.compare_families, *(x.family for x in others.values()))
    if not any(FAMILIES[name].has_shape("power") for name in names if name in FAMILIES):
        yield "tweedie_power", "no family is `tweedie`"
    if settings.family == STRATIFIED_MEAN:
        keys = (
            "cycles presence_link presence_offset firth dispersion reference factors index.margins "
        )
        keys += "index.bias_correction index.at_effort diagnostics.steps diagnostics.retrospective "
        yield (
            keys + "diagnostics.residual_rows diagnostics.seed diagnostics.draws",
            f"`{settings.family}` fits no model",
        )
        return
    yield from _of_family(settings)
    has_shapes = any(
        FAMILIES[name].distribution.shapes for name in (settings.family, *settings.compare_families)
    )
    if settings.weights and settings.weights.sets and not has_shapes:
        yield "weights", "the effort says all that a Poisson fit needs to know of the sets"
    if settings.weights and settings.weights.sampling:
        yield "dispersion.presence dispersion.positive", "the errors are from the rows' own spread"
    if settings.presence and settings.positive:
        yield "formula", "`presence` and `positive` take its place"
    if settings.space:
        yield "index.bias_correction", "with fields, the correction is always the same"
        if settings.index.grid:
            yield "space.cell", "`grid` gives the cells"
    if settings.index.average == "response" and settings.index.variance in ("correlated", "tested"):
        yield "index.variance", "the variance on a grid is by the delta method or the bootstrap"
    if settings.selection:
        yield from _selection(settings.selection)


def _of_family(settings: Standardize) -> Idle:
    families = [FAMILIES[name] for name in (settings.family, *settings.compare_families)]
    kinds, delta = (
        [family.distribution for family in families],
        any(f.has_presence for f in families),
    )
    if not delta:
        one_part = f"`{settings.family}` has no presence part"
        yield "presence_link", one_part
        if settings.index.variance != "bootstrap":
            yield "index.variance", one_part
        by_part: dict[str, Any] = {
            "index.margins": settings.index.margins,
            "dispersion": settings.dispersion,
        }
        by_part |= (
            {"selection.candidates": settings.selection.candidates} if settings.selection else {}
        )
        if settings.space:
            by_part |= {
                f"space.{k}": getattr(settings.space, k) for k in ("spatial", "spatiotemporal")
            }
        for key, value in by_part.items():
            if value.presence != value.positive:
                yield f"{key}.presence", one_part
    elif all(not family.is_separable for family in families if family.has_presence):
        yield "presence_link presence_offset", "the Poisson link has its own, and an offset"
        if settings.index.variance != "bootstrap" and settings.index.average != "response":
            yield "index.variance", "the parts of the Poisson link are fitted together"
    both = delta and settings.dispersion.presence == settings.dispersion.positive
    if not (both or any(not kind.shapes for kind in kinds)):
        yield "dispersion.positive", f"`{settings.family}` has a dispersion of its own"
    if not any(kind.has_bias_correction for kind in kinds):
        yield "index.bias_correction", "only a lognormal mean is corrected"
    offset = any(
        f.presence(settings.presence_link, settings.presence_offset).has_offset for f in families
    )
    if not (offset or any(family.is_truncated for family in families)):
        yield "index.at_effort", "it is for truncated families and `presence_offset`"


def _other_methods(method: str, methods: tuple[str, ...], under: str = "") -> Idle:
    for other in (other for other in methods if other != method):
        yield " ".join(under + key for key in _OF_METHOD[other].split()), f"it is for `{other}`"


def _selection(selection: Selection) -> Idle:
    yield from _other_methods(
        selection.method, ("forward", "backward", "sequential", "aic"), "selection."
    )
    listed = [text for _, texts in selection.candidates for text in texts or []]
    if selection.interactions == "none" and not any(set(text) & set(":*/^") for text in listed):
        guard = " selection.type3_guard" if selection.method == "forward" else ""
        yield f"selection.year_interactions selection.empty_cells{guard}", "no interaction is tried"
    elif selection.year_interactions == "fixed":
        yield "selection.empty_cells", "a fixed interaction cannot have empty cells"


def _select_species(settings: SelectSpecies, spec: Spec) -> Idle:
    yield from _other_methods(
        settings.method, ("association", "stephens-maccall", "clusters", "components")
    )
    if not settings.is_targeting:
        yield "catch_share count_target into", "it is for `clusters` and `components`"


def _calibrate(settings: Calibrate, spec: Spec) -> Idle:
    if settings.length and not settings.length.replicates:
        yield "length.seed", "`replicates` is 0"


def _target(target: list[str], spec: Spec) -> Idle:
    if spec.calibrate and spec.calibrate.count and not (spec.standardize or spec.select_species):
        yield ".", "`calibrate` gives a factor for every species. Choose among them with `keep`"


def _simulate(settings: Simulate, spec: Spec) -> Idle:
    if settings.model != ["operating"]:
        yield "operating", "it is for `model: operating`"
    else:
        yield "results", "an operating model makes its own trips"
    if settings.of_index:
        yield "estimators interval", "it is for calibration studies"
    elif settings.grid and "overdispersed" not in settings.model:
        yield "grid.phi_mean", "it is for `overdispersed`"
        if "beta-negative-multinomial" not in settings.model:
            yield "grid.phi", "the split of these models is not beta-binomial"


def _report(settings: Report, spec: Spec) -> Idle:
    if not settings.confidential:
        yield "min_vessels", "`confidential` is false"


def _audit(settings: Audit, spec: Spec) -> Idle:
    if spec.simulate and not spec.data and spec.simulate.model != ["fitted"]:
        yield "accept", "the study reads no trips"


def _catches(settings: Catches, spec: Spec) -> Idle:
    if spec.calibrate and not (spec.standardize or spec.select_species):
        if spec.calibrate.count and not settings.carry:
            yield ".", "`calibrate` has a `count`, and so reads its catches from `data`"
        elif settings.length:
            yield "length.classes length.width", "`calibrate` takes the lengths as they are"
    if settings.species:
        yield "blank", "it is for a table with a column for each species"
    elif not settings.path and spec.data:
        yield (
            " ".join([*Source.model_fields, "carry", "repeats"]),
            "the catches are columns of `data`",
        )
    if settings.length and not any(
        isinstance(limit, dict) for limit in settings.length.classes.values()
    ):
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
