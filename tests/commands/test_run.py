"""`fishidx run`. The figures are not drawn, since they take most of a report's time."""

import json
from collections import Counter

import numpy as np
import pandas as pd
import pytest

import fishidx
from fishidx.tables import read
from helpers import cli, index_spec, make_pairs, write_spec

CALIBRATE = {
    "station": "station",
    "species": "species",
    "count": {"old": "old", "new": "new"},
    "estimators": ["ratio", "beta-binomial"],
}


@pytest.fixture(autouse=True)
def no_figures(monkeypatch, tmp_path):
    monkeypatch.setattr("fishidx.reporting.page.render", lambda plot: (b"", b""))
    monkeypatch.chdir(tmp_path)


def converting(factors, **settings):
    vessel = {"column": "ship", "old": "A", "new": "B"}
    return [{"convert": {"factors": factors, "vessel": vessel, "count": "count", **settings}}]


@pytest.fixture
def linked(tmp_path, trips):
    """A survey that reads the results of a calibration."""
    trips = trips.assign(ship=np.where(trips["year"] > 2003, "B", "A"), species="cod")
    survey = {"data": "trips.csv", "prepare": converting("out/pairs", species="species")}
    write_spec(
        tmp_path, survey | index_spec(catch="count", effort=None), "survey.yaml", trips=trips
    )
    spec = {"data": "pairs.csv", "calibrate": CALIBRATE}
    write_spec(tmp_path, spec, "pairs.yaml", pairs=make_pairs())


def test_every_section_gives_what_it_gives_alone_from_one_reading(tmp_path, trips, monkeypatch):
    rng = np.random.default_rng(0)
    trips = trips.assign(trip=trips.index, month=rng.choice(["01", "02", "03"], len(trips)))
    caught = trips[trips["catch"] > 0].assign(name="cod")
    catches = pd.concat([caught, caught[::2].assign(name="ling"), trips[::3].assign(name="dab")])
    spec = {
        "data": "trips.csv",
        "catches": {"path": "c.csv", "key": "trip", "species": "name", "amount": "catch"},
        "target": "cod",
        "select_species": {"method": "stephens-maccall"},
        **index_spec(formula="year + poly(month, 1)", family="tweedie"),
    }
    path = write_spec(tmp_path, spec, trips=trips, c=catches[["trip", "name", "catch"]])
    alone = {
        "select-species": fishidx.select_species(path),
        "standardize": fishidx.standardize(path),
    }
    reads, original = Counter(), read._read
    monkeypatch.setattr(
        read, "_read", lambda *given: (reads.update([given[1]]), original(*given))[1]
    )
    results = fishidx.run(path, jobs=1)
    assert reads == {"trips.csv": 1, "c.csv": 1} and list(results) == [*alone, "report"]
    assert (tmp_path / "out/spec/report/report.html").is_file()
    for command, result in alone.items():
        assert list(results[command]) == list(result)
        assert (results[command].notes, results[command].warnings) == (
            result.notes,
            result.warnings,
        )
        for name, table in result.items():
            pd.testing.assert_frame_equal(results[command][name], table)


def test_a_spec_runs_after_the_one_that_it_reads(tmp_path, linked):
    run = cli("run", "survey.yaml", "pairs.yaml", "--depfile", "all.d", "--jobs", 1)
    assert run.exit_code == 0, run.stderr
    rules = (tmp_path / "all.d").read_text(encoding="utf-8")
    needs = rules.split("out/survey/report/report.html:")[1].split("\n\n")[0]
    assert "trips.csv" in needs and "out/pairs/calibrate/run.json" in needs
    assert "out/survey/" not in needs
    # Under --out it reads this run's factors, and not those in the usual folder.
    make_pairs(rho=4).to_csv("pairs.csv", index=False)
    assert cli("run", "survey.yaml", "pairs.yaml", "--out", "new", "--jobs", 1).exit_code == 0
    old, new = (
        pd.read_csv(f"{each}/survey/standardize/index.csv")["index"] for each in ("out", "new")
    )
    assert new.iloc[-1] < 0.7 * old.iloc[-1]


@pytest.mark.parametrize("broken", ["pairs.csv", "pairs.yaml"])
def test_a_failure_stops_what_reads_its_results_and_no_more(tmp_path, linked, broken):
    assert cli("calibrate", "pairs.yaml").exit_code == 0
    (tmp_path / broken).write_text("x: 1\n", encoding="utf-8")
    write_spec(tmp_path, {"data": "trips.csv", **index_spec()}, "other.yaml")
    run = cli("run", "survey.yaml", "pairs.yaml", "other.yaml", "--jobs", 1)
    assert run.exit_code == 2 and "results of pairs.yaml, which failed" in run.stderr
    assert not (tmp_path / "out/survey").exists() and not (tmp_path / "out/pairs/report").exists()
    assert (tmp_path / "out/other/report/report.html").is_file()


def test_specs_that_read_each_other_are_refused(tmp_path, linked):
    run = cli(
        "run",
        "survey.yaml",
        "pairs.yaml",
        "--set",
        f"prepare={json.dumps(converting('out/pairs') + converting('out/survey'))}",
    )
    assert run.exit_code == 2 and "cycle" in run.stderr and not (tmp_path / "out").exists()


def test_a_spec_that_converts_by_its_own_factors_calibrates_the_raw_catches(tmp_path):
    pairs = make_pairs(stations=120).assign(year=lambda rows: 2001 + rows["station"] % 3)
    tows = pairs.melt(["station", "species", "year"], ["old", "new"], "ship", "count")
    tows["ship"] = tows["ship"].map({"old": "A", "new": "B"})
    long = {"count": "count", "vessel": {"column": "ship", "old": "A", "new": "B"}}
    spec = {"data": "tows.csv", "calibrate": CALIBRATE | long}
    raw = fishidx.calibrate(write_spec(tmp_path, spec, tows=tows))["factors"]["count_rho"][0]
    spec |= index_spec(catch="count", effort=None, formula="year")
    path = write_spec(tmp_path, spec | {"prepare": converting("out/spec", species="species")})
    for out in (None, None, tmp_path / "elsewhere"):
        results = fishidx.run(path, out=out, jobs=1)
        assert results["calibrate"]["factors"]["count_rho"][0] == raw
        converted = tows["count"] / np.where(tows["ship"] == "B", raw, 1)
        nominal = converted.groupby(tows["year"]).mean().tolist()
        assert results["standardize"]["index"]["nominal"].tolist() == pytest.approx(nominal)


def test_a_batch_that_partly_fails_still_has_its_report(tmp_path, trips):
    trips.loc[trips["gear"] == "net", "catch"] = 0
    path = write_spec(tmp_path, {"data": "trips.csv", **index_spec(by="gear")}, trips=trips)
    assert cli("run", path, "--jobs", 1).exit_code == 3
    assert (tmp_path / "out/spec/report/report.html").is_file()


def test_a_spec_without_a_section_is_refused(tmp_path):
    run = cli("run", write_spec(tmp_path, {"data": "trips.csv"}))
    assert run.exit_code == 2 and "nothing to run" in run.stderr


@pytest.mark.parametrize(
    "name", ["run", "standardize", "select_species", "calibrate", "simulate", "check"]
)
def test_strict_reaches_the_job(spec_file, monkeypatch, name):
    def stop(command, job):
        raise fishidx.RunError(f"strict is {job.strict}")

    monkeypatch.setattr("fishidx.commands.running.execute._run", stop)
    with pytest.raises(fishidx.RunError, match="strict is True"):
        getattr(fishidx, name)(spec_file, strict=True)
    assert "strict is True" in cli(name.replace("_", "-"), spec_file, "--strict").stderr
