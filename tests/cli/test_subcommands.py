import os
import re
import shutil
import subprocess
import sys

import pandas as pd
import pytest

import fishidx
from helpers import FISHIDX, ROOT, cli, index_spec, make_trips, process, write_spec


def test_help_imports_nothing_numerical():
    run = subprocess.run(
        [sys.executable, "-X", "importtime", "-m", "fishidx", "--help"],
        capture_output=True,
        text=True,
        check=True,
    )
    assert "standardize" in run.stdout and "fishidx.cli" in run.stderr
    assert not re.search(r"\| +(pandas|scipy|statsmodels|numpy)\b", run.stderr)


def test_a_run_on_a_csv_file_imports_no_library_of_other_formats(spec_file):
    command = [sys.executable, "-X", "importtime", "-m", "fishidx", "standardize", spec_file]
    imported = subprocess.run(command, capture_output=True, text=True, check=True).stderr
    slow = "rdata|pyreadstat|python_calamine|xlrd|matplotlib|docx|pyproj|distributed"
    assert "pandas" in imported and not re.findall(rf"\| +({slow})\b", imported)


def test_results_go_to_stdout_and_warnings_to_stderr_without_colour(tmp_path, trips):
    trips.loc[trips["year"] == 2002, "catch"] = 0
    spec = write_spec(
        tmp_path,
        {"data": "trips.csv", **index_spec(by="gear")},
        trips=trips.replace({"gear": {"net": "[red]鱈\x1b[31m"}}),
    )
    run = process("standardize", spec, cwd="/", env=os.environ | {"PYTHONIOENCODING": "cp1252"})
    assert run.returncode == 0 and "no_positives" in run.stdout and "[red]" in run.stdout
    assert (
        "Warning" in run.stderr
        and "Warning" not in run.stdout
        and "\x1b" not in run.stdout + run.stderr
    )
    assert process("standardize", spec, "--quiet").stdout == ""


@pytest.mark.skipif(os.name == "nt", reason="needs a pseudo-terminal")
def test_a_terminal_gets_a_progress_bar(tmp_path, trips):
    spec = write_spec(
        tmp_path,
        {
            "data": "trips.csv",
            **index_spec(selection={"method": "forward", "candidates": ["gear", "depth"]}),
        },
        trips=trips,
    )
    reader, terminal = os.openpty()
    run = subprocess.Popen(
        [*FISHIDX, "standardize", spec],
        stdout=subprocess.DEVNULL,
        stderr=terminal,
        env=os.environ | {"TERM": "xterm"},
    )
    os.close(terminal)
    shown = b""
    with pytest.raises(OSError):  # how a pseudo-terminal ends
        while True:
            shown += os.read(reader, 4096) or os.close(reader)
    assert run.wait() == 0 and b"Selecting" in shown


def test_a_traceback_only_with_verbose(spec_file):
    wrong = ("--set", "standardize.effort=hour")
    plain, verbose = (
        cli("standardize", spec_file, *wrong),
        cli("standardize", spec_file, *wrong, "--verbose"),
    )
    assert (plain.exit_code, plain.stderr.count("\n")) == (
        2,
        1,
    ) and "Did you mean `hours`" in plain.stderr
    assert "Traceback" in verbose.stderr


def test_a_wrong_column_is_located_in_the_spec(spec_file):
    spec_file.write_text(
        spec_file.read_text(encoding="utf-8").replace("+ area", "+ aera"), encoding="utf-8"
    )
    assert re.search(
        r"spec\.yaml, line 6, `standardize\.formula`.*`aera`.*Did you mean `area`",
        cli("check", spec_file).stderr,
    )


def test_check_fits_and_writes_nothing_unless_asked(spec_file, monkeypatch):
    monkeypatch.setattr("fishidx.index.parts.fitting.fit_together", None)
    assert cli("check", spec_file).exit_code == 0 and not (spec_file.parent / "out").exists()
    cli("check", spec_file, "--save")
    assert len(pd.read_csv(spec_file.parent / "out/spec/check/trips.csv")) == 600


def test_several_specs_each_get_a_folder_and_one_failure_stops_no_other(spec_file, tmp_path):
    broken = write_spec(
        tmp_path, {"extends": "spec.yaml", "standardize": {"family": "gamma"}}, "broken.yaml"
    )
    run = cli("standardize", broken, spec_file, "--out", tmp_path / "all")
    assert run.exit_code == 2 and "broken.yaml" in run.stderr
    assert [path.name for path in (tmp_path / "all").iterdir()] == ["spec"]


def test_python_gives_the_same_from_a_frame_as_from_files(spec_file, trips):
    before = trips.copy()
    pd.testing.assert_frame_equal(
        fishidx.standardize(spec_file)["index"], fishidx.standardize(spec_file, trips)["index"]
    )
    pd.testing.assert_frame_equal(trips, before)
    with pytest.warns(fishidx.FishidxWarning, match="straight line"):
        fishidx.standardize(
            spec_file,
            trips.assign(month=trips.index % 12),
            overrides={"standardize.formula": "year + month"},
        )
    assert not (spec_file.parent / "out").exists()


def test_the_public_names():
    commands = {"calibrate", "check", "report", "run", "select_species", "simulate", "standardize"}
    errors = {"DataError", "FishidxError", "FishidxWarning", "ModelError", "RunError", "SpecError"}
    assert set(fishidx.__all__) >= commands | errors | {"Result", "__version__"}


@pytest.mark.skipif(not shutil.which("make"), reason="needs make")
def test_the_documented_makefile_reruns_only_what_is_stale(tmp_path):
    text = (ROOT / "docs/automation.md").read_text(encoding="utf-8")
    (tmp_path / "Makefile").write_text(
        re.search(r"```make\n(.*?)```", text, re.S)[1], encoding="utf-8"
    )
    (tmp_path / "my data").mkdir()
    make_trips().to_csv(tmp_path / "my data/a.csv", index=False)
    write_spec(tmp_path, {"data": "my data/*.csv", **index_spec(formula="year")}, "cod.yaml")

    def ran():
        command = ["make", f"FISHIDX={' '.join(FISHIDX)}", "STOCKS=cod"]
        shown = subprocess.run(
            command, cwd=tmp_path, capture_output=True, text=True, check=True
        ).stdout
        return re.findall(r"fishidx (\w+)", shown)

    assert [ran(), ran()] == [["run"], []]
    make_trips(seed=2).to_csv(tmp_path / "my data/b.csv", index=False)
    assert ran() == ["run"]
    assert pd.read_csv(tmp_path / "out/cod/standardize/index.csv")["n"].sum() == 1200


def test_codes_keep_their_leading_zeros_in_results(tmp_path, trips):
    coded = trips.replace({"gear": {"hook": "010", "net": "200"}}).assign(permit="007")
    spec = write_spec(tmp_path, {"data": "trips.csv", **index_spec(by="gear")}, trips=coded)
    assert set(fishidx.standardize(spec)["index"]["gear"]) == {"010", "200"}
    assert set(fishidx.check(spec)["trips"]["permit"]) == {"007"}
