"""R's objects, parsed by `rdata` with some additions. Nothing is evaluated."""

import re
import struct
from collections.abc import Iterator
from dataclasses import dataclass
from typing import Any

import numpy as np

from fishidx.base import limits

_LATIN1, _UTF8 = 1 << 2, 1 << 3  # marks on a string
_START = re.compile(rb"(RDX[23]\n)?X\n")
_STRING, _RAW = 9, 24
# Fitted models hold these, which `rdata` lacks. Each is stored just as one that it has: the unbound
# value and the base namespace as the global environment, and a package as a namespace.
_ALIKE = {252: 253, 250: 253, 248: 249}
# The types within compiled code: more code, a shared cell and a reference to it, and the cells of
# lists and calls, without attributes and with them.
_CODE, _SHARED, _REFERENCE, _CELLS = 21, 244, 243, {2: 1, 6: 1, 239: 2, 240: 2}
_HEADER = struct.Struct(">ii")  # the flags and the length


def parse_r(content: bytes) -> Any:
    from rdata.parser import parse_data  # only now, since it loads xarray, which is slow

    if start := _START.match(content):
        try:
            body = memoryview(content)[start.end() :]
            parser = _parser_class()(body, expand_altrep=False, altrep_constructor_dict={})
            parsed = parser.parse_all()
            parser.check_complete()
            return parsed
        except (ImportError, AttributeError, TypeError):
            pass  # a later `rdata` has changed its inner workings
    return parse_data(content, expand_altrep=False)


def _parser_class() -> Any:
    from rdata.parser import RObject
    from rdata.parser._parser import parse_r_object_info
    from rdata.parser._xdr import ParserXDR

    class Parser(ParserXDR):
        def parse_R_object(  # type: ignore[override]
            self, reference_list: Any = None, bytecode_rep_list: Any = None, info_int: Any = None
        ) -> RObject:
            with self.file.getbuffer() as view:
                kind = view[at := self.file.tell() + 3]
                view[at] = _ALIKE.get(kind, kind)
            if kind == _RAW:
                return self._raw(reference_list, None)
            return super().parse_R_object(reference_list)

        def _parse_bytecode(self, references: Any, _: Any = None) -> Any:  # type: ignore[override]
            """Passed over: `rdata` loses its place in a function that holds another."""
            self.parse_int()
            self._skip(_CODE, references)

        def _skip(self, kind: int, references: Any) -> None:
            if kind in (_SHARED, _REFERENCE):
                self.parse_int()
                if kind == _SHARED:
                    self._skip(self.parse_int(), references)
                return
            for _ in range(_CELLS.get(kind, 1)):  # a cell's attributes and tag, or a plain object
                self.parse_R_object(references)
            for _ in range(self.parse_int() if kind == _CODE else 2 * (kind in _CELLS)):
                self._skip(self.parse_int(), references)

        def _raw(self, *lists: Any) -> RObject:
            flags, length = _HEADER.unpack(self.file.read(_HEADER.size))
            info, value = parse_r_object_info(flags), self.file.read(length)
            return RObject(info, value, self.parse_R_object(*lists) if info.attributes else None)

        def _parse_vector_value(self, *lists: Any) -> list[RObject]:  # type: ignore[override]
            """Equal strings share one object."""
            values, strings, file = [], dict[tuple[bytes, bytes], RObject](), self.file
            for _ in range(self.parse_int()):
                header = file.read(_HEADER.size)
                if len(header) < _HEADER.size or header[3] != _STRING:
                    file.seek(-len(header), 1)
                    values.append(self.parse_R_object(*lists))
                    continue
                flags, length = _HEADER.unpack(header)
                key = header, file.read(max(length, 0))
                if key not in strings:
                    text = None if length < 0 else key[1]
                    strings[key] = RObject(parse_r_object_info(flags), text, None)
                values.append(strings[key])
            return values

    return Parser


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
