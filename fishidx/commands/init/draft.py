"""The text of a starter spec, with the questions that it leaves open."""

import json
import re
import textwrap
from dataclasses import dataclass, field
from typing import Any

from fishidx.base.text import listing
from fishidx.spec.load import PLACEHOLDER


@dataclass(frozen=True)
class Guess:
    """`choice` is None where the table does not decide."""

    choice: str | None
    options: list[str]
    doubt: str = ""  # why the likeliest option was not chosen


def as_value(value: Any) -> str:
    """As YAML on one line."""
    if isinstance(value, list):
        return f"[{', '.join(map(as_value, value))}]"
    if isinstance(value, dict):
        return f"{{{', '.join(f'{as_value(k)}: {as_value(v)}' for k, v in value.items())}}}"
    text = str(value)
    plain = re.fullmatch(r"-?[\w/.]([\w ./()+>=-]*[\w)])?", text) and text.casefold() != "null"
    if plain and text.isascii():
        return text
    return json.dumps(text, ensure_ascii=not text.isprintable())


def as_ascii(spec: str) -> str:
    """With YAML's escapes. Text that is not ASCII stands in double quotes, or in a comment."""

    def escape(match: re.Match[str]) -> str:
        code = ord(match[0])
        return f"\\u{code:04x}" if code <= 0xFFFF else f"\\U{code:08x}"

    return re.sub(r"[^\x00-\x7f]", escape, spec)


def as_name(column: str) -> str:
    """A column as a formula or an expression has it."""
    plain = re.fullmatch(r"[^\W\d]\w*", column) and column not in ("and", "or", "not", "in")
    return column if plain else f"`{column}`"


@dataclass
class Draft:
    lines: list[str] = field(default_factory=list)
    # Each open question by its dotted key, with an answer that lets the draft be checked.
    stand_ins: dict[str, Any] = field(default_factory=dict)

    def comment(self, text: str, depth: int = 0) -> None:
        indent = "  " * depth
        self.lines += textwrap.wrap(
            "".join(c if c.isprintable() else "?" for c in " ".join(text.split())),
            100,
            initial_indent=f"{indent}# ",
            subsequent_indent=f"{indent}#   ",
            break_on_hyphens=False,
        )

    def put(self, key: str, value: Any = None, meaning: str = "") -> None:
        """A dotted key at its depth. Without a value it opens a section."""
        *above, last = key.split(".")
        self.comment(meaning, len(above))
        text = "" if value is None else f" {as_value(value)}"
        self.lines.append(f"{'  ' * len(above)}{last}:{text}")

    def ask(self, key: str, question: str, stand_in: Any = None) -> None:
        self.stand_ins[key] = stand_in
        self.put(key, PLACEHOLDER, question)

    def choose(self, key: str, guess: Guess, meaning: str) -> None:
        if guess.choice is not None:
            self.put(key, guess.choice, meaning)
            return
        options = f"Perhaps one of: {listing(guess.options, 15)}." if guess.options else ""
        self.ask(key, f"{meaning} {guess.doubt} {options}", next(iter(guess.options), None))

    @property
    def text(self) -> str:
        return "\n".join([*self.lines, ""])
