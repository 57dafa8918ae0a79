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
        own = section_in(field.annotation)
        if own and (keys := schema["$defs"][own.__name__].pop("required", None)):
            required[name] = {"required": keys}
    dialect = {"$schema": "https://json-schema.org/draft/2020-12/schema"}
    return dialect | schema | {"if": {"required": ["extends"]}, "else": {"properties": required}}


def _sections(base: type[Section]) -> Iterator[type[Section]]:
    for own in base.__subclasses__():
        yield own
        yield from _sections(own)


def _descriptions(section: type) -> dict[str, str]:
    """The text under each key in the source. pydantic would read it at the start of every run."""
    found = {}
    for own in reversed(section.__mro__):
        if own.__module__.startswith("fishidx.spec") and own.__name__.isidentifier():
            (tree,) = ast.parse(inspect.getsource(own)).body
            for key, below in itertools.pairwise(getattr(tree, "body", [])):
                if isinstance(key, ast.AnnAssign) and isinstance(below, ast.Expr):
                    found[ast.unparse(key.target)] = inspect.cleandoc(ast.literal_eval(below.value))
    return found
