"""The vectors and attributes of R's objects, as `rdata` parses them. Nothing is evaluated."""

from collections.abc import Iterator
from dataclasses import dataclass
from typing import Any

import numpy as np

from fishidx.base import limits

_LATIN1, _UTF8 = 1 << 2, 1 << 3  # marks on a string


class Unreadable(Exception):
    """What an object is, where that is nothing a table can hold."""


def kind_of(node: Any) -> str:
    return node.info.type.name


def pairs(node: Any) -> Iterator[tuple[Any, Any]]:
    """The tags and values of a pairlist: a workspace, or an object's attributes."""
    while node is not None and kind_of(node) == "LIST":
        yield node.tag and (node.tag.referenced_object or node.tag).value, node.value[0]
        node = node.value[1]


def attributes(node: Any) -> dict[str, Any]:
    attribute_node = node.value[2] if kind_of(node) == "ALTREP" else node.attributes
    return {tag.value.decode("latin-1"): value for tag, value in pairs(attribute_node)}


@dataclass
class Vectors:
    """Reads the vectors of one file. Text without a mark is in the `native` encoding."""

    native: str
    declared: bool  # by the user, so that there is no falling back
    guessed: bool = False  # whether some text was not native, and was read as Windows-1252

    def text(self, node: Any) -> str | None:
        if node.value is None:
            return None
        marks = node.info.gp
        encoding = "cp1252" if marks & _LATIN1 else "utf-8" if marks & _UTF8 else self.native
        try:
            return node.value.decode(encoding)
        except UnicodeDecodeError:
            if self.declared and not marks & (_LATIN1 | _UTF8):
                raise Unreadable(f"text that is not {encoding}, as `encoding` says") from None
            self.guessed = True
            return node.value.decode("cp1252", errors="backslashreplace")

    def values(self, node: Any) -> Any:
        """Numbers as an array, masked where integers are NA; text or elements as a list."""
        if node is None:
            return []
        if (kind := kind_of(node)) == "ALTREP":
            return self._expanded(*node.value[:2])
        if kind == "STR":
            return [self.text(child) for child in node.value]
        if kind in ("LGL", "INT", "REAL", "VEC"):
            return node.value
        raise Unreadable("something other than numbers, text or dates")

    def _expanded(self, about: Any, state: Any) -> Any:
        """R's compact forms. `rdata` would lose the NAs of one and the end of another."""
        symbol = about.value[0]
        form = (symbol.referenced_object or symbol).value.value.decode("latin-1")
        if form.startswith("wrap_"):
            return self.values(state.value[0])
        if form in ("compact_intseq", "compact_realseq"):
            n, first, step = state.value
            if n > limits.R_ROWS:
                raise Unreadable(f"more than the limit of {limits.R_ROWS:,} rows")
            return int(first) + int(step) * np.arange(int(n))
        if form == "deferred_string":  # as.character() of numbers
            numbers = np.ma.masked_invalid(self.values(state.value[0]).astype(float)).tolist()
            return [None if number is None else f"{number:.15g}" for number in numbers]
        raise Unreadable(f"a vector in a package's own form ({form})")
