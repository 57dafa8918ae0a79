import csv
import errno
import json
import os
import signal
import subprocess
import sys

import filelock
import pandas as pd
import pytest

from fishidx.tables.runs import folder
from fishidx.tables.runs.stored import open_run
from helpers import FISHIDX, cli, index_spec, process, write_spec

GAMMA = ("--set", "standardize.family=delta-gamma")
# A real run, which sends itself a signal at the n-th call of something that touches the disk.
SIGNALLED = """
import os, signal, sys, pathlib
owner, name, n, sig = {"os": os, "path": pathlib.Path}[sys.argv[1]], *sys.argv[2:5]
real, calls = getattr(owner, name), []
def counted(*arguments, **options):
    calls.append(1)
    if len(calls) == int(n):
        os.kill(os.getpid(), getattr(signal, sig))
    return real(*arguments, **options)
setattr(owner, name, counted)
from fishidx.cli.subcommands import main
main(sys.argv[5:])
"""


def contents(path):
    return {path.name: path.read_bytes() for path in path.iterdir() if path.name != "run.json"}


def is_whole(path):
    files = folder.read_record(path)["files"]
    return all(folder.digest(path / name) == digest for name, digest in files.items())


def test_the_folder_has_every_table_twice_with_its_record(spec_file):
    assert cli("standardize", spec_file).exit_code == 0
    out = spec_file.parent / "out/spec/standardize"
    record = json.loads((out / "run.json").read_text(encoding="utf-8"))
    assert (record["format_version"], record["seed"], record["warnings"]) == (1, 1, [])
    assert record["inputs"][1]["sha256"] == folder.digest(spec_file.parent / "trips.csv")
    for name in ("index", "coefficients", "type3", "fit", "correlation", "data_log"):
        exact, text = (
            pd.read_parquet(out / f"{name}.parquet"),
            pd.read_csv(out / f"{name}.csv", float_precision="round_trip"),
        )
        numbers = exact.select_dtypes("number").astype(float)
        pd.testing.assert_frame_equal(
            numbers, text[numbers.columns].astype(float), check_exact=True
        )


def test_the_same_inputs_give_the_same_bytes_and_no_history(spec_file):
    out = spec_file.parent / "out/spec"
    first = process("standardize", spec_file, "--quiet")
    before = contents(out / "standardize")
    process("standardize", out / "standardize/spec.yaml", "--out", out, "--jobs", 2)
    assert (first.stdout, first.stderr) == ("", "")
    assert contents(out / "standardize") == before
    assert not (out / "history").exists()


def test_a_replaced_run_is_kept_and_the_users_files_stay(spec_file):
    out = spec_file.parent / "out/spec"
    cli("standardize", spec_file)
    before = contents(out / "standardize")
    (out / "standardize/notes.txt").write_text("mine", encoding="utf-8")
    cli("standardize", spec_file, *GAMMA)
    assert (out / "standardize/notes.txt").read_text(encoding="utf-8") == "mine"
    assert [contents(run) for run in folder.history(out, "standardize")] == [before]


def test_a_result_that_was_edited_by_hand_is_not_lost(spec_file):
    out = spec_file.parent / "out/spec"
    cli("standardize", spec_file)
    (out / "standardize/index.csv").write_text("edited", encoding="utf-8")
    assert "changed by hand" in cli("standardize", spec_file).stderr
    assert contents(folder.history(out, "standardize")[0])["index.csv"] == b"edited"


def test_a_folder_that_is_not_ours_is_left_alone(spec_file, tmp_path):
    (tmp_path / "o/standardize").mkdir(parents=True)
    (tmp_path / "o/standardize/index.csv").write_text("mine", encoding="utf-8")
    run = cli("standardize", spec_file, "--out", tmp_path / "o")
    assert (run.exit_code, contents(tmp_path / "o/standardize")) == (2, {"index.csv": b"mine"})


@pytest.mark.skipif(os.name == "nt", reason="needs POSIX signals")
@pytest.mark.parametrize(
    "point",
    [
        "os fsync 1 SIGKILL",
        "os fsync 20 SIGKILL",
        "path rename 1 SIGKILL",
        "path rename 2 SIGKILL",
        "path rename 3 SIGKILL",
        "os fsync 5 SIGINT",
        "path rename 2 SIGINT",
    ],
)
def test_a_killed_run_loses_nothing_and_the_next_one_works(spec_file, point):
    out = spec_file.parent / "out/spec"
    cli("standardize", spec_file)
    before = contents(out / "standardize")
    command = [sys.executable, "-c", SIGNALLED, *point.split(), "standardize", spec_file, *GAMMA]
    run = subprocess.run(
        command,
        capture_output=True,
        text=True,
        check=False,
        preexec_fn=lambda: signal.signal(signal.SIGINT, signal.default_int_handler),
    )
    assert run.returncode == (130 if "SIGINT" in point else -signal.SIGKILL)
    assert "Traceback" not in run.stderr
    assert not (out / "standardize").exists() or is_whole(out / "standardize")
    assert before in [contents(record.parent) for record in out.rglob("run.json")]
    assert cli("standardize", spec_file, *GAMMA).exit_code == 0
    assert [contents(path) for path in folder.history(out, "standardize")] == [before]
    assert not list(out.glob(".fishidx-*"))


def test_a_full_disk_leaves_the_earlier_results(spec_file, monkeypatch):
    def full(descriptor):
        raise OSError(errno.ENOSPC, "No space left on device")

    out = spec_file.parent / "out/spec"
    cli("standardize", spec_file)
    before = contents(out / "standardize")
    monkeypatch.setattr(os, "fsync", full)
    run = cli("standardize", spec_file, *GAMMA)
    assert (run.exit_code, contents(out / "standardize")) == (2, before)
    assert "No space left" in run.stderr


def test_a_second_run_waits_for_the_first(spec_file, tmp_path):
    with filelock.FileLock(tmp_path / ".fishidx.lock"):
        second = subprocess.Popen(
            [*FISHIDX, "standardize", spec_file, "--out", tmp_path],
            stdout=subprocess.DEVNULL,
            stderr=subprocess.PIPE,
            text=True,
        )
        assert "Waiting" in second.stderr.readline()
        assert not (tmp_path / "standardize").exists()
    second.communicate(timeout=120)
    assert second.returncode == 0 and is_whole(tmp_path / "standardize")


def test_a_run_that_waits_in_vain_says_why(spec_file, tmp_path, monkeypatch):
    monkeypatch.setattr(folder, "_WAIT_SECONDS", 0)
    with filelock.FileLock(tmp_path / ".fishidx.lock"):
        run = cli("standardize", spec_file, "--out", tmp_path)
    assert (run.exit_code, "has held" in run.stderr) == (2, True)


def test_text_that_looks_like_a_formula_stays_text(tmp_path, trips):
    names = {"east": "=1+1", "north": '@sum(a,"é")', "west": "-2"}
    spec = {"data": "trips.csv", **index_spec(by="area", formula="year")}
    cli(
        "standardize",
        write_spec(tmp_path, spec, trips=trips.replace({"area": names})),
        "--out",
        tmp_path,
    )
    with (tmp_path / "standardize/index.csv").open(encoding="utf-8-sig", newline="") as file:
        assert {row["area"] for row in csv.DictReader(file)} == {"'=1+1", '\'@sum(a,"é")', "-2"}
    assert set(open_run(tmp_path, "standardize").tables["index"]["area"]) == set(names.values())
