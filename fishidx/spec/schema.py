"""The JSON Schema of the spec, for editors."""

import ast
import inspect
import itertools
from collections.abc import Iterator
from typing import Any

from fishidx.spec.faults import section_in
from fishidx.spec.fields import Section
from fishidx.spec.root import Spec


def json_schema(export_formats: list[str]) -> dict[str, Any]:
    """A spec that extends another may leave its sections' required keys to the base."""
    schema = Spec.model_json_schema()
    schema["$defs"]["Export"]["properties"]["format"]["enum"] = export_formats
    for section in _sections(Section):
        keys = schema["$defs"].get(section.__name__, schema if section is Spec else {})
        for key, text in _descriptions(section).items() if keys else ():
            keys["properties"][key]["description"] = text
    required = {}
    for name, field in Spec.model_fields.items():
        nested = section_in(field.annotation)
        if nested and (keys := schema["$defs"][nested.__name__].pop("required", None)):
            required[name] = {"required": keys}
    dialect = {"$schema": "https://json-schema.org/draft/2020-12/schema"}
    return dialect | schema | {"if": {"required": ["extends"]}, "else": {"properties": required}}


def _sections(base: type[Section]) -> Iterator[type[Section]]:
    for subclass in base.__subclasses__():
        yield subclass
        yield from _sections(subclass)


def _descriptions(section: type) -> dict[str, str]:
    """The text under each key in the source. pydantic would read it at the start of every run."""
    texts = {}
    for base in reversed(section.__mro__):
        if base.__module__.startswith("fishidx.spec") and base.__name__.isidentifier():
            (tree,) = ast.parse(inspect.getsource(base)).body
            for key, below in itertools.pairwise(getattr(tree, "body", [])):
                if isinstance(key, ast.AnnAssign) and isinstance(below, ast.Expr):
                    texts[ast.unparse(key.target)] = inspect.cleandoc(ast.literal_eval(below.value))
    return texts
