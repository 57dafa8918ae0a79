"""SAS data sets and transport files."""

import io
import re
from dataclasses import replace
from typing import Any

import pandas as pd

from fishidx.base.errors import DataError
from fishidx.base.messages import note
from fishidx.spec.settings.sources import Source
from fishidx.tables.formats.file import File, choose
from fishidx.tables.formats.typed import read_frame
from fishidx.tables.sheet import RequiredColumns, Sheet

_TRANSPORT, _CPORT = b"HEADER RECORD*******LIB", b"**COMPRESSED**"
SAS_START = (_TRANSPORT, _CPORT, b"\0" * 12 + b"\xc2\xea\x81\x60")
_RECORD = 80  # bytes, in a transport file
_MEMBER = re.compile(rb"HEADER RECORD\*{7}MEMB(ER|V8)  HEADER RECORD!{7}")
_BYTES = "ISO-8859-1"  # in which every byte is a character, so that it can be decoded later


def read_sas(file: File, source: Source, required: RequiredColumns) -> list[Sheet]:
    # pandas has a reader too, but it turns the zeros of a transport file into 5e-79.
    import pyreadstat

    content = file.read()
    if content.startswith(_CPORT):
        raise DataError(
            f"{file.name}: only SAS can read what PROC CPORT writes. Save the table as a data set, "
            "with the XPORT engine, or as CSV."
        )
    read: Any = pyreadstat.read_sas7bdat
    if is_library := content.startswith(_TRANSPORT):
        read, content = pyreadstat.read_xport, _member(file, content)
    try:
        frame = _frame(read, content, source.encoding, file.name)
    except (pyreadstat.ReadstatError, pyreadstat.PyreadstatError, OverflowError) as error:
        raise DataError(
            f"{file.name}: cannot read it as a SAS file ({error}). Set `encoding`, or export it as "
            "CSV."
        ) from error
    return [replace(read_frame(frame, file.name, required), chosen=is_library)]


def _member(file: File, content: bytes) -> bytes:
    """A library of one data set. pyreadstat would take any further ones for rows of the first."""
    starts = [match for match in _MEMBER.finditer(content) if not match.start() % _RECORD]
    if not starts or len(content) % _RECORD:
        raise DataError(f"{file.name}: the SAS file is damaged or cut short. Copy it again.")
    members = {}
    for begin, end in zip(starts, [*(start.start() for start in starts[1:]), None], strict=True):
        at = begin.start() + 2 * _RECORD + 8
        name = content[at : at + (8 if begin[1] == b"ER" else 32)].decode(_BYTES).strip(" \0")
        members[name] = slice(begin.start(), end)
    return content[: starts[0].start()] + content[members[choose(file, "data set", list(members))]]


def _frame(read: Any, content: bytes, encoding: str | None, name: str) -> pd.DataFrame:
    if encoding is None:
        try:
            return read(io.BytesIO(content))[0]
        except UnicodeDecodeError:
            note(
                f"{name}: not UTF-8, so read as Windows-1252. Set `encoding` if accents look wrong."
            )
    # Decoded here, since the library knows encodings by other names than Python does.
    frame = read(io.BytesIO(content), encoding=_BYTES)[0]

    def decode(value: object) -> object:
        if not isinstance(value, str) or value.isascii():
            return value
        try:
            return value.encode(_BYTES).decode(encoding or "cp1252")
        except UnicodeError as error:
            raise DataError(
                f"{name}: the text {value.encode(_BYTES)!r} is not {encoding or 'UTF-8'}. Set the "
                "right `encoding`."
            ) from error

    texts = {key: column.map(decode) for key, column in frame.items() if column.dtype.kind == "O"}
    return frame.assign(**texts).rename(columns=decode)
