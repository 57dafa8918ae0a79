"""Say where in the spec a fault is, and what to do about it."""

import typing
from collections.abc import Sequence
from typing import Any

from pydantic import BaseModel, ValidationError

from fishidx.base.text import shorten, suggest, suggest_spelling
from fishidx.spec.document import Written
from fishidx.spec.root import Spec

Keys = Sequence[str | int]

_EXPECTED = {
    "model_type": "keys with values",
    "dict_type": "keys with values",
    "list_type": "a list",
    "string_type": "a single value",
    "int_parsing": "a whole number",
    "float_parsing": "a number",
    "bool_parsing": "true or false",
}


def locate(document: Any, keys: Keys, source: str) -> str:
    """`spec.yaml, line 7, standardize.family`: as much of it as was written."""
    location, path = source, []
    for key in keys:
        if isinstance(document, dict) and key in document:
            marker = next(name for name in document if name == key)
            document = document[key]
        elif isinstance(document, list) and isinstance(key, int) and key < len(document):
            marker = document = document[key]
        else:
            continue
        path.append(str(key))
        for mark in (marker, document):
            location = str(mark.location) if isinstance(mark, Written) else location
    if isinstance(document, dict) and path and path[-1].isdigit():  # a step starts at its key
        location = str(getattr(next(iter(document), None), "location", location))
    return f"{location}, `{shorten('.'.join(path))}`" if path else location


def explain(error: ValidationError, document: Any, source: str) -> str:
    """The first fault. An unknown key comes first, since it often causes the others."""
    fault = min(error.errors(), key=lambda fault: fault["type"] != "extra_forbidden")
    return f"{locate(document, fault['loc'], source)}: {_problem(fault)}"


def _problem(fault: Any) -> str:
    kind, keys, value = fault["type"], fault["loc"], fault["input"]
    shown = f"`{shorten(str(value))}`" if value is not None else "an empty value"
    if kind == "extra_forbidden":
        key, known = str(keys[-1]), section_at(keys[:-1]).model_fields
        return f"unknown key `{shorten(key)}`. {suggest(key, known)}"
    if kind == "missing":
        return f"the key `{keys[-1]}` is missing. Add it."
    if kind == "literal_error":
        choices = fault["ctx"]["expected"].replace(" or ", ", ").strip("'").split("', '")
        return f"{shown} is not one of the choices. {suggest_spelling(str(value), choices)}"
    if kind == "value_error":
        return str(fault["ctx"]["error"])
    if kind in _EXPECTED:
        return f"this needs {_EXPECTED[kind]}, not {shown}."
    return f"{shown} will not do: {fault['msg'][0].lower()}{fault['msg'][1:]}."


def section_at(keys: Keys) -> type[BaseModel]:
    """The innermost section on a path of keys."""
    section: type[BaseModel] = Spec
    for key in keys:
        if key in section.model_fields:
            section = section_in(section.model_fields[str(key)].annotation) or section
    return section


def section_in(annotation: Any) -> type[BaseModel] | None:
    if isinstance(annotation, type) and issubclass(annotation, BaseModel):
        return annotation
    return next(filter(None, map(section_in, typing.get_args(annotation))), None)
