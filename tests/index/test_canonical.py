"""The error about the index's own mean, against closed forms and the bootstrap."""

import numpy as np
import pandas as pd
import pytest

import fishidx
from helpers import index_spec, make_trips, standardize


def matrix(found, column="log_index"):
    return found["covariance"].pivot(index="year", columns="other_year", values=column).to_numpy()


def test_two_independent_years_have_the_error_of_their_ratio():
    trips = make_trips(years=2)
    settings = {"family": "poisson", "catch": "count", "formula": "year"}
    index = standardize(trips, **settings, index={"base_years": 2001})["index"]
    totals = trips.groupby("year")["count"].sum()
    of_ratio = np.sqrt((1 / totals).sum())
    np.testing.assert_allclose(index["scaled_cv"], [0, of_ratio], atol=1e-7)
    np.testing.assert_allclose(index["canonical_cv"], of_ratio / 2, atol=1e-7)


def test_a_peak_year_does_not_outweigh_the_others():
    trips = make_trips(1000).assign(year=np.arange(1000) % 5 + 2001, area="east")
    trips["catch"] = np.random.default_rng(1).lognormal(size=1000) * (
        1 + 14 * (trips["year"] == 2003)
    )
    result = standardize(trips, family="lognormal", formula="year", effort=None)
    index, variance = result["index"], result["fit"]["dispersion"].item() / 200
    np.testing.assert_allclose(index["canonical_cv"], (variance * 4 / 5) ** 0.5)
    assert index["scaled_cv"][2] < index["scaled_cv"][0] / 3


@pytest.mark.parametrize("by", [[], ["gear"]])
def test_the_report_recomputes_the_errors_of_a_folder_without_scaled_cv(tmp_path, trips, by):
    spec = index_spec(by=by) | {"report": {"exports": {"format": "r4ss", "error": "canonical"}}}
    index = fishidx.standardize(spec, trips, out=tmp_path)["index"]
    as_stored = index.assign(canonical_cv=index["scaled_cv"]).drop(columns="scaled_cv")
    as_stored.to_parquet(tmp_path / "standardize/index.parquet")
    fishidx.report(spec, out=tmp_path)
    exported = pd.read_csv(tmp_path / "report/r4ss.csv")["se_log"]
    np.testing.assert_allclose(exported, index["canonical_cv"], rtol=1e-9)


@pytest.mark.parametrize(
    "family", ["delta-gamma", "delta-lognormal", "tweedie", "poisson-link-gamma"]
)
def test_the_error_of_the_average_vessel_is_left_out(family):
    trips = make_trips(2000, vessel_sd=0.6)
    random, fixed = (
        standardize(trips, family=family, formula=f"year + area + {term}")
        for term in ("(1 | vessel)", "vessel")
    )
    index = random["index"]
    assert (index["canonical_cv"] < 0.6 * index["cv"]).all()
    np.testing.assert_allclose(index["canonical_cv"], fixed["index"]["canonical_cv"], rtol=0.06)
    np.testing.assert_allclose(np.diag(matrix(random)) ** 0.5, index["cv"], rtol=0.02)
    np.testing.assert_allclose(matrix(random, "log_scaled") @ index["scaled"], 0, atol=1e-9)


def test_the_bootstrap_agrees_and_a_year_with_no_catch_has_none():
    trips = make_trips(vessel_sd=0.5).assign(
        catch=lambda rows: rows["catch"] * (rows["year"] > 2001)
    )
    drawn = {"variance": "bootstrap", "bootstrap": {"replicates": 120}}
    model, resampled = (
        standardize(trips, index=each)["index"]["canonical_cv"] for each in ({}, drawn)
    )
    assert np.isnan([model[0], resampled[0]]).all()
    np.testing.assert_allclose(resampled[1:], model[1:], rtol=0.25)


def test_the_years_that_one_factor_converts_share_its_error(tmp_path):
    trips = make_trips().assign(ship=lambda rows: np.where(rows["year"] > 2003, "new", "old"), km=1)
    (tmp_path / "factors.csv").write_text("rho,se\n2,0.4\n", encoding="utf-8")
    ships = {"column": "ship", "old": "old", "new": "new"}
    step = {"convert": {"factors": tmp_path / "factors.csv", "vessel": ships, "count": "catch"}}
    spec = index_spec(
        family="stratified-mean", formula=None, strata={"column": "area", "area": "km"}
    )
    found = fishidx.standardize(spec | {"prepare": [step]}, trips)
    converted = np.array([0, 0, 0, 0.2, 0.2])
    expected = np.diag(found["index"]["cv"] ** 2) + np.outer(converted, converted)
    np.testing.assert_allclose(matrix(found), expected, atol=1e-9)


def test_an_export_takes_it_with_process_error_and_a_floor(tmp_path, monkeypatch):
    monkeypatch.setattr("fishidx.commands.report.page_files", lambda *given: {"report.html": b""})
    index = fishidx.standardize(index_spec(), make_trips(), out=tmp_path)["index"]

    def exported(**settings):
        export = {"format": "r4ss", "error": "canonical"} | settings
        folder = fishidx.report(
            index_spec() | {"report": {"exports": [export]}}, out=tmp_path
        ).folder
        return pd.read_csv(folder / "r4ss.csv")["se_log"]

    np.testing.assert_allclose(exported(), index["canonical_cv"])
    np.testing.assert_allclose(exported(added_cv=0.1), np.hypot(index["canonical_cv"], 0.1), 0.01)
    np.testing.assert_allclose(exported(added_cv=0.1, min_cv=0.5), np.log(1.25) ** 0.5)
