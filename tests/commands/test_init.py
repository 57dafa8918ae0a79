import zipfile

import numpy as np
import pandas as pd
import pytest
import yaml

import fishidx
from fishidx.audit import column_names
from fishidx.base import limits
from helpers import ROOT, cli, make_pairs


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
    assert "old: OLD" in text and "new: NEW" in text and "weight: kg" in text
    tows = pd.read_csv(ROOT / "sample_data/synthetic_paired_tows.csv").assign(year=2008)
    tows.replace({"OLD": "AL", "NEW": "HB"}).to_csv("t.csv", index=False)
    assert start(tmp_path, monkeypatch, "t.csv").count("FILL_IN") == 2
    vessels = ["--set", "calibrate.vessel.old=AL", "--set", "calibrate.vessel.new=HB"]
    assert cli("check", "spec.yaml", *vessels).exit_code == 0


@pytest.fixture
def propose(tmp_path, monkeypatch):
    """The starter spec for one or two DataFrames."""

    def spec_for(*frames):
        names = [f"t{i}.csv" for i in range(len(frames))]
        for name, frame in zip(names, frames, strict=True):
            frame.to_csv(tmp_path / name, index=False)
        return yaml.safe_load(start(tmp_path, monkeypatch, *names))

    return spec_for


@pytest.fixture
def plain(trips):
    return trips[["year", "area", "hours", "catch"]]


@pytest.mark.parametrize(
    "name", ["snapper_kg", "Perch (kg)", "grouper_count", "separated_lbs", "HaulWt", "cod/hake kg"]
)
def test_a_catch_is_no_rate_for_a_part_of_a_word(name):
    assert column_names.is_catch(name) and not column_names.is_rate(name)


@pytest.mark.parametrize(
    "name",
    [
        "cpue_kg",
        "WPUE",
        "biomass_kg_km2",
        "kg/h",
        "kg km-2",
        "kgPerHour",
        "n_per_1000_hooks",
        "kg_ha",
    ],
)
def test_a_rate_is_known_by_its_name(name):
    assert column_names.is_rate(name) and not column_names.is_effort(name)


@pytest.mark.parametrize(
    "name", ["AREA_SWEPT_KM2", "HaulDur", "n_hooks", "hook_count", "Soak time"]
)
def test_an_effort_is_known_by_its_name(name):
    assert column_names.is_effort(name) and not column_names.is_catch(name)


@pytest.mark.parametrize(
    ("names", "effort"),
    [
        ({"catch": "snapper_kg"}, "hours"),
        ({"catch": "biomass_kg_km2", "hours": "swept_km2"}, None),
        ({"catch": "kg_per_tow"}, "FILL_IN"),
        ({"catch": "kg_skate"}, "FILL_IN"),
        ({"hours": "timer"}, "FILL_IN"),
        ({"hours": "tow_min"}, "FILL_IN"),
    ],
)
def test_the_effort_is_chosen_left_out_or_asked_for(propose, plain, names, effort):
    assert propose(plain.rename(columns=names))["standardize"].get("effort") == effort


def test_a_rate_under_the_name_of_a_catch_is_a_question(propose, plain, trips):
    for rate in (plain["catch"] / plain["hours"], trips["count"] / plain["hours"]):
        assert propose(plain.assign(catch=rate))["standardize"]["effort"] == "FILL_IN"


def test_rows_that_are_not_whole_trips_are_a_question(propose, plain):
    plain = plain.assign(trip=plain.index)
    by_size = pd.concat([plain.assign(size="small"), plain.assign(size="large")])
    assert propose(by_size)["standardize"]["catch"] == "FILL_IN"
    assert propose(by_size.rename(columns={"size": "species"}))["standardize"]["by"] == "FILL_IN"
    assert propose(plain.replace({"catch": {0: np.nan}}))["standardize"]["family"] == "FILL_IN"
    assert cli("run", "spec.yaml").exit_code == 2


def test_the_amount_of_a_table_of_catches(propose, plain):
    tows = plain.assign(haul=plain.groupby("year").cumcount())
    caught = tows.loc[tows["catch"] > 0, ["year", "haul", "catch"]].assign(species="cod")
    tows = tows.drop(columns="catch")
    spec = propose(tows, caught.rename(columns={"catch": "cpue_kg"}))
    assert spec["catches"]["key"] == ["year", "haul"] and "effort" not in spec["standardize"]
    for factor, amount in ((1, "FILL_IN"), (2, "catch")):
        lengths = pd.concat([caught, caught.assign(catch=factor * caught["catch"])])
        assert propose(tows, lengths)["catches"]["amount"] == amount


def test_look_alikes_are_not_chosen(propose, plain):
    spec = propose(plain.rename(columns={"catch": "cod"}).assign(number=plain.index))
    assert spec["standardize"]["catch"] == "FILL_IN"
    strata = {"old_stratum": plain.index % 3, "new_stratum": plain.index % 4}
    assert "calibrate" not in propose(plain.assign(station=plain.index, **strata))


def test_wide_paired_tows(propose):
    pairs = make_pairs().assign(year=2008)
    spec = propose(pairs.rename(columns={"old": "old_count", "new": "new_count"}))["calibrate"]
    assert spec["count"] == {"old": "old_count", "new": "new_count"}
    assert spec["weight"] == {"old": "old_kg", "new": "new_kg"}
    assert cli("check", "spec.yaml").exit_code == 0
    spec = propose(pairs.rename(columns={"old": "n_44", "new": "n_172"}))["calibrate"]
    assert spec["count"] == {"old": "FILL_IN", "new": "FILL_IN"}


def test_an_exchange_file_gives_the_rates_of_the_worked_example(tmp_path, monkeypatch):
    with zipfile.ZipFile(tmp_path / "download.zip", "w") as archive:
        archive.write(ROOT / "sample_data/synthetic_exchange.csv", "Exchange Data.csv")
    assert start(tmp_path, monkeypatch, "download.zip").count("FILL_IN") == 1
    same = {"target": 126436, "standardize.formula": "Year", "standardize.family": "delta-gamma"}
    ours, example = (
        fishidx.standardize(path, overrides=same)["index"]["nominal"].tolist()
        for path in ("spec.yaml", ROOT / "configs/datras_cod.yaml")
    )
    assert ours == example


def test_how_to_read_a_file_goes_into_the_spec(tmp_path, monkeypatch):
    path = ROOT / "tests/fixtures/r/several.RData"
    assert "--sheet NAME" in cli("init", path).stderr
    text = start(tmp_path, monkeypatch, path, "--sheet", "HH", "--set", "data.missing=[-9]")
    assert yaml.safe_load(text)["data"] == {"path": str(path), "sheet": "HH", "missing": [-9]}
    assert cli("init", path, "--set", "standardize.year=x").exit_code == 2


def test_too_many_columns_are_refused(tmp_path, monkeypatch, plain):
    monkeypatch.setattr(limits, "INIT_COLUMNS", 3)
    plain.to_csv(tmp_path / "t.csv", index=False)
    assert "has 4 columns, and the limit" in cli("init", tmp_path / "t.csv").stderr


def comments(folder):
    lines = (folder / "spec.yaml").read_text(encoding="utf-8").splitlines()
    return " ".join(word for line in lines if line[:1] == "#" for word in line[1:].split())


def test_what_check_finds_is_written_as_comments(tmp_path, propose, plain):
    propose(plain.assign(catch=plain["catch"].mask(plain["year"] == 2002, 1.5)))
    assert "only positive trips in 2002" in comments(tmp_path)


def test_the_audits_findings_are_written_once(tmp_path, propose, plain):
    propose(plain.assign(hours=plain["hours"] * np.where(plain["year"] > 2003, 60, 1)))
    found = fishidx.check("spec.yaml")["audit"]
    assert "unit-change" in found["check"].tolist()
    assert [comments(tmp_path).count(" ".join(each.split())) for each in found["message"]] == [
        1
    ] * len(found)


def started(tmp_path, *tables):
    paths = [tmp_path / f"table{i}.csv" for i in range(len(tables))]
    for table, path in zip(tables, paths, strict=True):
        table.to_csv(path, index=False)
    return " ".join(cli("init", *paths).stdout.replace("#", "").split())


def test_the_catch_is_found_by_its_values(tmp_path, trips):
    columns = {"...1": trips.index + 1, "yy": trips["year"], "Project_cde": trips.index % 3 + 400}
    text = started(tmp_path, pd.DataFrame(columns | {"hooks_sablefish": trips["count"]}))
    assert "with zeros. Perhaps one of: hooks_sablefish. catch" in text and "year: yy" in text
    assert "effort: " not in text


def test_other_species_are_no_covariates_and_flags_are(tmp_path, trips):
    settings = {"haddock": trips["count"], "DayNight": trips["gear"], "flag_id": trips.index % 4}
    table = trips[["year", "catch", "hours"]].assign(**settings, longitude=-trips["depth"] / 9)
    offers = started(tmp_path, table).partition("offers: ")[2].partition(" formula")[0]
    assert offers == "DayNight, factor(flag_id), ns(longitude, 3)"


def test_sampled_fish_are_not_taken_for_the_catch(tmp_path, trips):
    hauls = trips[["year", "catch", "hours"]].assign(haul_id=trips.index)
    fish = pd.DataFrame({"haul_id": trips.index[trips["catch"] > 9].repeat(3), "species": "cod"})
    text = started(tmp_path, hauls, fish.assign(length=40, weight=1.5))
    assert "subsample" in text and "catches:" not in text


def test_a_spec_survives_any_shell_and_can_be_written_to_a_file(tmp_path, trips, monkeypatch):
    monkeypatch.chdir(tmp_path)
    trips.rename(columns={"year": "år"}).drop(columns="count").to_csv("fångst 🐟.csv", index=False)
    printed = cli("init", "fångst 🐟.csv").stdout
    (tmp_path / "printed.yaml").write_text(printed, encoding="ascii")
    (tmp_path / "specs").mkdir()
    assert cli("init", "fångst 🐟.csv", "--out", "specs/own.yaml").exit_code == 0
    assert cli("check", "printed.yaml", "specs/own.yaml").exit_code == 0
    assert "exists already" in cli("init", "fångst 🐟.csv", "--out", "specs/own.yaml").stderr
