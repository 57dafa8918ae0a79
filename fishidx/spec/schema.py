"""The JSON Schema of the spec, for editors."""

from typing import Any

from fishidx.spec.faults import section_in
from fishidx.spec.root import Spec


def json_schema(export_formats: list[str]) -> dict[str, Any]:
    """A spec that extends another may leave its sections' required keys to the base."""
    schema = Spec.model_json_schema()
    schema["$defs"]["Export"]["properties"]["format"]["enum"] = export_formats
    required = {}
    for name, field in Spec.model_fields.items():
        section = section_in(field.annotation)
        if section and (keys := schema["$defs"][section.__name__].pop("required", None)):
            required[name] = {"required": keys}
    dialect = {"$schema": "https://json-schema.org/draft/2020-12/schema"}
    return dialect | schema | {"if": {"required": ["extends"]}, "else": {"properties": required}}
