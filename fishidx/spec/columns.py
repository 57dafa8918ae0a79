"""What a spec says of its columns: which are made from which, and which name vessels."""

import re
from collections.abc import Iterable, Iterator
from typing import NamedTuple

from fishidx.base import syntax
from fishidx.base.text import name_key
from fishidx.models.formula import parse_formula
from fishidx.spec.fields import columns_named
from fishidx.spec.root import Spec
from fishidx.spec.settings.steps import Step


class Derivation(NamedTuple):
    column: str
    sources: list[str]
    step: Step  # which makes this column and no other


def derivations(steps: Iterable[Step]) -> list[Derivation]:
    """In order. Steps that need the catches, or other rows, are not among them."""
    return [made for step in steps for made in _made_by(step)]


def _made_by(step: Step) -> Iterator[Derivation]:
    action, settings = step.action
    if step.derive:
        for name, text in step.derive.items():
            yield Derivation(name, syntax.names(syntax.parse(text)), _derive(name, text))
    elif step.rename:
        for old, new in step.rename.items():
            yield Derivation(new, [old], _derive(new, f"`{old}`"))
    elif step.join:
        for old, new in step.join.columns.items():
            join = step.join.model_copy(update={"columns": {old: new}})
            yield Derivation(new, list(join.key), Step.model_construct(join=join))
    elif action in ("bin", "recode", "season", "fishing_year", "mark_periods"):
        yield Derivation(settings.into or settings.column, columns_named(settings), step)


def _derive(name: str, expression: str) -> Step:
    return Step.model_construct(derive={name: expression})


def sources_of(steps: Iterable[Step], columns: Iterable[str]) -> set[str]:
    """The `name_key` of these columns, and of all that they were made from."""
    keys = set(map(name_key, columns))
    for made in reversed(derivations(steps)):
        if name_key(made.column) in keys:
            keys |= set(map(name_key, made.sources))
    return keys


def made_from(steps: Iterable[Step], columns: Iterable[str]) -> set[str]:
    """The `name_key` of these columns, and of all that are made from any of them."""
    keys = set(map(name_key, columns))
    for made in derivations(steps):
        if not keys.isdisjoint(map(name_key, made.sources)):
            keys.add(name_key(made.column))
    return keys


VESSEL_NAMES = re.compile(
    r"^(?!.*(len|size|class|type|tonn|power|age$|loa$|speed))"
    r"(.*(vessel|boat|ship|skipper|captain|permit|licen[cs]e|hull|fisherm[ae]n).*|vess?(id|no)?|cfr|imo|mmsi)$"
)


def vessel_names(spec: Spec) -> list[str]:
    """The surest first: those that the spec calls vessels, those named like them, and any column
    that alone has a random intercept, or is `repeated`."""
    index = spec.standardize
    names = [index.vessel] if index and index.vessel else []
    names += [step.core_vessels.vessel for step in spec.prepare if step.core_vessels]
    named = columns_named(index, spec.prepare, spec.select_species)
    names += [n for n in named if VESSEL_NAMES.match(name_key(n)) and not set("()+|=<>") & set(n)]
    for text in filter(None, (index.formula, index.presence, index.positive)) if index else ():
        names += [term.name for term in parse_formula(text).groupings if len(term) == 1]
    names += [index.repeated] if index and index.repeated else []
    return list(dict.fromkeys(names))


def vessel_columns(spec: Spec) -> set[str]:
    """The `name_key` of each, under all its names."""
    keys = set(map(name_key, vessel_names(spec)))
    for step in spec.prepare * 2:
        for pair in (step.rename or {}).items():
            if not keys.isdisjoint(map(name_key, pair)):
                keys.update(map(name_key, pair))
    return keys
