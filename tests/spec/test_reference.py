"""docs/spec.md is written from the settings classes."""

import runpy

from fishidx.commands.schema import json_schema
from helpers import ROOT


def test_the_page_is_the_generated_one():
    generated = runpy.run_path(str(ROOT / "docs/generate_spec.py"))["page"]()
    on_disk = (ROOT / "docs/spec.md").read_text(encoding="utf-8")
    assert on_disk == generated, "Run `python docs/generate_spec.py`."


def test_every_key_has_a_description():
    schema = json_schema()
    undescribed = [
        f"{section['title']}.{key}"
        for section in (schema, *schema["$defs"].values())
        for key, entry in section["properties"].items()
        if not entry["description"]
    ]
    assert undescribed == []
