"""`rdata`'s parser of R's usual format, made quicker on text and able to pass over more objects."""

import re
import struct
from typing import Any

from rdata.parser import RObject, parse_data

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
    if start := _START.match(content):
        try:
            parser = _parser_class()(
                memoryview(content)[start.end() :], expand_altrep=False, altrep_constructor_dict={}
            )
            parsed = parser.parse_all()
            parser.check_complete()
            return parsed
        except (ImportError, AttributeError, TypeError):
            pass  # a later `rdata` has changed its inner workings
    return parse_data(content, expand_altrep=False)


def _parser_class() -> Any:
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
