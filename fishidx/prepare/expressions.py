"""Evaluate the expressions of `keep`, `derive` and `amount`, by walking their tree."""

import functools
import re
from collections.abc import Callable
from typing import Any, NoReturn, TypeAlias

import numpy as np
import pandas as pd

from fishidx.base import syntax
from fishidx.base.arrays import Floats, Mask
from fishidx.base.errors import SpecError
from fishidx.base.labels import codes_of, find_labels, is_numeric, label_keys, label_of
from fishidx.base.messages import warn
from fishidx.base.syntax import Apply, Name, Node, Number, Text
from fishidx.base.text import shorten, suggest, suggest_spelling
from fishidx.models.matrices.bases import OPERATORS
from fishidx.models.variables import TRANSFORMS
from fishidx.tables.columns import stack
from fishidx.tables.dates import date_part
from fishidx.tables.table import Table

Value: TypeAlias = Any  # numbers, truth values, or labels as a categorical Series

_ARITHMETIC = {**OPERATORS, "//": np.floor_divide, "%": np.mod}
_ORDER = {"<": np.less, "<=": np.less_equal, ">": np.greater, ">=": np.greater_equal}
_MATH = {name: getattr(np, name) for name in (*TRANSFORMS, "floor", "ceil")}
_DATE_PARTS = ("year", "month", "day", "day_of_year")
_HINTS = {"=": "Write `==` to compare.", "[]": "A list follows `in`."}
_HINTS |= dict.fromkeys(("|", "||"), "Write `or`.")
_TRUTHS = {"true": 1, "t": 1, "yes": 1, "y": 1, "1": 1, "false": 0, "f": 0, "no": 0, "n": 0, "0": 0}
# Each function with the least and the most arguments that it takes.
FUNCTIONS = {
    **dict.fromkeys((*_MATH, *_DATE_PARTS, "is_missing", "number"), (1, 1)),
    **dict.fromkeys(("min", "max", "coalesce", "concat"), (2, 100)),
    "round": (1, 2),
    "if_else": (3, 3),
    "missing": (0, 0),
}


def condition(source: str, table: Table) -> Mask:
    with np.errstate(all="ignore"):
        return _Evaluator(table).truth(syntax.parse(source))


def column_from(source: str, table: Table) -> pd.Series:
    tree = syntax.parse(source)
    with np.errstate(all="ignore"):
        column = _as_column(_Evaluator(table).value(tree))
    if is_numeric(column) and "missing(" not in source:
        undefined = column.isna().to_numpy(copy=True)
        for name in syntax.names(tree):
            undefined &= table.column(name).notna().to_numpy()
        if undefined.any():
            warn(f"`{shorten(source)}` is undefined in {table.describe(undefined)}, so missing.")
    return column


def _as_column(value: Value) -> pd.Series:
    if isinstance(value, pd.Series):
        return value.reset_index(drop=True)
    if value.dtype == bool:
        return pd.Series(pd.Categorical.from_codes(value.astype(np.int8), ["false", "true"]))
    return pd.Series(value)


def _fail(node: Node, problem: str) -> NoReturn:
    raise SpecError(f"`{shorten(syntax.show(node))}` {problem}")


def _literal(node: Node) -> str | None:
    if isinstance(node, Apply) and node.head == "-" and len(node.arguments) == 1:
        inner = node.arguments[0]
        return label_of(-inner.value) if isinstance(inner, Number) else None
    return label_of(node.value) if isinstance(node, Number | Text) else None


def _is_date(node: Node) -> bool:
    return isinstance(node, Text) and bool(re.fullmatch(r"\d{4}-\d\d-\d\d", node.value))


class _Evaluator:
    def __init__(self, table: Table) -> None:
        self.table = table

    def value(self, node: Node) -> Value:
        if isinstance(node, Number):
            return np.full(len(self.table), node.value)
        if isinstance(node, Text):
            codes = np.zeros(len(self.table), np.int8)
            return pd.Series(pd.Categorical.from_codes(codes, [node.value]))
        if isinstance(node, Name):
            column = self.table.column(node.value)
            return column.to_numpy() if is_numeric(column) else column
        if node.head in ("and", "or", "not"):
            truths = [self.truth(argument) for argument in node.arguments]
            return getattr(np, f"logical_{node.head}")(*truths)
        if node.head in syntax.COMPARISONS:
            return self.compare(node)
        if node.head in _ARITHMETIC:
            return _ARITHMETIC[node.head](*[0.0, *map(self.number, node.arguments)][-2:])
        return self.call(node)

    def number(self, node: Node, measured: bool = True) -> Floats:
        if isinstance(node, Name):
            return (self.table.measurements if measured else self.table.numbers)(node.value)
        if isinstance(value := self.value(node), pd.Series):
            _fail(node, "is text where a number is needed. A column's name goes in backticks.")
        return value.astype(float)

    def truth(self, node: Node) -> Mask:
        value = self.value(node)
        if not isinstance(value, pd.Series) and value.dtype == bool:
            return value
        codes, labels = codes_of(_as_column(value))
        meanings = [_TRUTHS.get(label_of(label).casefold()) for label in labels]
        if None in meanings or not isinstance(node, Name):
            _fail(node, "is not a condition. Compare it with something, as in `hours > 0`.")
        return np.array([*meanings, 0], dtype=bool)[codes]

    def days(self, node: Node) -> Floats:
        if isinstance(node, Name):
            return self.table.dates(node.value)
        try:
            day = np.datetime64(node.value if isinstance(node, Text) and _is_date(node) else "?")
        except ValueError:
            _fail(node, "is not a column of dates, or a date such as '2025-06-03'.")
        return np.full(len(self.table), day)

    def compare(self, node: Apply) -> Mask:
        left, right = node.arguments
        if node.head in _ORDER:
            read: Callable[[Node], Floats] = functools.partial(self.number, measured=False)
            read = self.days if _is_date(left) or _is_date(right) else read
            return _ORDER[node.head](read(left), read(right))
        listed = isinstance(right, Apply) and right.head == "[]"
        if listed and node.head in ("==", "!="):
            _fail(node, "compares with a list. Write `in` or `not in`.")
        if not listed and node.head.endswith("in") and _literal(right) is None:
            _fail(node, "needs a list after `in`, as in mode in ['CB', 'PB'].")
        options = right.arguments if isinstance(right, Apply) and listed else (right,)
        if _literal(left) is not None and not listed:
            left, options = right, (left,)
        equal, known = self.equal(left, options)
        return known & (equal if node.head in ("==", "in") else ~equal)

    def equal(self, left: Node, options: tuple[Node, ...]) -> tuple[Mask, Mask]:
        """Where the left side is one of the options, and where that can be told."""
        if options and all(map(_is_date, options)):
            days = self.days(left)
            return np.any([days == self.days(day) for day in options], axis=0), ~np.isnat(days)
        column = _as_column(self.value(left))
        known = column.notna().to_numpy()
        literals = [text for text in map(_literal, options) if text is not None]
        equal = self.among(left, column, literals)
        for option in (option for option in options if _literal(option) is None):
            other = _as_column(self.value(option))
            known = known & other.notna().to_numpy()
            equal |= _same(column, other)
        return equal, known

    def among(self, node: Node, column: pd.Series, literals: list[str]) -> Mask:
        codes, labels = codes_of(column)
        at = find_labels(literals, labels)
        for literal, position in zip(literals, at, strict=True):
            if position < 0 and not (is_numeric(column) and re.fullmatch(r"[-+.e\d]+", literal)):
                hint = suggest(literal, map(label_of, labels[:1000]))
                warn(f"`{syntax.show(node)}` is never {shorten(literal)!r}. {hint}")
        return np.isin(codes, at[at >= 0])

    def call(self, node: Apply) -> Value:
        name, arguments = node.head, node.arguments
        if name not in FUNCTIONS:
            hint = _HINTS.get(name) or suggest_spelling(name, FUNCTIONS)
            _fail(node, f"cannot stand in an expression. {hint}")
        if not FUNCTIONS[name][0] <= len(arguments) <= FUNCTIONS[name][1]:
            _fail(node, f"has the wrong number of arguments: `{name}` takes {FUNCTIONS[name][0]}.")
        if name in _MATH:
            return _MATH[name](self.number(arguments[0]))
        if name in _DATE_PARTS:
            return date_part(self.days(arguments[0]), name)
        return getattr(self, f"call_{name}")(*arguments)

    def call_number(self, node: Node) -> Floats:
        return self.number(node)

    def call_missing(self) -> Floats:
        return np.full(len(self.table), np.nan)

    def call_is_missing(self, node: Node) -> Mask:
        return _as_column(self.value(node)).isna().to_numpy()

    def call_min(self, *nodes: Node) -> Floats:
        return np.min([self.number(node) for node in nodes], axis=0)

    def call_max(self, *nodes: Node) -> Floats:
        return np.max([self.number(node) for node in nodes], axis=0)

    def call_round(self, node: Node, digits: Node | None = None) -> Floats:
        unit = 10.0 ** np.round(self.number(digits)) if digits else 1.0
        return np.round(self.number(node) * unit) / unit

    def call_if_else(self, test: Node, yes: Node, no: Node) -> Value:
        return _choose(self.truth(test), self.value(yes), self.value(no))

    def call_coalesce(self, first: Node, *others: Node) -> Value:
        value = self.value(first)
        for other in others:
            value = _choose(_as_column(value).notna().to_numpy(), value, self.value(other))
        return value

    def call_concat(self, *nodes: Node) -> pd.Series:
        texts = [_texts(_as_column(self.value(node))) for node in nodes]
        return texts[0].str.cat(texts[1:]).astype("category")


def _texts(column: pd.Series) -> pd.Series:
    codes, values = codes_of(column)
    return pd.Series(np.array([*map(label_of, values), None], dtype=object)[codes], dtype="string")


def _same(a: pd.Series, b: pd.Series) -> Mask:
    if is_numeric(a) and is_numeric(b):
        return a.to_numpy() == b.to_numpy()
    codes, values = codes_of(stack([a, b]))
    keys = np.append(pd.factorize(label_keys(map(label_of, values)))[0], -1)[codes]
    return keys[: len(a)] == keys[len(a) :]


def _choose(test: Mask, yes: Value, no: Value) -> Value:
    if not (isinstance(yes, pd.Series) or isinstance(no, pd.Series)):
        return np.where(test, yes, no)
    rows = np.arange(len(test))
    return stack([_as_column(yes), _as_column(no)]).iloc[np.where(test, rows, rows + len(test))]
