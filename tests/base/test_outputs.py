"""Every result table is declared, and the manual and the report go by the declarations."""

import json
import runpy
import shutil
import subprocess
import sys
from dataclasses import replace

import pandas as pd
import pytest

import fishidx
from fishidx.base.outputs import OUTPUTS, undeclared
from fishidx.base.outputs.declaration import Output
from fishidx.commands import report
from fishidx.reporting.confidential import Censor
from fishidx.tables.runs.stored import open_run
from helpers import ROOT, index_spec, make_trips, standardize

FIRST_RELEASE = ROOT / "tests/fixtures/format_1"
EVERY = [(name, output) for tables in OUTPUTS.values() for name, output in tables.items()]


def test_the_page_is_the_generated_one():
    page = runpy.run_path(str(ROOT / "docs/generate_results.py"))["page"]()
    stored = (ROOT / "docs/results.md").read_text(encoding="utf-8")
    assert stored == page, "Run `python docs/generate_results.py`."
    for name, output in EVERY:
        assert all(f"`{word}`" in page for word in [name, *output.column_names]), name


def test_the_terminal_shows_declared_columns():
    assert all(set(output.terminal.split()) <= set(output.column_names) for _, output in EVERY)


def test_a_declaration_must_say_how_it_can_identify_a_vessel():
    with pytest.raises(TypeError, match="risk"):
        Output(columns="year", meaning="A year.")


def test_the_declarations_import_nothing_heavy():
    code = "import sys, fishidx.base.outputs; sys.exit('numpy' in sys.modules)"
    assert subprocess.run([sys.executable, "-c", code], cwd=ROOT, check=False).returncode == 0


@pytest.mark.parametrize("command", ["standardize", "select-species", "calibrate", "simulate"])
def test_the_tables_of_the_first_release_are_declared(command):
    run = open_run(FIRST_RELEASE, command)
    assert undeclared(command, run.tables, run.group_columns) == []


def test_shapes_and_random_slopes_are_declared():
    trips = make_trips(vessel_sd=0.5)
    shapes = standardize(trips, family="delta-generalized-gamma")
    slopes = standardize(trips, formula="year + depth + (1 + depth | vessel)")
    assert {"sigma", "q"} <= set(shapes["fit"]) and "correlation" in slopes["variance_components"]
    assert undeclared("standardize", shapes) == undeclared("standardize", slopes) == []


def test_a_new_table_or_column_is_noticed(trips):
    tables = dict(standardize(trips, by="gear"))
    assert undeclared("standardize", tables, ["gear"]) == []
    tables |= {"novel": pd.DataFrame(), "fit": tables["fit"].assign(extra=1)}
    assert undeclared("standardize", tables, ["gear"]) == ["novel", "fit.extra"]


def test_no_report_loads_single_trips_or_an_undeclared_table(tmp_path):
    folder = shutil.copytree(FIRST_RELEASE / "standardize", tmp_path / "standardize")
    shutil.copy(folder / "residuals.parquet", folder / "novel.parquet")
    record = json.loads((folder / "run.json").read_text(encoding="utf-8"))
    record["tables"].append("novel")
    (folder / "run.json").write_text(json.dumps(record), encoding="utf-8")
    left_out = set(record["tables"]) - set(report._open(folder, "standardize").tables)
    assert left_out == {"novel", "residuals", "random_effects"}


def test_the_filter_distrusts_an_undeclared_column_and_drops_single_trips(tmp_path, trips):
    trips["area"] = trips["area"].mask(trips["vessel"] == "boat03", "cove")
    fishidx.standardize(index_spec(vessel="vessel"), trips, out=tmp_path)
    run = open_run(tmp_path, "standardize")
    fit = run.tables["fit"].assign(best_area=["east", "cove"])
    filtered = Censor(replace(run, tables=run.tables | {"fit": fit}), 3).run().tables
    assert filtered["fit"]["best_area"].tolist() == ["east"]
    assert len(run.tables["residuals"]) and filtered["residuals"].empty
