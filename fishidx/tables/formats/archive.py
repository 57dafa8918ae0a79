"""Zip files and compressed files, unpacked in memory and only up to a limit."""

import bz2
import gzip
import io
import lzma
import re
import shutil
import zipfile
import zlib
from collections.abc import Callable, Iterator
from contextlib import contextmanager
from dataclasses import replace
from pathlib import PurePosixPath
from typing import Any

import pyarrow as pa

from fishidx.base import limits
from fishidx.base.errors import DataError
from fishidx.base.labels import natural_order
from fishidx.base.messages import note
from fishidx.base.text import listing, suggest
from fishidx.tables.formats.file import File, several_tables
from fishidx.tables.paths import is_document, is_hidden
from fishidx.tables.sheet import matches

ZIP_START = (b"PK\x03\x04", b"PK\x05\x06")
_COMPRESSIONS: dict[bytes, Callable[[Any], Any]] = {
    rb"\x1f\x8b": gzip.open,
    rb"BZh[1-9]1AY&SY": bz2.open,
    rb"\xfd7zXZ\x00": lzma.open,
    rb"\x28\xb5\x2f\xfd": lambda stream: pa.CompressedInputStream(stream, "zstd"),
}
_DAMAGE = (OSError, EOFError, zlib.error, lzma.LZMAError, zipfile.BadZipFile, UnicodeDecodeError)
_WORKBOOK_PARTS = {"xl/workbook.xml", "xl/workbook.bin", "[content_types].xml", "content.xml"}
_CHUNK = 1 << 22
_KEPT_UNMEASURED = 1 << 28
_MOST_LAYERS = 3


def unpack(file: File, layers: int = 0) -> list[File]:
    """The file as it is or, if it is packed, what `sheet` chooses of its content."""
    start = file.read(16)
    if openers := [opener for mark, opener in _COMPRESSIONS.items() if re.match(mark, start)]:
        inner = [replace(file, content=_decompress(file, openers[0]))]
    elif start.startswith(ZIP_START) and not _is_workbook(file):
        inner = _members(file)
    else:
        return [file]
    if layers == _MOST_LAYERS:
        raise DataError(f"{file.name}: archives lie within archives here. Unpack the table.")
    files: list[File] = []
    for member in inner:
        files += unpack(member, layers + 1)
        check_size(file, sum(len(each.content or b"") for each in files))
    return files


def check_size(file: File, size: int) -> None:
    if size > limits.UNPACKED_BYTES:
        raise DataError(
            f"{file.name}: it unpacks to more than the limit of {limits.UNPACKED_BYTES:,} bytes. "
            "If the table is that large, save it as plain CSV or as Parquet."
        )


def _decompress(file: File, opener: Callable[[Any], Any]) -> bytes:
    """The size is not stated, so a large file is measured before it is held in memory."""
    kept, size = io.BytesIO(), 0
    try:
        with file.open() as packed, opener(packed) as stream:
            while chunk := stream.read(_CHUNK):
                check_size(file, size := size + len(chunk))
                if size <= _KEPT_UNMEASURED:
                    kept.write(chunk)
        if size <= _KEPT_UNMEASURED:
            return kept.getvalue()
        kept.close()
        with file.open() as packed, opener(packed) as stream:
            return stream.read(size)
    except _DAMAGE as error:
        raise DataError(
            f"{file.name}: the compressed file is damaged or cut short. Copy it again."
        ) from error


@contextmanager
def open_zip(file: File) -> Iterator[zipfile.ZipFile]:
    with file.open() as stream:
        try:
            with zipfile.ZipFile(stream) as archive:
                yield archive
        except _DAMAGE as error:
            raise DataError(
                f"{file.name}: the zip file or workbook is damaged or cut short. Copy it again."
            ) from error
        except RuntimeError as error:  # which NotImplementedError is too
            raise DataError(
                f"{file.name}: the zip file has a password, or a kind of compression that cannot "
                "be read. Unpack it, and give the table itself."
            ) from error


def _is_workbook(file: File) -> bool:
    with open_zip(file) as archive:
        return not _WORKBOOK_PARTS.isdisjoint(map(str.lower, archive.namelist()))


def _members(file: File) -> list[File]:
    with open_zip(file) as archive:
        entries = [(member.filename.replace("\\", "/"), member) for member in archive.infolist()]
        entries = [e for e in entries if e[0][-1:] != "/" and not is_hidden(PurePosixPath(e[0]))]
        members = dict(entries)
        if len(members) < len(entries):
            raise DataError(f"{file.name}: two members have the same name. Make the zip file anew.")
        names, sheet = _choose(file, sorted(members, key=natural_order))
        check_size(file, sum(members[name].file_size for name in names))
        return [
            File(f"{file.name}/{name}", PurePosixPath(name), _read(archive, members[name]), sheet)
            for name in names
        ]


def _read(archive: zipfile.ZipFile, member: zipfile.ZipInfo) -> bytes:
    """In pieces, so that a member which understates its size costs no memory."""
    content = io.BytesIO()
    with archive.open(member) as stream:
        shutil.copyfileobj(stream, content, _CHUNK)
    return content.getvalue()


def _choose(file: File, names: list[str]) -> tuple[list[str], str | None]:
    """The members to read, and what is left of `sheet` for a table within them."""
    tables = [name for name in names if not is_document(PurePosixPath(name))]
    if file.sheet is not None:
        member, _, rest = file.sheet.rpartition("/")
        for pattern, sheet in ((file.sheet, None), (member, rest)):
            if members := _named(file, pattern, tables if "*" in pattern else names):
                return members, sheet
        if len(tables) != 1:
            hint = suggest(file.sheet, tables)
            raise DataError(f"{file.name}: there is no member `{file.sheet}`. {hint}")
    if not tables:
        raise DataError(
            f"{file.name}: the zip file holds no table, only: {listing(names) or 'nothing'}. "
            "If one of its members is a table, name it with `sheet`."
        )
    if len(tables) > 1:
        in_parts = all(re.search(r"(=|part-).*\.parquet$", name) for name in tables)
        raise several_tables(file, "member", tables, "'*.parquet'" if in_parts else tables[0])
    if len(names) > 1:
        note(f"{file.name}: read {tables[0]}, its only table.")
    return tables, file.sheet


def _named(file: File, pattern: str, names: list[str]) -> list[str]:
    """By the whole name, else without its folders, else without its ending too."""
    if pattern in names:
        return [pattern]
    paths = list(map(PurePosixPath, names))
    for forms in (names, [path.name for path in paths], [path.stem for path in paths]):
        members = [name for name, form in zip(names, forms, strict=True) if matches(form, pattern)]
        if len(members) > 1 and "*" not in pattern:
            raise several_tables(file, "member", members, members[0])
        if members:
            return members
    return []
