"""YAML as plain data in which every value is text that remembers where it was written.

Only the spec's types decide what is a number or a truth value. So `NO` stays a level, `010` a
code and `07-01` a day, while `1e-3` is a number wherever a number is expected.
"""

import codecs
import re
from collections.abc import Iterator
from dataclasses import dataclass, replace
from pathlib import Path
from typing import Any, NoReturn

import yaml

from fishidx.base import limits
from fishidx.base.errors import SpecError
from fishidx.base.text import marked_encoding, shorten


@dataclass(frozen=True)
class Location:
    source: str  # a file, or the `--set` option
    line: int | None
    folder: Path  # what relative paths start from

    def __str__(self) -> str:
        return f"{self.source}, line {self.line}" if self.line else self.source

    def at_line(self, index: int) -> "Location":
        """`index` counts from 0. A value from the command line has no lines."""
        return replace(self, line=index + 1) if self.line else self


class Written(str):
    """Text from a spec, which remembers where it was written."""

    location: Location


def written(text: str, location: Location) -> Written:
    value = Written(text)
    value.location = location
    return value


def read_document(path: Path) -> Any:
    try:
        with path.open("rb") as file:
            content = file.read(limits.SPEC_BYTES + 1)
    except OSError as error:
        raise SpecError(f"{path}: cannot read the spec ({error.strerror}).") from error
    if len(content) > limits.SPEC_BYTES:
        raise SpecError(
            f"{path}: a spec may have {limits.SPEC_BYTES:,} bytes at most. Is this the data file?"
        )
    return parse_document(_decode(content), Location(str(path), 1, path.absolute().parent))


def _decode(content: bytes) -> str:
    try:
        return content.decode(marked_encoding(content) or "utf-8")
    except UnicodeDecodeError:
        return content.removeprefix(codecs.BOM_UTF8).decode("cp1252", errors="replace")


def parse_document(text: str, start: Location) -> Any:
    # No-break spaces come with text pasted from a page; Ctrl-Z ends files from old editors.
    text = re.sub(r"\r\n?", "\n", text).replace("\xa0", " ").rstrip("\x1a")
    text = _tabs_as_spaces(text, start)
    try:
        return _Builder(text, start).document()
    except yaml.MarkedYAMLError as error:
        mark = error.problem_mark or error.context_mark
        location = start.at_line(mark.line if mark else 0)
        problem = error.problem or ""
        raise SpecError(f"{location}: not valid YAML: {problem}. {_remedy(problem)}") from error
    except yaml.YAMLError as error:
        raise SpecError(f"{start.source}: not a text file. Save the spec as plain text.") from error


def _tabs_as_spaces(text: str, start: Location) -> str:
    """Indentation by tabs alone has one meaning. Mixed with spaces, it depends on the editor."""
    lines = text.split("\n")
    margins = {
        number: line[: len(line) - len(line.lstrip())]
        for number, line in enumerate(lines)
        if line.strip() and not line.lstrip().startswith("#")
    }
    tabbed = [number for number, margin in margins.items() if "\t" in margin]
    if tabbed and any(" " in margin for margin in margins.values()):
        raise SpecError(f"{start.at_line(tabbed[0])}: a tab indents this line. Use spaces only.")
    outside_quotes = r"""("[^"\n]*"|'[^'\n]*')|\t"""
    return re.sub(outside_quotes, lambda match: match[1] or "    ", text)


def _remedy(problem: str) -> str:
    if "escape" in problem:
        return "Write a Windows path in single quotes or in none."
    if "cannot start any token" in problem:
        return "Put the whole value in quotes."
    return "Check the indentation, and put quotes around a value that holds `: `."


class _Builder:
    """Builds the data from the parser's events, so that it can stop at the limits."""

    def __init__(self, text: str, start: Location) -> None:
        self.text, self.start = text, start
        self.events: Iterator[Any] = yaml.parse(text, Loader=yaml.SafeLoader)
        self.anchors: dict[str, tuple[Any, int]] = {}
        self.size = 0

    def fail(self, event: Any, problem: str) -> NoReturn:
        raise SpecError(f"{self.start.at_line(event.start_mark.line)}: {problem}")

    def document(self) -> Any:
        document = None
        for event in self.events:
            if isinstance(event, yaml.NodeEvent):
                value = self.value(event, 0)
                if document is not None and value is not None:
                    self.fail(event, "a second document starts here. Keep one spec in a file.")
                document = value if document is None else document
        return document

    def value(self, event: Any, depth: int) -> Any:
        before = self.size
        if depth > limits.YAML_DEPTH:
            self.fail(event, f"values are nested more than {limits.YAML_DEPTH} deep.")
        if isinstance(event, yaml.AliasEvent):
            return self.alias(event)
        if event.tag and not event.tag.endswith((":str", ":int", ":float", ":bool")):
            self.fail(event, "YAML tags (`!`) are not allowed. Put the value in quotes.")
        self.count(event, 1)
        if isinstance(event, yaml.ScalarEvent):
            value = self.scalar(event)
        elif isinstance(event, yaml.SequenceStartEvent):
            value = [self.value(item, depth + 1) for item in self.until_end()]
        else:
            value = self.mapping(depth + 1)
        if event.anchor:
            self.anchors[event.anchor] = value, self.size - before
        return value

    def alias(self, event: Any) -> Any:
        if event.anchor not in self.anchors:
            self.fail(event, f"the alias `*{event.anchor}` has no finished anchor above it.")
        value, size = self.anchors[event.anchor]
        self.count(event, size)
        return value

    def count(self, event: Any, values: int) -> None:
        self.size += values
        if self.size > limits.YAML_VALUES:
            self.fail(event, f"with its aliases the spec has over {limits.YAML_VALUES:,} values.")

    def until_end(self) -> Iterator[Any]:
        while not isinstance(event := next(self.events), yaml.CollectionEndEvent):
            yield event

    def scalar(self, event: Any) -> Any:
        text = event.value
        if event.style is None and text in ("", "~", "null"):
            return None
        source = self.text[event.start_mark.index + 1 : event.end_mark.index - 1]
        is_windows_path = re.search(r"\w:?\\(?!U000)[^\\u\"x\n]", source) and "\\\\" not in source
        if event.style == '"' and is_windows_path:
            text = source  # "C:\new\trips.csv" holds no newline and no tab
        return written(text, self.start.at_line(event.start_mark.line))

    def mapping(self, depth: int) -> dict[str, Any]:
        settings: dict[str, Any] = {}
        inherited: dict[str, Any] = {}
        for event in self.until_end():
            key, value = self.value(event, depth), self.value(next(self.events), depth)
            if not isinstance(key, str):
                self.fail(event, "a key must be plain text. Put it in quotes.")
            if key in settings:
                self.fail(event, f"`{shorten(key)}` is given twice. Keep one of them.")
            if key == "<<" and isinstance(value, dict):
                inherited |= value
            else:
                settings[key] = value
        return {key: value for key, value in inherited.items() if key not in settings} | settings
