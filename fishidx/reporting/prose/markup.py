"""The little markup that sentences have, and users' text made fit to show."""

import re
from collections.abc import Iterable

_CODE = re.compile(r"`` (.+?) ``|`([^`]*)`", re.S)
# What XML forbids, what shows as nothing, and what would turn the text after it round.
_HIDDEN = re.compile(
    r"[\x00-\x08\x0b\x0c\x0e-\x1f\x7f-\x9f\u202a-\u202e\u2066-\u2069\ud800-\udfff\ufffe\uffff]"
)


def visible(text: str) -> str:
    """On one line, with each control character spelled out, as `\\x07`."""
    return _HIDDEN.sub(lambda match: ascii(match[0])[1:-1], re.sub(r"[\t\r\n]+", " ", text))


def code(text: object) -> str:
    """A name or an expression in a sentence. It may have backticks of its own."""
    return f"`` {text} ``" if "`" in str(text) else f"`{text}`"


def spans(text: str) -> list[tuple[str, bool]]:
    """The pieces of a sentence, each with whether it is code."""
    return [(piece, bool(i % 3)) for i, piece in enumerate(_CODE.split(text)) if piece]


def signed(percent: float, decimals: int = 1) -> str:
    """With a true minus, since a line may break after a hyphen."""
    return f"{percent:+z.{decimals}f}%".replace("-", "−")


def joined(items: Iterable[object], word: str = "and") -> str:
    """`a, b and c`, with none left out."""
    *first, last = [str(item) for item in items] or [""]
    return f"{', '.join(first)} {word} {last}" if first else last


def codes(names: Iterable[object], word: str = "and") -> str:
    return joined(map(code, names), word)
