"""The tree shows the design."""

import ast
from collections import Counter

import pytest

import fishidx
from fishidx.prepare.steps import STEPS
from fishidx.spec.settings.steps import Step
from fishidx.tables import read
from helpers import ROOT, index_spec, write_spec

FOLDERS = [path.parent for path in (ROOT / "fishidx").rglob("__init__.py")]


def members(folder):
    return [
        path.stem for path in folder.iterdir() if path.suffix in ("", ".py") and path.stem[0] != "_"
    ]


@pytest.mark.parametrize("folder", FOLDERS, ids=lambda path: path.name)
def test_a_folder_states_its_job(folder):
    assert ast.get_docstring(ast.parse((folder / "__init__.py").read_text(encoding="utf-8")))
    if folder.parent.name == "fishidx":
        assert f"  {folder.name}/ " in (ROOT / "docs/architecture.md").read_text(encoding="utf-8")


def test_tests_mirror_the_folders():
    tested = {path.parent.name for path in (ROOT / "tests").glob("*/test_*.py")}
    assert tested - {"truth"} == set(members(ROOT / "fishidx"))


def test_every_step_has_its_function():
    assert set(STEPS) == set(Step.model_fields)


def test_check_reads_and_prepares_the_trips_once(tmp_path, trips, monkeypatch):
    calls = Counter()

    def counted(name, function):
        return lambda *given: (calls.update([name]), function(*given))[1]

    monkeypatch.setattr(read, "_read", counted("read", read._read))
    monkeypatch.setitem(STEPS, "keep", counted("keep", STEPS["keep"]))
    spec = {"data": "trips.csv", "prepare": [{"keep": "depth > 30"}], **index_spec()}
    fishidx.check(write_spec(tmp_path, spec, trips=trips))
    assert calls == {"read": 1, "keep": 1}
