"""Write docs/spec.md from the settings classes: `python docs/generate_spec.py`.

A key's meaning is its docstring. Its default and its choices are those of the JSON Schema.
"""

import json
from collections.abc import Iterator
from pathlib import Path
from typing import Any

from pydantic import BaseModel

from fishidx.commands.schema import json_schema
from fishidx.spec.faults import section_in
from fishidx.spec.fields import PerPart
from fishidx.spec.root import Spec
from fishidx.spec.schema import descriptions
from fishidx.spec.settings.sources import Source

PAGE = Path(__file__).with_name("spec.md")
INTRODUCTION = """\
<!-- Written by docs/generate_spec.py from the docstrings in fishidx/spec/. Edit those. -->

# Spec reference

Paths are relative to the file that they stand in. Where a list is expected, one value will do. An
empty key is an absent one. `fishidx schema` prints a JSON Schema for editors, and
[`--set`](automation.md#overriding-a-value) overrides a value for one run.

Values are typed by their key, not by YAML: `NO` and `010` stay labels, and `1e-3` is a number where
one is expected. A repeated key is an error. Windows paths work with or without quotes.

No key is ignored. One that the other settings leave with nothing to do, such as `bias_correction`
beside `tweedie`, gives a warning unless it has its default.

A key marked *per part* takes one value, or `{presence: ..., positive: ...}`. A one-part family
follows `positive`.
"""
_BOUNDS = {
    "minimum": "at least",
    "exclusiveMinimum": "above",
    "maximum": "at most",
    "exclusiveMaximum": "below",
}

Section = type[BaseModel]
Paths = dict[Section, tuple[str, ...]]
Schema = dict[str, Any]


def page() -> str:
    schema, paths = json_schema(), _paths()
    entries = schema["$defs"] | {"Spec": schema}
    sections = [_section(section, paths, entries) for section in _in_reading_order(Spec, paths)]
    return "\n".join([INTRODUCTION, *sections])


def _nested(section: Section) -> Iterator[tuple[str, Section]]:
    """The keys that hold a section with a heading of its own."""
    for key, field in section.model_fields.items():
        nested = section_in(field.annotation)
        if nested and not issubclass(nested, PerPart):
            yield key, nested


def _paths() -> Paths:
    """A section that several keys hold is described once, under the key nearest to the top."""
    paths: Paths = {Spec: ()}
    queue: list[Section] = [Spec]
    while queue:
        section = queue.pop(0)
        for key, nested in _nested(section):
            if nested not in paths:
                paths[nested] = (*paths[section], key)
                queue.append(nested)
    return paths


def _in_reading_order(section: Section, paths: Paths) -> Iterator[Section]:
    yield section
    for key, nested in _nested(section):
        if paths[nested] == (*paths[section], key):
            yield from _in_reading_order(nested, paths)


def _heading(section: Section, paths: Paths) -> str:
    special: dict[Section, str] = {Spec: "The top", Source: "A table"}
    return special.get(section) or " under ".join(reversed(paths[section][-2:]))


def _link(section: Section, paths: Paths) -> str:
    heading = _heading(section, paths)
    return f"[{heading.lower()}](#{heading.lower().replace(' ', '-')})"


def _section(section: Section, paths: Paths, entries: dict[str, Schema]) -> str:
    sentences = (section.__doc__ or "").split()
    inherited = {}
    if (base := section.__mro__[1]) in paths:
        inherited = base.model_fields
        sentences.append(f"It has the keys of {_link(base, paths)}, and those below.")
    if shorthand := getattr(section, "shorthand", ()):
        keys = " and ".join(f"`{key}`" for key in shorthand)
        sentences.append(f"A value without keys is short for {keys}.")
    lines = [
        f"{'#' * max(2, 1 + len(paths[section]))} {_heading(section, paths)}",
        "",
        " ".join(sentences),
        "",
        "| Key | Default | Values | Meaning |",
        "| --- | --- | --- | --- |",
    ]
    for key, meaning in descriptions(section).items():
        if key not in inherited:
            cells = [f"`{key}`", _default(section, key), _values(section, key, paths, entries)]
            lines.append("| " + " | ".join([*cells, meaning.replace("|", r"\|")]) + " |")
    return "\n".join(lines) + "\n"


def _default(section: Section, key: str) -> str:
    field = section.model_fields[key]
    if field.is_required():
        return "required"
    if field.default in (None, {}):
        return ""
    return ", ".join(
        map(_shown, field.default if isinstance(field.default, list) else [field.default])
    )


def _shown(value: object) -> str:
    if isinstance(value, float):
        return f"{value:.7g}"
    return f"`{value}`" if isinstance(value, str) else json.dumps(value)


def _values(section: Section, key: str, paths: Paths, entries: dict[str, Schema]) -> str:
    nested = section_in(section.model_fields[key].annotation)
    if nested and issubclass(nested, PerPart):
        return f"*per part* {_values(nested, 'positive', paths, entries)}".strip()
    choices = list(dict.fromkeys(_choices(entries[section.__name__]["properties"][key])))
    if nested:
        choices.append(f"see {_link(nested, paths)}")
    return "; ".join(choices)


def _choices(schema: Schema) -> Iterator[str]:
    """The names, or the range of numbers, that a key's schema allows."""
    if "enum" in schema:
        yield ", ".join(map(_shown, schema["enum"]))
    elif schema.get("type") == "boolean":
        yield _shown(schema["const"]) if "const" in schema else "true, false"
    elif bounds := [f"{words} {schema[key]:,}" for key, words in _BOUNDS.items() if key in schema]:
        yield ", ".join(bounds)
    for inner in (*schema.get("anyOf", ()), schema.get("items"), schema.get("propertyNames")):
        if inner:
            yield from _choices(inner)


if __name__ == "__main__":
    PAGE.write_text(page(), encoding="utf-8", newline="\n")
