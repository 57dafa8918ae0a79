import pandas as pd
import pytest

from helpers import ROOT, cli


def start(tmp_path, monkeypatch, *files):
    monkeypatch.chdir(tmp_path)
    (tmp_path / "spec.yaml").write_text(text := cli("init", *files).stdout, encoding="utf-8")
    return text


@pytest.mark.parametrize(
    "names",
    [
        {},
        {
            "year": "Fishing Year",
            "catch": "Catch (kg)",
            "hours": "Effort: hours",
            "area": "in",
            "vessel": "Boat #",
        },
    ],
)
def test_a_starter_spec_runs(tmp_path, monkeypatch, trips, names):
    trips.loc[0, "hours"] = 0
    trips.drop(columns="count").rename(columns=names).to_csv(
        tmp_path / "my trips.csv", index=False, sep=";", decimal=","
    )
    text = start(tmp_path, monkeypatch, "my trips.csv")
    assert cli("standardize", "spec.yaml").exit_code == 0, text
    index = pd.read_csv(tmp_path / "out/spec/standardize/index.csv")
    assert index["nominal"].tolist() == pytest.approx(
        (trips["catch"] / trips["hours"])[1:].groupby(trips["year"]).mean().tolist()
    )


def test_what_cannot_be_decided_is_marked(tmp_path, monkeypatch, trips):
    trips.rename(columns={"catch": "cod", "count": "hake"}).to_csv(tmp_path / "t.csv", index=False)
    text = start(tmp_path, monkeypatch, "t.csv")
    line = text.splitlines().index("  catch: FILL_IN") + 1
    assert (
        "cod, hake" in text
        and f"line {line}, `standardize.catch`: replace FILL_IN" in cli("check", "spec.yaml").stderr
    )


def test_two_tables_and_a_year_from_dates(tmp_path, monkeypatch):
    text = start(
        tmp_path,
        monkeypatch,
        *(ROOT / f"sample_data/synthetic_logbook_{name}.csv" for name in ("trips", "landings")),
    )
    assert (
        "key: trip" in text
        and "amount: kg" in text
        and "year(date)" in text
        and "king mackerel" in text
    )
    assert (
        cli(
            "check",
            "spec.yaml",
            "--set",
            "target=king mackerel",
            "--set",
            "standardize.effort=hours",
        ).exit_code
        == 0
    )


def test_paired_tows_get_a_calibration_that_asks_which_vessel_is_new(tmp_path, monkeypatch):
    text = start(tmp_path, monkeypatch, ROOT / "sample_data/synthetic_paired_tows.csv")
    assert text.count("FILL_IN") == 2 and "weight: kg" in text
    vessels = ["--set", "calibrate.vessel.old=OLD", "--set", "calibrate.vessel.new=NEW"]
    assert cli("check", "spec.yaml", *vessels).exit_code == 0
