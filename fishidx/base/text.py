"""Small helpers for text: the phrases that messages share, names and encodings."""

import codecs
import difflib
import json
import math
import re
from collections.abc import Iterable, Sequence


def plural(n: float, noun: str) -> str:
    """`3 trips`, `1 trip`."""
    ending = "" if n == 1 or noun.endswith("s") else "s"
    return f"{int(n):,} {noun}{ending}"


def listing(items: Iterable[object], most: int = 8) -> str:
    """The first few items, and how many more there are."""
    words = [shorten(str(item)) for item in items]
    rest = f" and {len(words) - most:,} more" if len(words) > most else ""
    return ", ".join(words[:most]) + rest


def ticked(names: Iterable[object], most: int = 8) -> str:
    """A listing of names, each in backticks."""
    return listing((f"`{name}`" for name in names), most)


def shorten(text: str, most: int = 80) -> str:
    return text if len(text) <= most else text[: most - 3] + "..."


def suggest(word: str, options: Iterable[object]) -> str:
    """A sentence that offers the nearest option or, failing that, lists them."""
    names = {str(option).casefold(): str(option) for option in options}
    nearest = difflib.get_close_matches(word.casefold()[:100], list(names), n=1)
    if nearest:
        return f"Did you mean `{names[nearest[0]]}`?"
    return f"Choose from {ticked(names.values(), 25)}." if names else ""


def suggest_spelling(word: str, options: Iterable[str]) -> str:
    """As `suggest`, for choices among which a near one is another model. It mends typos alone."""
    options, words = list(options), len(re.split(r"[-_ ]", word))
    alike = [option for option in options if len(re.split(r"[-_ ]", option)) == words]
    nearest = difflib.get_close_matches(word.casefold()[:100], alike, n=1, cutoff=0.8)
    if nearest and (len(word) > 4 or nearest[0] == word.casefold()):
        return f"Did you mean `{nearest[0]}`?"
    return f"Choose from {ticked(options, 40)}."


def in_yaml(name: str) -> str:
    """A name as it must be written within braces in a spec."""
    is_plain = name.isidentifier() and name.casefold() not in ("null", "true", "false")
    return name if is_plain else json.dumps(name, ensure_ascii=False)


def name_key(name: str) -> str:
    """Column names are the same when only letter case, spaces or underscores differ."""
    return "".join(name.casefold().replace("_", " ").split())


def marked_encoding(start: bytes) -> str | None:
    """The encoding that a file's first bytes give away: a byte-order mark, or UTF-16's zeros."""
    if start.startswith((codecs.BOM_UTF32_LE, codecs.BOM_UTF32_BE)):
        return "utf-32"
    if start.startswith((codecs.BOM_UTF16_LE, codecs.BOM_UTF16_BE)):
        return "utf-16"
    if start.startswith(codecs.BOM_UTF8):
        return "utf-8-sig"
    head = start[:200]
    for name, half in (("utf-16-le", head[1::2]), ("utf-16-be", head[0::2])):
        if half and half.count(0) > 0.8 * len(half):
            return name
    return None


def format_column(name: str, values: Sequence[object]) -> list[str]:
    """A table's column for reading: equal decimals, about four digits, and blanks for missing."""
    sizes = sorted(abs(v) for v in values if isinstance(v, float) and 0 < abs(v) < math.inf)
    typical = max(sizes[len(sizes) // 2], sizes[-1] / 1000) if sizes else 1000
    decimals = max(3 - max(math.floor(math.log10(typical)), 0 if typical >= 0.1 else -99), 0)
    decimals = 0 if all(size.is_integer() for size in sizes) else decimals
    is_p = name in ("p", "p_f", "p_chi_square", "tau_p")
    return [_format_value(value, 4 if is_p else decimals, is_p) for value in values]


def _format_value(value: object, decimals: int, is_p: bool) -> str:
    if not isinstance(value, str) and str(value) in ("None", "nan", "<NA>"):
        return ""
    if isinstance(value, bool):
        return "yes" if value else "no"
    if not isinstance(value, float):
        return str(value)
    if is_p and value < 1e-4:
        return "<0.0001"
    return f"{value:z.{decimals}f}" if decimals <= 8 and abs(value) < 1e12 else f"{value:.3e}"
