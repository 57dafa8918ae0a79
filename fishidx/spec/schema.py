"""The JSON Schema of the spec, for editors, and the descriptions of its keys."""

import ast
import inspect
import itertools
import re
from collections.abc import Iterator
from typing import Any

from pydantic import BaseModel

from fishidx.spec.faults import section_in
from fishidx.spec.fields import OnlyFor, Section
from fishidx.spec.root import Spec


def json_schema(export_formats: list[str]) -> dict[str, Any]:
    """A spec that extends another may leave its sections' required keys to the base."""
    schema = Spec.model_json_schema()
    schema["$defs"]["Export"]["properties"]["format"]["enum"] = export_formats
    entries = schema["$defs"] | {"Spec": schema}
    for section in _sections(Section):
        if entry := entries.get(section.__name__):
            entry["description"] = _without_links(entry["description"])
            for key, text in descriptions(section).items():
                entry["properties"][key]["description"] = _without_links(text)
    required = {}
    for name, field in Spec.model_fields.items():
        nested = section_in(field.annotation)
        if nested and (keys := entries[nested.__name__].pop("required", None)):
            required[name] = {"required": keys}
    dialect = {"$schema": "https://json-schema.org/draft/2020-12/schema"}
    return dialect | schema | {"if": {"required": ["extends"]}, "else": {"properties": required}}


def _sections(base: type[Section]) -> Iterator[type[Section]]:
    for subclass in base.__subclasses__():
        yield subclass
        yield from _sections(subclass)


def _without_links(markdown: str) -> str:
    return re.sub(r"\[([^]]*)]\([^)]*\)", r"\1", markdown)


def descriptions(section: type[BaseModel]) -> dict[str, str]:
    """Each key's docstring as a line of Markdown, or else that of the section that the key holds.

    pydantic could read the docstrings too, but would do so at the start of every run.
    """
    docstrings = {}
    for base in reversed(section.__mro__):
        if base.__module__.startswith("fishidx.spec") and base.__name__.isidentifier():
            (tree,) = ast.parse(inspect.getsource(base)).body
            for key, below in itertools.pairwise(getattr(tree, "body", [])):
                if isinstance(key, ast.AnnAssign) and isinstance(below, ast.Expr):
                    docstrings[ast.unparse(key.target)] = ast.literal_eval(below.value)
    texts = {}
    for name, field in section.model_fields.items():
        nested = section_in(field.annotation)
        text = docstrings.get(name) or (nested and nested.__doc__) or ""
        marks = [f"Only for {mark}." for mark in field.metadata if isinstance(mark, OnlyFor)]
        texts[name] = " ".join([*text.split(), *marks])
    return texts
