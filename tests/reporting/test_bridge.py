"""The bridge from an old index to the new one."""

import pandas as pd
import pytest
from numpy.testing import assert_allclose

import fishidx
from helpers import cli, index_spec, make_trips, said, write_spec

STEPS = ["published.csv", "continuity.yaml", "update.yaml"]


@pytest.fixture
def specs(tmp_path):
    """Last time's method on last time's data, then on new data, and then a new method."""
    trips = make_trips(900, years=6, vessel_sd=0.5)
    old = index_spec(estimation="pseudo-likelihood", repeated="vessel")
    published = pd.DataFrame({"year": range(2001, 2006), "scaled": [0.6, 0.8, 1, 1.2, 1.4]})
    tables = {"old": trips.query("year < 2006"), "new": trips, "published": published}
    new = {"data": "new.csv", **index_spec(family="delta-gamma"), "report": {"bridge": STEPS}}
    return [
        write_spec(tmp_path, {"data": "old.csv", **old}, "continuity.yaml", **tables),
        write_spec(tmp_path, {"data": "new.csv", **old}, "update.yaml"),
        write_spec(tmp_path, new, "new.yaml"),
    ]


@pytest.mark.figures
def test_each_step_is_held_against_the_one_before(specs, tmp_path):
    indices = [
        fishidx.standardize(spec, out=tmp_path / "out" / spec.stem)["index"] for spec in specs
    ]
    result = fishidx.report(specs[-1])
    steps, series = result["bridge_steps"], result["bridge"].set_index(["run", "year"])
    assert steps["run"].tolist() == ["published.csv", "continuity", "update", "new"]
    assert (
        steps["cause"][2] == "only new years (2006)" and "standardize.family" in steps["cause"][3]
    )
    scaled = [index["index"] / index["index"][:5].mean() for index in indices]
    assert_allclose(series.loc["new", "scaled"], scaled[2])
    changes = 100 * (scaled[2] / scaled[1] - 1)
    assert_allclose(series.loc["new", "change_pct"], changes)
    assert_allclose(
        series.loc["continuity", "change_pct"], 100 * (scaled[0] / [0.6, 0.8, 1, 1.2, 1.4] - 1)
    )
    assert abs(steps["largest_pct"][3]) == pytest.approx(changes.abs().max())
    assert steps["last_pct"][3] == pytest.approx(changes.iloc[-1])
    assert (result.folder / "bridge.png").stat().st_size > 10_000


def test_one_command_runs_the_steps_wherever_it_puts_them(specs, tmp_path):
    run = cli("run", *reversed(specs), "--out", tmp_path / "elsewhere")
    assert run.exit_code == 0, run.stderr
    report = tmp_path / "elsewhere/new/report"
    assert len(pd.read_csv(report / "bridge_steps.csv")) == 4
    assert not (report / "sensitivity.csv").exists()


def test_a_step_that_was_not_run_or_has_changed_is_named(specs, tmp_path):
    for spec in specs[1:]:
        fishidx.standardize(spec, out=tmp_path / "out" / spec.stem)
    with pytest.raises(fishidx.SpecError, match=r"(?s)report.bridge.*continuity.yaml has no index"):
        fishidx.report(specs[-1])
    other = {"standardize.formula": "year"}
    fishidx.standardize(specs[0], overrides=other, out=tmp_path / "out/continuity")
    result = fishidx.report(specs[-1])
    assert said(result, "continuity.yaml has changed in `standardize.formula`")
    assert result["bridge_steps"]["run"][1] == "continuity (earlier spec)"


def test_no_report_is_written_across_a_step_that_failed(specs, tmp_path):
    assert cli("run", *specs).exit_code == 0
    (tmp_path / "old.csv").write_text("year,catch\n", encoding="utf-8")
    assert "No report is written" in cli("run", *specs).stderr


def test_a_step_that_inherits_the_list_ends_it(specs, tmp_path):
    write_spec(tmp_path, {"extends": "new.yaml", "standardize": {"formula": "year"}}, "update.yaml")
    assert cli("run", *specs[:2]).exit_code == 0
    steps = pd.read_csv(tmp_path / "out/update/report/bridge_steps.csv")
    assert steps["run"].tolist() == ["published.csv", "continuity", "update"]


def test_in_a_batch_each_group_has_its_own_bridge(tmp_path):
    trips, spec = make_trips(900), index_spec(by="gear")
    fishidx.standardize(spec, trips.query("gear == 'net'"), out=tmp_path / "first")
    fishidx.standardize(index_spec(by="gear", formula="year"), trips, out=tmp_path / "second")
    fishidx.standardize(spec, trips, out=tmp_path / "now")
    bridge = {"report": {"bridge": [tmp_path / "first", tmp_path / "second"]}}
    result = fishidx.report(spec | bridge, out=tmp_path / "now")
    assert result["bridge_steps"].groupby("group").size().to_dict() == {"hook": 2, "net": 3}
    assert said(result, "hook is not in first")
