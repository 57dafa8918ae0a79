"""The parser of expressions and formulas. It builds a tree of plain data and runs nothing."""

import re
from collections.abc import Iterator
from dataclasses import dataclass
from typing import NoReturn, TypeAlias

from fishidx.base import limits
from fishidx.base.errors import SpecError
from fishidx.base.text import shorten


@dataclass(frozen=True)
class Number:
    value: float


@dataclass(frozen=True)
class Text:
    value: str


@dataclass(frozen=True)
class Name:
    value: str


@dataclass(frozen=True)
class Apply:
    """An operator, a function, or `[]` for a list."""

    head: str
    arguments: tuple["Node", ...]


Node: TypeAlias = Number | Text | Name | Apply

_TOKEN = re.compile(
    r"""\s*(?:
      (?P<number>(?:[0-9]+\.?[0-9]*|\.[0-9]+)(?:[eE][-+]?[0-9]+)?)
    | (?P<operator>not\s+in\b|(?:and|or|not|in)(?![\w.])|\*\*|//|\|\||[<>=!]=|[-+*/%^<>=|:()\[\],])
    | (?P<name>[^\W\d][\w.]*)
    | `(?P<quoted>[^`]+)`
    | '(?P<text>[^']*)' | "(?P<double>[^"]*)"
    )""",
    re.VERBOSE,
)
COMPARISONS = ("==", "!=", "<", "<=", ">", ">=", "in", "not in")
_POWER = {"=": 1, "|": 2, "||": 2, "or": 3, "and": 4, **dict.fromkeys(COMPARISONS, 6)}
_POWER |= {"+": 7, "-": 7, "*": 8, "/": 8, "//": 8, "%": 8, ":": 9, "^": 11}
_PREFIX_POWER = {"not": 5, "-": 10, "+": 10}
_HINTS = {
    "&": "Write `and`.",
    "!": "Write `not`.",
    "~": "Give only the right-hand side of the formula.",
    **dict.fromkeys("'\"`", "The quote is not closed."),
}


def parse(source: str) -> Node:
    parser = _Parser(source)
    tree = parser.expression(0)
    if parser.token != ("end", ""):
        parser.unexpected()
    return tree


def names(node: Node) -> list[str]:
    """The columns that a tree reads, in order."""
    if isinstance(node, Apply):
        arguments = node.arguments[1:] if node.head == "=" else node.arguments
        return list(dict.fromkeys(name for argument in arguments for name in names(argument)))
    return [node.value] if isinstance(node, Name) else []


def show(node: Node, outer: int = 0) -> str:
    """A tree as text, in one standard spelling."""
    if isinstance(node, Number):
        return f"{node.value:.15g}"
    if not isinstance(node, Apply):
        return node.value if isinstance(node, Name) else repr(node.value)
    power = (_POWER if len(node.arguments) == 2 else _PREFIX_POWER).get(node.head)
    if power is None:
        return f"{node.head}({', '.join(show(argument) for argument in node.arguments)})"
    right = show(node.arguments[-1], power + 1)
    left = f"{show(node.arguments[0], power)} " if len(node.arguments) == 2 else ""
    text = f"{left}{node.head}{' ' if left else ''}{right}"
    return f"({text})" if power < outer else text


def _depth(node: Node) -> int:
    return 1 + max(map(_depth, node.arguments), default=0) if isinstance(node, Apply) else 0


class _Parser:
    """Precedence climbing over one token of look-ahead."""

    def __init__(self, source: str) -> None:
        self.source = source.strip()
        self.depth = 0
        self.tokens = self._scan()
        self.token = next(self.tokens)

    def _scan(self) -> Iterator[tuple[str, str]]:
        position = 0
        while position < len(self.source):
            match = _TOKEN.match(self.source, position)
            if not match or not match.lastgroup:
                sign = self.source[position:].lstrip()[:1]
                self.fail(f"{sign!r} is not allowed here. {_HINTS.get(sign, '')}".strip())
            kind, value = match.lastgroup, match[match.lastgroup]
            if kind == "operator":
                value = " ".join(value.split()).replace("**", "^")
            position = match.end()
            yield kind, value
        while True:
            yield "end", ""

    def fail(self, problem: str) -> NoReturn:
        raise SpecError(f"cannot read {shorten(self.source)!r}: {problem}")

    def unexpected(self) -> NoReturn:
        kind, value = self.token
        if kind == "end":
            self.fail("it ends too soon. Look for a missing value or bracket.")
        hint = "" if kind == "operator" else " Put backticks around a name with spaces."
        self.fail(f"{shorten(value)!r} is not expected here.{hint}")

    def too_deep(self) -> NoReturn:
        self.fail(f"it is more than {limits.EXPRESSION_DEPTH} operations deep. Split it up.")

    def take(self) -> tuple[str, str]:
        token, self.token = self.token, next(self.tokens)
        return token

    def accept(self, operator: str) -> bool:
        return self.token == ("operator", operator) and bool(self.take())

    def expression(self, weakest: int) -> Node:
        self.depth += 1
        if self.depth > limits.EXPRESSION_DEPTH:
            self.too_deep()
        left = self.operand()
        compared: Node | None = None
        while self.token[0] == "operator" and _POWER.get(self.token[1], 0) > weakest:
            head = self.take()[1]
            right = self.expression(_POWER[head] - (head == "^"))
            if head in COMPARISONS and compared is not None:  # 10 < depth <= 50
                left = Apply("and", (left, Apply(head, (compared, right))))
            else:
                left = Apply(head, (left, right))
            compared = right if head in COMPARISONS else None
            if _depth(left) > limits.EXPRESSION_DEPTH:
                self.too_deep()
        self.depth -= 1
        return left

    def operand(self) -> Node:
        kind, value = self.token
        if kind == "end" or (kind == "operator" and value not in ("(", "[", *_PREFIX_POWER)):
            self.unexpected()
        self.take()
        if kind == "number":
            return Number(float(value))
        if kind in ("text", "double"):
            return Text(value)
        if kind == "name" and self.accept("("):
            return Apply(value, self.items(")"))
        if kind != "operator":
            return Name(value)
        if value in _PREFIX_POWER:
            return Apply(value, (self.expression(_PREFIX_POWER[value]),))
        items = self.items(")" if value == "(" else "]")
        return items[0] if value == "(" and len(items) == 1 else Apply("[]", items)

    def items(self, closing: str) -> tuple[Node, ...]:
        items = []
        while not self.accept(closing):
            items.append(self.expression(0))
            if not self.accept(",") and self.token != ("operator", closing):
                self.unexpected()
        return tuple(items)
