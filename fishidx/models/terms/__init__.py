"""Latent terms: random effects, smooths and fields."""

from importlib import import_module

from fishidx.base.syntax import Apply, Node
from fishidx.models.terms.random_effects import RandomEffects, RandomTerm
from fishidx.models.variables import BARS, refuse

# The random terms that a formula may have. The first that can read a term takes it.
_MODULES = [
    "intercepts",
    "slopes",
]

KINDS: list[type[RandomEffects]] = [import_module(f"{__name__}.{name}").TERM for name in _MODULES]


def parse_random(node: Node) -> list[RandomTerm]:
    terms = next(filter(None, (kind.parse(node) for kind in KINDS)), [])
    if not terms and isinstance(node, Apply) and node.head in BARS:
        refuse(
            node, f"is not a random term. Write one like {' or '.join(k.example for k in KINDS)}."
        )
    return terms
