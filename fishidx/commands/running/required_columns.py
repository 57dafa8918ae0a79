"""Which columns a subcommand reads, and which of them are labels however much like numbers."""

import re
from collections.abc import Iterator

from fishidx.base import syntax
from fishidx.base.syntax import Apply, Name, Node, Text
from fishidx.base.text import name_key
from fishidx.models.formula import parse_formula
from fishidx.models.variables import columns_of, variables_of
from fishidx.spec.fields import columns_named, leaves
from fishidx.spec.root import Spec
from fishidx.spec.settings.alternatives import Alternative
from fishidx.spec.settings.standardize import Standardize
from fishidx.spec.settings.steps import Step
from fishidx.tables.sheet import RequiredColumns

Roles = tuple[list[str], list[str]]  # labels, and columns that have to stay numbers


def required_by(spec: Spec, *commands: str) -> RequiredColumns:
    """The columns that any of these subcommands reads."""
    required = RequiredColumns()
    for command in commands:
        required |= _of_command(command, spec)
    return required


def _of_command(command: str, spec: Spec) -> RequiredColumns:
    if command == "calibrate" and (tows := spec.calibrate):
        labels = [*tows.station, *tows.groups, *([tows.vessel.column] if tows.vessel else [])]
        of_section = RequiredColumns(columns_named(tows), [tows.species] if tows.species else [])
        return of_section | _of_trips(spec, labels, tows.covariates)
    if command == "standardize" and (index := spec.standardize):
        labels, numbers = _roles_in_model(index)
        labels += [*index.by, *(spec.select_species.by if spec.select_species else [])]
        names = [*columns_named(index, spec.select_species), *index.reference]
        return RequiredColumns(names, index.by) | _of_trips(spec, labels, numbers)
    if command == "select-species" and (selection := spec.select_species):
        # All columns, for the table of kept trips, but no wide table of species.
        apart = spec.catches.columns if spec.catches and not spec.catches.path else []
        year = selection.year or (spec.standardize.year if spec.standardize else "")
        of_section = RequiredColumns([*columns_named(selection), year], others=True, apart=apart)
        return of_section | _of_trips(spec, selection.by, [])
    if command == "check":
        return RequiredColumns(others=True) | _of_trips(spec, [], [])
    return RequiredColumns()


def _of_trips(spec: Spec, labels: list[str], numbers: list[str]) -> RequiredColumns:
    """The roles of the file's columns, from those of the columns that `prepare` makes of them."""
    labels, numbers = roles_before(spec.prepare, labels, numbers)
    catches = spec.catches
    labels = [*labels, *(catches.key if catches else [])]
    # A year such as 03 or 2003.50 stays the number that it is in the results.
    years = [section.year for section in (spec.standardize, spec.select_species) if section]
    counted = {name_key(name) for name in (*numbers, *years) if name}
    derived = [text for step in spec.prepare for text in (step.derive or {}).values()]
    is_wide = catches and catches.blank == "zero" and not catches.path
    return RequiredColumns(
        labels=[name for name in labels if name_key(name) not in counted],
        calculated=[name for name in labels if name_key(name) in counted],
        zero_if_blank=catches.columns if catches and is_wide else [],
        tested=[name for text in derived for name in _tested(syntax.parse(text))],
    )


def _tested(node: Node) -> Iterator[str]:
    """The columns that the conditions of an expression's `if_else` read."""
    if isinstance(node, Apply):
        if node.head == "if_else" and node.arguments:
            yield from syntax.names(node.arguments[0])
        for argument in node.arguments:
            yield from _tested(argument)


def _roles_in_model(settings: Standardize) -> Roles:
    strata = settings.strata.column if settings.strata else None
    labels = [
        *settings.factors,
        *settings.cluster_columns,
        *filter(None, [settings.vessel, strata]),
    ]
    labels += [settings.repeated] if settings.repeated else []
    numbers, classes = list[str](), set(map(name_key, settings.factors))
    labels += [settings.index.areas.column] if settings.index.areas else []
    validation = settings.cross_validation
    labels += [validation.block] if validation and validation.block else []
    texts: list[object] = []
    models: list[Standardize | Alternative] = [settings, *settings.alternatives]
    for model in models:
        texts += [model.formula, model.presence, model.positive]
        texts += [model.selection.candidates] if model.selection else []
    for formula in map(parse_formula, filter(None, leaves(texts))):
        labels += columns_of(formula.groupings)
        for variable in variables_of(formula.predictors):
            listed = variable.column and name_key(variable.column) in classes
            (labels if listed or variable.basis == "factor" else numbers).extend(variable.columns)
    return labels, numbers


def roles_before(steps: list[Step], labels: list[str], numbers: list[str]) -> Roles:
    for step in reversed(steps):
        labels, numbers = _before(step, labels, numbers)
    return labels, numbers


def _before(step: Step, labels: list[str], numbers: list[str]) -> Roles:
    labels, numbers = [*labels, *_labels_of(step)], list(numbers)
    if step.join and step.join.lag:
        numbers += step.join.key[-2 if step.join.lag.months is not None else -1 :]
    renamed = step.join.columns if step.join else step.rename or {}
    made: list[tuple[str, Node]] = [(new, Name(old)) for old, new in renamed.items() if old != new]
    made += [(name, syntax.parse(text)) for name, text in (step.derive or {}).items()]
    for name, node in reversed(made):
        is_label = name_key(name) in map(name_key, labels)
        needs_number = not is_label or name_key(name) in map(name_key, numbers)
        labels += _passed_on(node) if is_label else []
        numbers += _passed_on(node) if needs_number else []
        labels += _as_text(node)
    labels += _as_text(syntax.parse(step.keep)) if step.keep else []
    return labels, numbers


def _labels_of(step: Step) -> list[str]:
    labels: list[str | None] = [step.recode.column] if step.recode else []
    labels += [step.core_vessels.vessel, *step.core_vessels.by] if step.core_vessels else []
    labels += [*step.keep_single.key, *step.keep_single.columns] if step.keep_single else []
    labels += [periods.region for periods in (step.exclude_periods, step.mark_periods) if periods]
    labels += [step.convert.vessel.column, step.convert.species] if step.convert else []
    return [*filter(None, labels), *(step.join.key if step.join else [])]


def _passed_on(node: Node) -> Iterator[str]:
    """The columns whose values an expression gives as they are, be they labels or numbers."""
    if isinstance(node, Name):
        yield node.value
    elif isinstance(node, Apply) and node.head in ("coalesce", "if_else"):
        for argument in node.arguments[node.head == "if_else" :]:
            yield from _passed_on(argument)


def _as_text(node: Node) -> Iterator[str]:
    """The columns that an expression joins as text, or compares with a label such as '12.10'."""
    if not isinstance(node, Apply):
        return
    compared = node.head in ("==", "!=", "in", "not in") and _has_coded_label(node)
    for argument in node.arguments:
        yield from _as_text(argument)
        if compared or node.head == "concat":
            yield from _passed_on(argument)


def _has_coded_label(node: Node) -> bool:
    if isinstance(node, Apply):
        return any(map(_has_coded_label, node.arguments))
    return isinstance(node, Text) and bool(re.fullmatch(r"[0-9]+[.eE][0-9]+", node.value))
