import numpy as np
import pandas as pd
import pytest

import fishidx
from fishidx import DataError
from fishidx.simulation import study
from fishidx.simulation.paired_tows import PARAMETERS, Scenario, draw_pairs
from fishidx.simulation.study import summarise, sums_of
from helpers import calibrate, index_spec, make_pairs, make_shelf, make_trips, said, write_spec

GRID = {"mean": [0.5, 3], "rho": 1.5, "r": 1, "stations": 60, "phi": 2}


def simulate(out=None, **settings):
    keys = {"model": "beta-negative-multinomial", "replicates": 200, "grid": GRID} | settings
    return fishidx.simulate({"simulate": keys}, out=out)


@pytest.mark.parametrize("model", PARAMETERS)
def test_each_data_model_has_its_moments(model):
    pairs = draw_pairs(Scenario(model, 4, 1.5, 2, 400_000, 3, 5), 1, np.random.default_rng(1))
    old, new = pairs.old[0], pairs.new[0]
    # The correlation between two fish of one station, as to which vessel gets them.
    within = {"beta-negative-multinomial": 1 / 4, "overdispersed": 1 - (3 / 4) * (5 / 6)}.get(
        model, 0
    )
    covariance = 0 if model.startswith("independent") else 0.24 * (150 * (1 - within) - 100)
    assert (old.mean(), new.mean()) == pytest.approx((4, 6), rel=0.01)
    assert np.cov(old, new)[0, 1] == pytest.approx(covariance, abs=0.25)


def test_the_measures_and_their_monte_carlo_errors():
    rng = np.random.default_rng(1)
    estimate = rng.gamma(20, 0.11, (500, 1500))
    se = 0.2 * estimate * rng.lognormal(0, 0.1, estimate.shape)
    estimate[rng.random(estimate.shape) < 0.1] = np.nan
    halves = [
        sums_of(e, s, e - 2 * s, e + 2 * s, 2.0)
        for e, s in zip(np.split(estimate, 2), np.split(se, 2), strict=True)
    ]
    table, usable = summarise(sum(halves), 2.0), np.isfinite(estimate[:, 0])
    e, s = estimate[usable, 0], se[usable, 0]
    expected = {
        "estimable": usable.mean(),
        "relative_bias": e.mean() / 2 - 1,
        "variance": e.var(ddof=1),
        "variance_bias": (s**2).mean() - e.var(ddof=1),
        "coverage": (abs(e - 2) <= 2 * s).mean(),
    }
    assert table.iloc[0][list(expected)].tolist() == pytest.approx(list(expected.values()))
    for name in (column.removesuffix("_mcse") for column in table if column.endswith("_mcse")):
        assert table[f"{name}_mcse"].mean() == pytest.approx(table[name].std(), rel=0.07), name


def test_the_right_model_covers_and_the_binomial_does_not():
    summary = simulate(replicates=1500, grid=GRID | {"mean": 8})["summary"].set_index("estimator")
    assert summary.loc["beta-binomial", "coverage"] == pytest.approx(0.95, abs=0.02)
    assert summary.loc["binomial", "coverage"] < 0.6


def test_a_published_scenario():
    """Miller et al. (2010), NEFSC CRD 10-05: fall silver hake in Tables 2 and 6."""
    grid = {"mean": 28.1076, "rho": 4.3549, "r": 0.2148, "phi": 2.197, "stations": 251}
    summary = simulate(grid=grid, replicates=1000, estimators=["ratio", "beta-binomial"])["summary"]
    assert (
        abs(summary["variance"] - [0.9608, 0.2419]) < 3 * np.sqrt(2) * summary["variance_mcse"]
    ).all()


def test_a_scenario_does_not_depend_on_the_others():
    together, alone = simulate()["summary"], simulate(grid=GRID | {"mean": 3})["summary"]
    np.testing.assert_array_equal(together["bias"][5:], alone["bias"])
    assert not np.allclose(
        alone["bias"], simulate(grid=GRID | {"mean": 3}, seed=2)["summary"]["bias"]
    )


def test_scenarios_from_a_calibration(tmp_path):
    pairs = make_pairs()
    fitted = calibrate(pairs, out=tmp_path)["estimates"].iloc[-1]
    row = simulate(grid=None, results=str(tmp_path), estimators="glmm", replicates=10)[
        "summary"
    ].iloc[0]
    assert row[["mean", "rho", "phi", "stations"]].tolist() == pytest.approx(
        [pairs["old"].mean(), fitted["rho"], fitted["phi"], 80]
    )
    assert row["r"] == pytest.approx(0.8, rel=0.3) and row["estimable"] == 1


def test_planning_against_the_binomial_formula():
    grid = {"mean": 2, "rho": 1, "r": 100, "stations": 20}
    plan = simulate(
        model="negative-multinomial",
        grid=grid,
        estimators="binomial",
        wanted_cv=0.05,
        replicates=2000,
    )["planning"]
    assert plan.iloc[0][["stations", "status"]].tolist() == [
        pytest.approx(1 / 0.05**2, rel=0.1),
        "ok",
    ]


def test_an_interrupted_study_resumes_from_its_finished_scenarios(tmp_path, monkeypatch):
    real, calls = study._batch, []

    def interrupted(task):
        calls.append(task[0].scenario.mean)
        if calls[-1] == 3 and calls.count(3) == 1:
            raise KeyboardInterrupt
        return real(task)

    expected = simulate()["summary"]
    monkeypatch.setattr(study, "_batch", interrupted)
    with pytest.raises(KeyboardInterrupt):
        simulate(tmp_path)
    result = simulate(tmp_path)
    assert (
        sorted(calls) == [0.5, 3, 3]
        and said(result, "Resuming")
        and not list(tmp_path.glob(".fishidx-*"))
    )
    pd.testing.assert_frame_equal(result["summary"], expected, check_exact=True)


def index_rows(result):
    return result["summary"][result["summary"]["quantity"] == "index"]


@pytest.mark.parametrize(
    "settings",
    [
        {},
        {"formula": "year + area + (1 | vessel)"},
        {"family": "delta-gamma"},
        {"family": "delta-truncated-poisson", "catch": "count"},
        {"family": "delta-poisson", "catch": "count", "dispersion": "pearson"},
    ],
)
def test_draws_from_a_fit_are_unbiased_and_covered(settings):
    spec = index_spec(**settings) | {"simulate": {"model": "fitted", "replicates": 100}}
    rows = index_rows(fishidx.simulate(spec, make_trips(800, vessel_sd=0.4)))
    assert abs(rows["relative_bias"].mean()) < 0.035 and 0.89 < rows["coverage"].mean() < 0.99


def test_each_draw_of_a_field_is_held_against_its_own_index():
    space = {"x": "x", "y": "y", "mesh": {"vertices": 40}, "cell": 10}
    settings = {"family": "poisson", "catch": "count", "formula": "year", "space": space}
    spec = index_spec(**settings, index={"average": "response"})
    spec["simulate"] = {"model": "fitted", "replicates": 12}
    rows = index_rows(fishidx.simulate(spec, make_shelf(400)[0], jobs=1))
    # The draws' own indices differ by far more than the limits allow.
    assert abs(rows["relative_bias"].mean()) < 0.1 and rows["coverage"].mean() > 0.8


def test_an_operating_model_shows_the_cost_of_a_wrong_analysis():
    def bias(formula):
        settings = {
            "model": "operating",
            "replicates": 20,
            "operating": {"years": 6, "effort_shift": 3},
        }
        return index_rows(
            fishidx.simulate(index_spec(effort="effort", formula=formula) | {"simulate": settings})
        )["relative_bias"]

    assert bias("year + area").abs().max() < 0.06
    assert bias("year").iloc[-1] > 0.4


def test_draws_from_a_stored_run_with_another_analysis(tmp_path, trips):
    source = write_spec(tmp_path, {"data": "trips.csv", **index_spec()}, trips=trips)
    truth = fishidx.standardize(source, out=tmp_path)["index"]["index"]
    spec = index_spec(family="delta-gamma", formula="year + area + gear") | {
        "simulate": {"model": "fitted", "results": str(tmp_path), "replicates": 5}
    }
    rows = index_rows(fishidx.simulate(spec))
    np.testing.assert_allclose(rows["truth"], truth, rtol=0.01)
    assert set(rows["estimator"]) == {"delta-gamma"}
    trips[1:].to_csv(tmp_path / "trips.csv", index=False)
    with pytest.raises(DataError, match="has changed"):
        fishidx.simulate(spec)


def test_a_fresh_study_that_meets_a_scenario_again_does_not_say_that_it_resumes(tmp_path):
    result = simulate(tmp_path, wanted_cv=5)  # so loose that every round tries the fewest stations
    assert set(result["planning"]["stations"]) == {5} and not said(result, "Resuming")
