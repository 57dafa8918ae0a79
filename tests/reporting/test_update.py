"""The yearly update, sensitivity runs and exports."""

import shutil

import numpy as np
import pandas as pd
import pytest

import fishidx
from fishidx.tables.runs.stored import open_run
from helpers import ROOT, cli, index_spec, said, write_spec

FORMAT_1 = ROOT / "tests/fixtures/format_1"


def update(folder, trips, report=None, **settings):
    spec = write_spec(
        folder, {"data": "trips.csv", **index_spec(**settings), "report": report}, trips=trips
    )
    index = fishidx.standardize(spec, out=folder / "out/spec")["index"]
    return fishidx.report(spec), index


def test_only_a_new_year(tmp_path, trips):
    first, before = update(tmp_path, trips[trips["year"] < 2005])
    result, now = update(tmp_path, trips.sample(frac=1, random_state=1))
    table = result["revision"]
    assert "revision" not in first and result.warnings == []
    assert (table["cause"][0], table["status"].tolist()) == (
        "only new years (2005)",
        ["shared"] * 4 + ["new_year"],
    )
    np.testing.assert_allclose(
        table["revision_pct"][:4],
        100 * (now["index"][:4] / now["index"][:4].mean() / before["scaled"] - 1),
    )


def test_old_rows_and_a_large_revision_reach_cron(tmp_path, trips):
    update(tmp_path, trips)
    result, _ = update(
        tmp_path, trips.assign(catch=trips["catch"] * np.where(trips["year"] == 2002, 1.4, 1))
    )
    assert result["revision"]["cause"][0] == "old rows (2002)"
    run = cli("report", tmp_path / "spec.yaml", "--quiet")
    assert (run.exit_code, run.stdout) == (
        0,
        "",
    ) and "revised by more than 10% in 2002 (+3" in run.stderr
    assert (
        cli(
            "report", tmp_path / "spec.yaml", "--quiet", "--set", "report.max_revision_pct=50"
        ).stderr
        == ""
    )


def test_the_spec(tmp_path, trips):
    update(tmp_path, trips)
    assert (
        update(tmp_path, trips, formula="year + area + depth")[0]["revision"]["cause"][0]
        == "the spec (`standardize.formula`)"
    )


@pytest.mark.parametrize("file", ["spec.yaml", "index.parquet"])
def test_a_damaged_earlier_run_is_a_warning(tmp_path, trips, file):
    update(tmp_path, trips)
    update(tmp_path, trips, formula="year")
    (damaged,) = (tmp_path / "out/spec/history/standardize").rglob(file)
    damaged.write_text("no: such", encoding="utf-8")
    result = fishidx.report(tmp_path / "spec.yaml")
    assert "revision" not in result and said(result, "cannot be opened")


def test_a_published_index_on_another_scale(tmp_path, trips):
    _, index = update(tmp_path, trips)
    pd.DataFrame({"Year": [2000, 2001, 2002], "Index": [1, *(7 * index["index"][:2])]}).to_csv(
        tmp_path / "paper.csv", index=False
    )
    table = update(tmp_path, trips, {"compare": "paper.csv"})[0]["revision"]
    np.testing.assert_allclose(
        table["revision_pct"], [np.nan, 0, 0, np.nan, np.nan, np.nan], atol=1e-9
    )


def test_sensitivity_runs_by_name_or_on_one_command_line(tmp_path, spec_file):
    other = write_spec(
        tmp_path, {"extends": "spec.yaml", "standardize": {"family": "delta-gamma"}}, "gamma.yaml"
    )
    cli("standardize", spec_file, other)
    for arguments in ([other], ["--set", f"report.sensitivity={other}"]):
        cli("report", spec_file, *arguments)
        table = pd.read_csv(tmp_path / "out/spec/report/sensitivity.csv")
        assert table.groupby("run")["scaled"].mean().to_dict() == pytest.approx(
            {"spec": 1, "gamma": 1}
        )


@pytest.fixture
def exported(tmp_path, trips):
    trips = trips[trips["year"] != 2004].assign(catch=lambda d: d["catch"] * (d["year"] != 2002))
    exports = [
        {"format": "stock-synthesis", "fleet": 3, "terminator": True},
        {"format": "r4ss", "fleet": 3},
        {"format": "jabba", "first_year": 2000},
        "wham",
        "spict",
    ]
    result, index = update(tmp_path, trips, {"exports": exports})
    return result.folder, index[index["index"] > 0]


def test_stock_synthesis_and_r4ss(exported):
    folder, index = exported
    expected = index.assign(month=7, fleet=3)[
        ["year", "month", "fleet", "index", "se_log"]
    ].to_numpy()
    np.testing.assert_allclose(
        np.loadtxt(folder / "stock_synthesis.dat"), [*expected, [-9999, 1, 1, 1, 1]]
    )
    table = pd.read_csv(folder / "r4ss.csv")
    assert list(table) == ["year", "month", "index", "obs", "se_log"]
    np.testing.assert_allclose(table, expected)


def test_jabba_wham_and_spict(exported):
    folder, index = exported
    every = index.set_index("year").reindex(range(2000, 2006))
    for name, column in (("cpue", "index"), ("se", "se_log")):
        np.testing.assert_allclose(
            pd.read_csv(folder / f"jabba_{name}.csv", index_col="Year")["index"], every[column]
        )
    values, cv, use = (
        pd.read_csv(folder / f"wham_{name}.csv")["index"] for name in ("index", "cv", "use")
    )
    assert use.tolist() == [1, 0, 1, 0, 1] and (values != 0).all()
    np.testing.assert_allclose(np.column_stack([values, cv])[use == 1], index[["index", "cv"]])
    expected = np.column_stack(
        [index["year"] + 0.5, index["index"], index["se_log"] / index["se_log"].mean()]
    )
    np.testing.assert_allclose(
        pd.read_csv(folder / "spict.csv")[["timeI", "obsI", "stdevfacI"]], expected
    )


def test_a_failed_group_does_not_shift_the_fleet_numbers(tmp_path, trips):
    trips.loc[trips["area"] == "north", "catch"] = 0
    result, _ = update(tmp_path, trips, {"exports": "r4ss"}, formula="year", by="area")
    assert set(pd.read_csv(result.folder / "r4ss.csv")["index"]) == {1, 3}


def test_format_1_always_opens(tmp_path, monkeypatch):
    """The fixture was written by the first release. It must never be written again."""
    monkeypatch.undo()  # with the real figures
    out = shutil.copytree(FORMAT_1, tmp_path / "out")
    for command in ("standardize", "select-species", "calibrate", "simulate"):
        run = open_run(out, command)
        assert run.record["format_version"] == 1 and list(run.tables) == run.record["tables"]
    result = fishidx.report({"report": {"exports": "r4ss"}}, out=out)
    assert result["checklist"]["subcommand"].nunique() == 4


def test_format_1_can_be_compared_with_and_gives_the_same_index_today(tmp_path):
    spec = ROOT / "tests/fixtures/format_1.yaml"
    fishidx.standardize(spec, out=tmp_path)
    table = fishidx.report(spec, out=tmp_path, overrides={"report.compare": str(FORMAT_1)})[
        "revision"
    ]
    assert (
        table["revision_pct"].abs().max() < 0.01
        and table["cause"][0].startswith("the version of fishidx (1.0.0")
        and table["cause"][0].count(";") == 1
    )


def test_a_later_format_is_refused(tmp_path):
    record = shutil.copytree(FORMAT_1, tmp_path / "out") / "standardize/run.json"
    record.write_text(
        record.read_text(encoding="utf-8").replace('"format_version": 1', '"format_version": 99'),
        encoding="utf-8",
    )
    with pytest.raises(fishidx.DataError, match="Upgrade fishidx"):
        fishidx.report({}, out=tmp_path / "out")


def test_the_comparison_says_when_the_versions_differ(spec_file, tmp_path):
    for name in ("before", "now"):
        fishidx.standardize(spec_file, out=tmp_path / name)
    compare = {"report.compare": tmp_path / "before"}

    def cause():
        return fishidx.report(spec_file, out=tmp_path / "now", overrides=compare)["revision"][
            "cause"
        ][0]

    assert "version" not in cause()
    record = tmp_path / "before/standardize/run.json"
    text = record.read_text(encoding="utf-8")
    record.write_text(text.replace(f'"{fishidx.__version__}"', '"1.0.0"'), encoding="utf-8")
    assert f"fishidx (1.0.0, now {fishidx.__version__}" in cause()
