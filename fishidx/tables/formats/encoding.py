"""A text file as UTF-8, whatever it was saved in."""

import codecs
import io
import re
from dataclasses import dataclass

import numpy as np

from fishidx.base import limits
from fishidx.base.errors import DataError
from fishidx.base.messages import note
from fishidx.base.text import marked_encoding
from fishidx.tables.formats.file import File

_CHUNK = 1 << 22
# Western European text has single accents. Runs of them, or signs inside words, are another
# code page read wrongly.
_NOT_WESTERN = re.compile(r"[^\x00-\x7f]{4}|[A-Za-z][‚„†‡ˆ‰‹›¤¢£¥¦§¨¬¯±³¸¹¼½¾¿][a-z]")


@dataclass(frozen=True)
class TextFile(File):
    """A clean UTF-8 file stays on disk. Any other is held decoded, as its `content`."""

    lines: int = 0  # counted by line feeds, without those at the very end
    above: int = 0  # lines of the file before this text, where it is one block of several

    def head(self, most: int) -> list[str]:
        """The first lines, each of them whole. Fewer where they are long."""
        lines: list[bytes] = []
        with self.open() as file:
            while len(lines) < most and (len(lines) < 8 or file.tell() < 1 << 18):
                if not (line := file.readline(limits.LINE_BYTES + 1)):
                    break
                if len(line) > limits.LINE_BYTES:
                    raise DataError(
                        f"{self.name}, line {self.above + len(lines) + 1}: the line is longer than "
                        f"the limit of {limits.LINE_BYTES:,} bytes. Save only the columns in use."
                    )
                lines.append(line)
        return list(io.StringIO(b"".join(lines).decode("utf-8", errors="ignore"), newline=""))

    def tail(self, size: int) -> str:
        with self.open() as file:
            file.seek(max(file.seek(0, io.SEEK_END) - size, 0))
            return file.read().decode("utf-8", errors="ignore")


def open_text(file: File, encoding: str | None) -> TextFile:
    name = file.name
    if encoding in (None, "utf-8") and (lines := _clean_lines(file)) is not None:
        return TextFile(name, file.path, file.content, file.sheet, lines)
    text = _decode(file.read(), name, encoding).lstrip("\ufeff").rstrip("\x1a\0")
    if "\0" in text:
        raise DataError(f"{name}: this is not a text table. Save it as CSV, or set `encoding`.")
    text = re.sub(r"\r+\n|\r", "\n", text).rstrip("\n")
    return TextFile(name, file.path, text.encode("utf-8") + b"\n", file.sheet, text.count("\n") + 1)


def _clean_lines(file: File) -> int | None:
    """The number of lines, if the file is plain UTF-8 with ordinary line ends."""
    decoder = codecs.getincrementaldecoder("utf-8")()
    feeds, last = 0, b""
    with file.open() as stream:
        while chunk := stream.read(_CHUNK):
            odd_start = not last and (marked_encoding(chunk) or b"\n" not in chunk)
            if odd_start or b"\0" in chunk or chunk.endswith(b"\x1a") or b"\r\r" in chunk[:4096]:
                return None
            try:
                if not chunk.isascii() or decoder.getstate()[0]:
                    decoder.decode(chunk)
            except UnicodeDecodeError:
                return None
            feeds, last = feeds + _line_feeds(chunk), chunk
    if decoder.getstate()[0]:
        return None
    return feeds + 1 - last[len(last.rstrip(b"\r\n")) :].count(b"\n")


def _line_feeds(chunk: bytes) -> int:
    return int(np.count_nonzero(np.frombuffer(chunk, np.uint8) == 10))  # quicker than `count`


def _decode(content: bytes, name: str, declared: str | None) -> str:
    encoding = declared or marked_encoding(content)
    try:
        text = content.decode(encoding or "utf-8")
    except UnicodeDecodeError as error:
        if encoding is None:
            return _decode_legacy(content, name)
        line = content[: error.start].count(b"\n") + 1
        raise DataError(
            f"{name}, line {line}: the text is not {encoding}. Set the right `encoding`."
        ) from error
    if encoding and not declared:
        note(f"{name}: read as {encoding}.")
    return text


def _decode_legacy(content: bytes, name: str) -> str:
    """Windows-1252, unless that gives nonsense or the file is partly UTF-8."""
    text = content.decode("cp1252", errors="replace")
    odd = _NOT_WESTERN.search(text) or re.search("\ufffd|Ã[\xa0-\xbf]", text)
    if not odd or "\0" in text:
        note(f"{name}: not UTF-8, so read as Windows-1252. Set `encoding` if accents look wrong.")
        return text
    from charset_normalizer import from_bytes

    guess = from_bytes(content[:_CHUNK]).best()
    line = text[: odd.start()].count("\n") + 1
    raise DataError(
        f"{name}, line {line}: the encoding is neither UTF-8 nor Windows-1252. Save the file as "
        f"UTF-8, or set `encoding`{f' (perhaps {guess.encoding})' if guess else ''}."
    )
