"""Latent terms: random effects, smooths and fields."""

from importlib import import_module

from fishidx.base.syntax import Apply as Apply
from fishidx.base.syntax import Node
from fishidx.models.terms.random_effects import RandomEffects, RandomTerm
from fishidx.models.variables import BARS as BARS
from fishidx.models.variables import refuse as refuse

# The random terms that a formula may have. The first that can read a term takes it.
_MODULES = [
    "intercepts",
    "slopes",
]

KINDS: list[type[RandomEffects]] = [import_module(f"{__name__}.{name}").TERM for name in _MODULES]


def parse_random(node: Node) -> list[RandomTerm]:
    return next(filter(None, (kind.parse(node) for kind in KINDS)), [])
