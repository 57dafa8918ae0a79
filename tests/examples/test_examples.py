"""Every spec in configs/ runs, and the examples find the truth that the nominal rate hides."""

import numpy as np
import pandas as pd
import pytest

import fishidx
from fishidx.examples import sample_files
from fishidx.examples.trawl import SPECIES
from fishidx.reporting import page
from fishidx.reporting.figures.drawing import render
from fishidx.spec.load import load_spec
from helpers import ROOT, blank_figure, cli

TREND = pd.read_csv(ROOT / "sample_data/synthetic_trend.csv").set_index(["series", "year"])[
    "abundance"
]
SERIES = {
    "demo": "demo",
    "datras_cod": "cod survey",
    "red_snapper": "red snapper",
    "blacktip": "blacktip",
    "king_mackerel": "king mackerel",
    "shelf": "shelf",
}
CONFIGS = sorted(path.stem for path in (ROOT / "configs").glob("*.yaml"))


@pytest.fixture
def configs(tmp_path):
    assert cli("examples", tmp_path).exit_code == 0
    return tmp_path / "configs"


DRAWN = set()


def drawn_once(plot):
    """Each kind of figure is rendered the first time that it comes up."""
    kind = plot.draw.func
    files = blank_figure(plot) if kind in DRAWN else render(plot)
    DRAWN.add(kind)
    return files


def drift(index, series, column):
    """How far a series moves away from the truth from its first year to its last, in logs."""
    truth = TREND[series][index["year"]].to_numpy()
    return abs(np.polyfit(np.linspace(0, 1, len(index)), np.log(index[column] / truth), 1)[0])


@pytest.mark.parametrize("name", CONFIGS)
def test_every_config_runs_and_has_a_report(configs, name, monkeypatch):
    monkeypatch.setattr(page, "_drawn", lambda plots: map(drawn_once, plots))
    path = configs / f"{name}.yaml"
    spec = load_spec(path).spec
    if name in ("survey_series", "calibration_planning"):
        fishidx.calibrate(configs / "calibration.yaml", out=configs / "out/calibration")
    command = "simulate" if spec.simulate else "calibrate" if spec.calibrate else "standardize"
    fewer = ["--set", "simulate.replicates=4"] if spec.simulate else []
    fewer += ["--set", "simulate.grid.stations=[50]"] if name == "calibration_study" else []
    for run in (
        cli("check", path),
        cli(command, path, "--jobs", 1, *fewer),
        cli("report", path, "--jobs", 1),
    ):
        assert run.exit_code == 0, run.stderr
    assert (configs / f"out/{name}/report/report.html").is_file()
    if command == "standardize" and name != "survey_series":
        index = pd.read_csv(configs / f"out/{name}/standardize/index.csv")
        series = next((value for start, value in SERIES.items() if name.startswith(start)), None)
        for group, rows in (
            index.groupby(index.columns[0]) if index.columns[0] != "year" else [(None, index)]
        ):
            assert (
                drift(rows, series or group, "scaled") < 0.2
                and drift(rows, series or group, "nominal_scaled") > 0.4
            )


def test_the_demos_limits_hold_its_true_trend():
    index = fishidx.standardize(ROOT / "configs/demo.yaml")["index"]
    truth = TREND["demo"].to_numpy()
    assert ((index["scaled_lower"] < truth) & (truth < index["scaled_upper"])).mean() >= 0.9


def test_paired_tows_join_the_two_vessels_into_one_series(configs):
    factors = fishidx.calibrate(configs / "calibration.yaml", out=configs / "out/calibration")[
        "factors"
    ].dropna(subset="count_rho")
    truth = factors["species"].map({name: value[1] for name, value in SPECIES.items()})
    assert (abs(factors["count_rho"] - truth) < 3 * factors["count_se"]).all()
    assert factors.loc[factors["status"] == "pooled", "species"].tolist() == ["halibut", "witch"]
    spec = configs / "survey_series.yaml"
    assert drift(fishidx.standardize(spec)["index"], "hake", "scaled") < 0.2
    assert (
        drift(
            fishidx.standardize(spec, overrides={"prepare.0": {"keep": "year > 0"}})["index"],
            "hake",
            "scaled",
        )
        > 1
    )


def test_the_sample_data_are_what_the_generators_write():
    for name, text in sample_files().items():
        assert (ROOT / "sample_data" / name).read_text(encoding="utf-8") == text, name


def test_examples_never_overwrites_a_changed_file(configs):
    (configs / "demo.yaml").write_text("mine", encoding="utf-8")
    assert cli("examples", configs.parent).exit_code == 2
    assert (configs / "demo.yaml").read_text(encoding="utf-8") == "mine"
