"""Which columns of a spec name vessels."""

import re

from fishidx.base.text import name_key
from fishidx.models.formula import parse_formula
from fishidx.spec.fields import columns_named
from fishidx.spec.root import Spec

VESSEL_NAMES = re.compile(
    r"^(?!.*(len|size|class|type|tonn|power|age$|loa$|speed))"
    r"(.*(vessel|boat|ship|skipper|captain|permit|licen[cs]e|hull|fisherm[ae]n).*|vess?(id|no)?|cfr|imo|mmsi)$"
)


def vessel_names(spec: Spec) -> list[str]:
    """The surest first: those that the spec calls vessels, those named like them, and any column
    that alone has a random intercept."""
    index = spec.standardize
    names = [index.vessel] if index and index.vessel else []
    names += [step.core_vessels.vessel for step in spec.prepare if step.core_vessels]
    named = columns_named(index, spec.prepare, spec.select_species)
    names += [n for n in named if VESSEL_NAMES.match(name_key(n)) and not set("()+|=<>") & set(n)]
    for text in filter(None, (index.formula, index.presence, index.positive)) if index else ():
        names += [term.name for term in parse_formula(text).groupings if len(term) == 1]
    return list(dict.fromkeys(names))


def vessel_columns(spec: Spec) -> set[str]:
    """The `name_key` of each, under all its names."""
    keys = set(map(name_key, vessel_names(spec)))
    for step in spec.prepare * 2:
        for pair in (step.rename or {}).items():
            keys |= set(map(name_key, pair)) if keys & set(map(name_key, pair)) else set()
    return keys
