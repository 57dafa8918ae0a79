"""The variables and the fixed terms of a formula, as R writes them."""

import itertools
from collections.abc import Callable, Iterable
from dataclasses import dataclass, field
from functools import cached_property
from typing import NoReturn

from fishidx.base import limits, syntax
from fishidx.base.errors import SpecError
from fishidx.base.syntax import Apply, Name, Node, Number
from fishidx.base.text import shorten, suggest_spelling
from fishidx.models.matrices.smooths.options import SMOOTHS, Smooth, read_smooth

TRANSFORMS = ("log", "log10", "log1p", "sqrt", "exp", "abs", "sin", "cos")
_ARITHMETIC = ("+", "-", "*", "/", "^")
BARS = ("|", "||")
_NO_INTERCEPT = (Number(0), Apply("-", (Number(1),)))
_SIZE_ARGUMENTS = {"poly": "degree", "ns": "df"}


@dataclass(frozen=True)
class Variable:
    """A column, a transformation of columns, or a basis on one: `poly`, `ns`, `factor`, `s`."""

    value: Node
    basis: str | None = None
    size: int = 1
    smooth: Smooth | None = None

    @property
    def covariates(self) -> tuple[Node, ...]:
        return (
            self.value.arguments if self.smooth and isinstance(self.value, Apply) else (self.value,)
        )

    def __hash__(self) -> int:
        return hash(self.name)

    @cached_property
    def name(self) -> str:
        inner = syntax.show(self.value)
        if self.smooth:
            return f"{inner[:-1]}{self.smooth.options})"
        if self.basis in _SIZE_ARGUMENTS:
            return f"{self.basis}({inner}, {self.size})"
        if isinstance(self.value, Apply) and self.value.head in _ARITHMETIC:
            return f"I({inner})"
        return f"factor({inner})" if self.basis else inner

    @cached_property
    def columns(self) -> list[str]:
        return syntax.names(self.value)

    @cached_property
    def column(self) -> str | None:
        """The column's name, if the variable is that column as it stands."""
        return self.value.value if isinstance(self.value, Name) and not self.basis else None


@dataclass(frozen=True, eq=False)
class Term:
    """A main effect or an interaction. `a:b` and `b:a` are the same term."""

    variables: tuple[Variable, ...]
    _members: frozenset[Variable] = field(init=False, repr=False)

    def __post_init__(self) -> None:
        object.__setattr__(self, "_members", frozenset(self.variables))

    def __eq__(self, other: object) -> bool:
        return isinstance(other, Term) and self._members == other._members

    def __hash__(self) -> int:
        return hash(self._members)

    def __len__(self) -> int:
        return len(self.variables)

    @property
    def name(self) -> str:
        if self.smooth and len(self) > 1:
            return f"{self.variables[0].name[:-1]}, by = {self.variables[1].name})"
        return ":".join(variable.name for variable in self.variables) or "(Intercept)"

    @property
    def smooth(self) -> Smooth | None:
        """A smooth stands first in its term, and its `by` factor second."""
        return self.variables[0].smooth if self.variables else None

    def contains(self, other: "Term") -> bool:
        return other._members <= self._members

    def cross(self, other: "Term") -> "Term":
        return Term(tuple(dict.fromkeys(self.variables + other.variables)))

    def map(self, change: Callable[[Variable], Variable]) -> "Term":
        return Term(tuple(dict.fromkeys(map(change, self.variables))))

    def without(self, *variables: Variable) -> "Term":
        return Term(tuple(variable for variable in self.variables if variable not in variables))


INTERCEPT = Term(())


def main_effect(column: str) -> Term:
    return Term((Variable(Name(column)),))


def variables_of(terms: Iterable[Term]) -> tuple[Variable, ...]:
    return tuple(dict.fromkeys(variable for term in terms for variable in term.variables))


def columns_of(terms: Iterable[Term]) -> list[str]:
    return list(dict.fromkeys(c for variable in variables_of(terms) for c in variable.columns))


def refuse(node: Node, problem: str) -> NoReturn:
    raise SpecError(f"`{shorten(syntax.show(node))}` {problem}")


def limited(terms: list[Term]) -> list[Term]:
    terms = list(dict.fromkeys(terms))
    if len(terms) > limits.FORMULA_TERMS:
        raise SpecError(f"the formula expands to more than {limits.FORMULA_TERMS} terms.")
    return terms


def summands(node: Node) -> tuple[list[Node], bool]:
    """The terms of a sum, and whether it keeps its intercept, which R's `0 +` and `- 1` remove."""
    if isinstance(node, Apply) and node.head == "+":
        nodes, keeps = zip(*map(summands, node.arguments), strict=True)
        return [summand for side in nodes for summand in side], all(keeps)
    if isinstance(node, Apply) and node.head == "-" and node.arguments[1:] == (Number(1),):
        return summands(node.arguments[0])[0], False
    return ([], False) if node in _NO_INTERCEPT else ([node], True)


def parse_smooth(node: Apply) -> list[Term]:
    """A curve for each level is centred, so the levels need a main effect too."""
    covariates, smooth, by = read_smooth(node)
    value = Apply(node.head, tuple(_covariate(_bare(covariate)) for covariate in covariates))
    variable = Variable(value, node.head, smooth=smooth)
    return [Term((_variable(by),)), Term((variable, _variable(by)))] if by else [Term((variable,))]


def _bare(node: Node) -> Node:
    is_wrapped = isinstance(node, Apply) and node.head == "I" and len(node.arguments) == 1
    return node.arguments[0] if isinstance(node, Apply) and is_wrapped else node


def parse_terms(node: Node) -> list[Term]:
    if node == Number(1):
        return [INTERCEPT]
    if not (isinstance(node, Apply) and node.head in (*_ARITHMETIC, ":", *BARS)):
        return [Term((_variable(node),))]
    if node.head == "+":
        return limited([term for argument in node.arguments for term in parse_terms(argument)])
    if node.head in BARS:
        refuse(node, "must be added to the formula on its own.")
    if node.head == "-" and (len(node.arguments) == 1 or node.arguments[1] == Number(1)):
        refuse(node, "is not a term. Remove it: the year means do not depend on the intercept.")
    left = parse_terms(node.arguments[0])
    if node.head == "^":
        return _power(left, node)
    right = parse_terms(node.arguments[1])
    if node.head == "-":
        return [term for term in left if term not in right]
    if node.head == "/":
        return limited(left + _crossed([Term(variables_of(left))], right))
    return limited((left + right if node.head == "*" else []) + _crossed(left, right))


def _crossed(left: list[Term], right: list[Term]) -> list[Term]:
    return limited([a.cross(b) for a, b in itertools.product(left, right)])


def _power(terms: list[Term], node: Apply) -> list[Term]:
    if len(terms) == 1:  # R would quietly read depth^2 as depth
        refuse(node, "is not a power in a formula. Write poly(x, 2) or I(x^2).")
    expanded = terms
    for _ in range(_size(node.arguments[1], node) - 1):
        expanded = limited(expanded + _crossed(expanded, terms))
    return expanded


def _size(node: Node, whole: Node) -> int:
    if not (isinstance(node, Number) and node.value in range(1, limits.BASIS_SIZE + 1)):
        refuse(whole, f"needs a whole number from 1 to {limits.BASIS_SIZE}.")
    return int(node.value)


def _variable(node: Node) -> Variable:
    head, arguments = (node.head, node.arguments) if isinstance(node, Apply) else ("", ())
    if head in ("factor", "as.factor"):
        if len(arguments) != 1 or not isinstance(arguments[0], Name):
            refuse(node, "needs one column.")
        return Variable(arguments[0], "factor")
    if head in _SIZE_ARGUMENTS:
        if len(arguments) != 2:
            refuse(node, f"needs a column and its {_SIZE_ARGUMENTS[head]}, as in {head}(depth, 3).")
        value, size = arguments
        if isinstance(size, Apply) and size.arguments[:1] == (Name(_SIZE_ARGUMENTS[head]),):
            size = size.arguments[-1] if size.head == "=" else size
        return Variable(_covariate(value), head, _size(size, node))
    if head in SMOOTHS:
        refuse(
            node, "must be added to the formula on its own. For a curve in each level, use `by`."
        )
    if head in ("ti", "t2"):
        refuse(node, "is not supported. Write te(x, y), which holds the main effects too.")
    if head == "offset":
        refuse(node, "is not written in the formula. Name the column as `effort`.")
    return Variable(_covariate(_bare(node)))


def _covariate(node: Node) -> Node:
    _check_arithmetic(node)
    if not syntax.names(node):
        refuse(node, "names no column.")
    return node


def _check_arithmetic(node: Node) -> None:
    if isinstance(node, syntax.Text):
        refuse(node, "is in quotes. Put backticks around a name with spaces.")
    if not isinstance(node, Apply):
        return
    if node.head in TRANSFORMS and len(node.arguments) != 1:
        refuse(node, "takes one argument.")
    if node.head not in (*TRANSFORMS, *_ARITHMETIC):
        known = (*TRANSFORMS, *_SIZE_ARGUMENTS, "factor")
        hint = suggest_spelling(node.head, [name for name in known if name != node.head])
        refuse(node, f"cannot stand here in a formula. {hint}")
    for argument in node.arguments:
        _check_arithmetic(argument)
