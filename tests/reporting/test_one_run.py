"""A report describes one run: no section, overlay or checksum is left from another."""

import json

import pandas as pd

import fishidx
from fishidx.commands.standardize import command
from fishidx.tables.checksums import digest
from helpers import cli, index_spec, make_trips, said, write_spec

PLAIN = {"data": "trips.csv", **index_spec(formula="year", family="tweedie")}
SELECTED = PLAIN | {"catches": {"columns": ["catch", "count"]}, "target": "catch"}
SELECTION = {"select_species": {"method": "stephens-maccall"}}


def subcommands(result):
    return set(result["checklist"]["subcommand"])


def test_a_section_that_the_spec_has_lost_is_left_out(tmp_path, trips):
    fishidx.select_species(
        write_spec(tmp_path, SELECTED | SELECTION, trips=trips), out=tmp_path / "out"
    )
    results = fishidx.run(write_spec(tmp_path, SELECTED), out=tmp_path / "out")
    assert subcommands(results["report"]) == {"standardize"}


def test_a_section_from_other_data_is_left_out(tmp_path, trips):
    spec = write_spec(tmp_path, SELECTED | SELECTION, trips=trips)
    fishidx.select_species(spec, out=tmp_path / "out")
    make_trips(seed=2).to_csv(tmp_path / "trips.csv", index=False)
    fishidx.standardize(spec, out=tmp_path / "out")
    report = fishidx.report(spec, out=tmp_path / "out")
    assert subcommands(report) == {"standardize"} and said(report, "differs", "trips.csv")


def test_a_sensitivity_run_is_overlaid_once_and_marked_if_it_is_of_other_data(tmp_path, trips):
    base = write_spec(tmp_path, PLAIN | {"report": {"sensitivity": "other.yaml"}}, trips=trips)
    other = write_spec(
        tmp_path, {"extends": "spec.yaml", "standardize": {"family": "delta-gamma"}}, "other.yaml"
    )
    assert cli("standardize", base, other).exit_code == 0
    make_trips(seed=2).to_csv(tmp_path / "trips.csv", index=False)
    report = fishidx.run(base)["report"]
    assert set(report["sensitivity"]["run"]) == {"spec", "other (other data)"}
    assert said(report, "other data", "trips.csv")
    assert cli("run", base, other, "--out", tmp_path / "new").exit_code == 0
    assert set(pd.read_csv(tmp_path / "new/spec/report/sensitivity.csv")["run"]) == {
        "spec",
        "other",
    }


def test_a_file_that_is_replaced_during_a_run_keeps_the_checksum_that_was_read(
    tmp_path, trips, monkeypatch
):
    spec, data = write_spec(tmp_path, PLAIN, trips=trips), tmp_path / "trips.csv"
    as_read, analyse = digest(data), command.analyse

    def replacing(*given):
        make_trips(seed=2).to_csv(data, index=False)
        return analyse(*given)

    monkeypatch.setattr(command, "analyse", replacing)
    results = fishidx.run(spec, jobs=1)
    record = json.loads((results["standardize"].folder / "run.json").read_text(encoding="utf-8"))
    assert record["inputs"][-1]["sha256"] == as_read != digest(data)
    for result in results.values():  # so make runs it again
        assert (result.folder / "run.json").stat().st_mtime < data.stat().st_mtime
        assert said(result, "trips.csv", "changed")


def test_make_sees_a_new_folder_under_a_glob(tmp_path, trips):
    for year in (2001, 2002, 2003):
        (tmp_path / f"g/{year}").mkdir(parents=True)
    for year in (2001, 2002):
        trips[trips["year"] == year].to_csv(tmp_path / f"g/{year}/t.csv", index=False)
    cli(
        "standardize",
        write_spec(tmp_path, PLAIN | {"data": "g/*/t.csv"}),
        "--depfile",
        tmp_path / "d",
    )
    needs = {
        line.removesuffix(":") for line in (tmp_path / "d").read_text(encoding="utf-8").splitlines()
    }
    assert {(tmp_path / name).as_posix() for name in ("g", "g/2001", "g/2003")} <= needs


def test_an_interrupt_says_what_had_been_written(tmp_path, trips, monkeypatch):
    def interrupt(job):
        raise KeyboardInterrupt

    monkeypatch.setattr("fishidx.commands.report.run", interrupt)
    result = cli("run", write_spec(tmp_path, PLAIN, trips=trips), "--out", tmp_path / "o")
    assert result.exit_code == 130 and "This run had written" in result.stderr
