"""Model formulas as R writes them."""

from collections.abc import Callable, Iterable
from dataclasses import dataclass, replace

from fishidx.base import syntax
from fishidx.base.syntax import Apply, Name, Node
from fishidx.models.matrices.smooths.options import SMOOTHS
from fishidx.models.terms import parse_random
from fishidx.models.terms.random_effects import RandomTerm
from fishidx.models.variables import Term, Variable, limited, parse_smooth, parse_terms, summands


@dataclass(frozen=True)
class Formula:
    """An intercept is implied. Smooths count among the fixed terms."""

    fixed: tuple[Term, ...]
    random: tuple[RandomTerm, ...] = ()

    @classmethod
    def of(cls, fixed: Iterable[Term], random: Iterable[RandomTerm] = ()) -> "Formula":
        """Each term once, and main effects before interactions."""
        terms = sorted((term for term in dict.fromkeys(fixed) if term.variables), key=len)
        return cls(tuple(terms), tuple(dict.fromkeys(random)))

    @classmethod
    def union(cls, formulas: Iterable["Formula"]) -> "Formula":
        formulas = list(formulas)
        return cls.of(
            (t for f in formulas for t in f.fixed), (t for f in formulas for t in f.random)
        )

    @property
    def groupings(self) -> tuple[Term, ...]:
        return tuple(term.groups for term in self.random)

    @property
    def predictors(self) -> tuple[Term, ...]:
        """The terms whose variables keep their kind, where a grouping is always a factor."""
        return self.fixed + tuple(effect for term in self.random for effect in term.effects)

    @property
    def terms(self) -> tuple[Term, ...]:
        return self.predictors + self.groupings

    @property
    def smooths(self) -> tuple[Term, ...]:
        return tuple(term for term in self.fixed if term.smooth)

    def __str__(self) -> str:
        return " + ".join([*(term.name for term in self.fixed), *map(str, self.random)]) or "1"

    def map(self, change: Callable[[Variable], Variable]) -> "Formula":
        return Formula.of((t.map(change) for t in self.fixed), (t.map(change) for t in self.random))

    def renamed(self, rename: Callable[[str], str]) -> "Formula":
        return self.map(lambda variable: replace(variable, value=_renamed(variable.value, rename)))


def _renamed(node: Node, rename: Callable[[str], str]) -> Node:
    if isinstance(node, Apply):
        return Apply(node.head, tuple(_renamed(argument, rename) for argument in node.arguments))
    return Name(rename(node.value)) if isinstance(node, Name) else node


def right_hand_side(source: str) -> Node:
    return syntax.parse(source.strip().removeprefix("~"))


def drops_intercept(source: str) -> bool:
    """Whether it has R's `0 +` or `- 1`. Beside a factor, such as the year, they change nothing."""
    return not summands(right_hand_side(source))[1]


def parse_formula(source: str) -> Formula:
    fixed, random = [], []
    for node in summands(right_hand_side(source))[0]:
        if terms := parse_random(node):
            random += terms
        elif isinstance(node, Apply) and node.head in SMOOTHS:
            fixed += parse_smooth(node)
        else:
            fixed += parse_terms(node)
    return Formula.of(limited(fixed), random)
