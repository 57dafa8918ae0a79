import os
import socket
import subprocess
import sys
import time

import pandas as pd
import pytest

import fishidx
from helpers import FISHIDX, cli, index_spec, make_pairs, write_spec

GRID = {"mean": [0.5, 1, 2, 4], "rho": 1.5, "r": [0.5, 1, 5], "stations": 200, "phi": 2}
STUDY = {"simulate": {"model": "beta-negative-multinomial", "replicates": 3000, "grid": GRID}}


def same(first, second):
    assert (first.warnings, list(first)) == (second.warnings, list(second))
    for name in first:
        pd.testing.assert_frame_equal(first[name], second[name], check_exact=True)


def test_results_do_not_depend_on_the_number_of_processes(trips):
    trips.loc[trips["year"] == 2002, "catch"] = 0
    many = pd.concat(make_pairs(i, 30, species=f"s{i}") for i in range(55))
    pairs = {
        "calibrate": {
            "station": "station",
            "species": "species",
            "count": {"old": "old", "new": "new"},
            "estimators": "ratio",
        }
    }
    for command, *arguments in [
        (fishidx.simulate, {"simulate": STUDY["simulate"] | {"replicates": 50}}),
        (
            fishidx.simulate,
            index_spec() | {"simulate": {"model": "fitted", "replicates": 25}},
            trips,
        ),
        (fishidx.standardize, index_spec(by="gear"), trips),
        (
            fishidx.standardize,
            index_spec(index={"variance": "bootstrap", "bootstrap": {"replicates": 30}}),
            trips,
        ),
        (fishidx.calibrate, pairs, many),
    ]:
        same(command(*arguments, jobs=1), command(*arguments, jobs=2))


def free_port():
    with socket.socket() as probe:
        probe.bind(("127.0.0.1", 0))
        return probe.getsockname()[1]


def wait_until(condition):
    for _ in range(2400):
        if condition():
            return
        time.sleep(0.05)
    pytest.fail("The cluster did not get there.")


@pytest.fixture
def cluster(tmp_path):
    """A scheduler and two workers on loopback, which see none of the test's files."""
    distributed = pytest.importorskip("distributed")
    port, started = free_port(), []
    address, dask = f"tcp://127.0.0.1:{port}", [sys.executable, "-m", "dask"]
    local = ["--host", "127.0.0.1", "--no-dashboard", "--dashboard-address", "127.0.0.1:0"]
    (tmp_path / "elsewhere").mkdir()
    options = {
        "cwd": tmp_path / "elsewhere",
        "stderr": subprocess.DEVNULL,
        "env": os.environ | {"TMPDIR": str(tmp_path)},
    }
    try:
        started.append(
            subprocess.Popen([*dask, "scheduler", "--port", str(port), *local], **options)
        )
        started += [
            subprocess.Popen(
                [*dask, "worker", address, "--nthreads", "1", "--no-nanny", *local], **options
            )
            for _ in range(2)
        ]
        with distributed.Client(address, timeout=120, set_as_default=False) as client:
            client.wait_for_workers(2, timeout=120)
            yield address, client, started[1:]
    finally:
        for each in started:
            each.kill()
            each.wait()


def test_a_cluster_gives_the_same_results_though_a_worker_is_killed(cluster, tmp_path, trips):
    address, client, workers = cluster
    spec = write_spec(tmp_path, STUDY)
    run = subprocess.Popen(
        [*FISHIDX, "simulate", spec, "--scheduler", address, "--out", tmp_path / "far", "--quiet"],
        stderr=subprocess.PIPE,
        text=True,
    )
    wait_until(
        lambda: (
            list(tmp_path.glob("far/.fishidx-checkpoints/*.json"))
            and all(client.processing().values())
        )
    )
    workers[0].kill()
    assert run.poll() is None
    assert (run.communicate(timeout=240)[1], run.returncode) == ("", 0)
    cli("simulate", spec, "--jobs", 1, "--out", tmp_path / "near")
    assert (tmp_path / "far/simulate/summary.csv").read_bytes() == (
        tmp_path / "near/simulate/summary.csv"
    ).read_bytes()
    validation = {"alternatives": {"gamma": {"family": "delta-gamma"}}, "folds": 3}
    for spec in (index_spec(by="gear"), index_spec(cross_validation=validation)):
        same(*(fishidx.standardize(spec, trips, scheduler=each) for each in (address, None)))


def test_an_unreachable_scheduler_is_a_clear_error(tmp_path, monkeypatch):
    pytest.importorskip("distributed")
    monkeypatch.setattr("fishidx.base.cluster._CONNECT_SECONDS", 1)
    with socket.socket() as ours:  # bound by this test, and never listening
        ours.bind(("127.0.0.1", 0))
        run = cli(
            "simulate",
            write_spec(tmp_path, STUDY),
            "--scheduler",
            f"127.0.0.1:{ours.getsockname()[1]}",
        )
    assert run.exit_code == 2 and "Cannot reach a Dask scheduler" in run.stderr


def test_a_long_batch_that_begins_early_says_and_gives_the_same(trips, monkeypatch):
    monkeypatch.setattr("fishidx.commands.running.batch._MANY_TASKS", 2)
    trips.loc[(trips["year"] == 2002) | (trips["area"] == trips["area"].min()), "catch"] = 0
    spec = index_spec(by="area", formula="year + depth")
    alone, early = (fishidx.standardize(spec, trips, jobs=jobs) for jobs in (1, 2))
    same(alone, early)
    assert alone.failed == early.failed != [] and alone.warnings
    with pytest.raises(fishidx.DataError, match="--strict"):
        fishidx.standardize(spec, pd.concat([trips, trips]), jobs=2, strict=True)


def test_threads_change_no_number_and_no_message(trips, monkeypatch):
    monkeypatch.setattr("fishidx.base.parallel._WORTH_THREADS", range(10**6))
    trips.loc[trips["year"] == 2002, "catch"] = 0
    settings = {"formula": "year + depth + (1 | vessel) + (1 | year:area)", "diagnostics": {}}
    same(*(fishidx.standardize(index_spec(**settings), trips, jobs=jobs) for jobs in (1, 2)))
    few = {"simulate": STUDY["simulate"] | {"replicates": 50}}
    same(fishidx.simulate(few, jobs=1), fishidx.simulate(few))
