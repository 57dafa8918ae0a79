"""ICES DATRAS exchange files: hauls, lengths and ages, each kind of record under its header."""

import re
from dataclasses import replace

from fishidx.base.errors import DataError
from fishidx.tables.formats.encoding import TextFile
from fishidx.tables.formats.file import choose

_HEADER = rb'^ *"?Record_?(?:Type|Header)"? *[,;\t|].*'
_RECORD = rb'^ *"?(%s)"? *[,;\t|]'
_ANY_KIND = _RECORD % rb"[A-Za-z]{2}"


def is_exchange(file: TextFile) -> bool:
    start = file.read(4096)
    if re.search(_HEADER, start, re.I | re.M):
        return True
    if re.match(_RECORD % b"HH", start) and file.sheet in ("HH", "HL", "CA"):
        raise DataError(
            f"{file.name}: the records have no header, and their fields differ between versions of "
            "the format. Download the exchange file from DATRAS, which names them."
        )
    return False


def records(file: TextFile) -> list[TextFile]:
    """The blocks of the record type that `sheet` names. Joined downloads have several."""
    content = file.read()
    headers = list(re.finditer(_HEADER, content, re.I | re.M))
    if file.sheet is None and len({header[0].strip() for header in headers}) == 1:
        return [file]  # one table, whatever its first column is called
    ends = [*(header.start() for header in headers[1:]), len(content)]
    blocks = [(header.start(), end) for header, end in zip(headers, ends, strict=True)]
    pattern = re.compile(_ANY_KIND, re.M)
    kinds = [dict.fromkeys(pattern.findall(content, *block)) for block in blocks]
    names = list(dict.fromkeys(kind.decode() for record in kinds for kind in record))
    if not names:
        raise DataError(f"{file.name}: there are no records, such as HH, below its headers.")
    chosen = choose(file, "record type", names).encode()
    name = file.name if file.sheet is None else f"{file.name}, {file.sheet}"
    return [
        _block(replace(file, name=name), content, start, end, set(kind) - {chosen})
        for (start, end), kind in zip(blocks, kinds, strict=True)
        if chosen in kind
    ]


def _block(file: TextFile, content: bytes, start: int, end: int, others: set[bytes]) -> TextFile:
    """Records of the other kinds become empty lines, so that the rest keep their numbers."""
    block, above = content[start:end], content.count(b"\n", 0, start)
    if others:
        block = re.sub(_RECORD % b"|".join(others) + b".*", b"", block, flags=re.M)
    block = block.rstrip(b"\r\n")
    return replace(file, content=block + b"\n", lines=block.count(b"\n") + 1, above=above)
