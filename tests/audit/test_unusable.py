"""Values that no index can use."""

import numpy as np
import pandas as pd
import pytest

from fishidx import DataError
from helpers import cli, index_spec, said, standardize, write_spec


@pytest.mark.parametrize("zeros", [0, 4])
def test_almost_no_zeros(trips, zeros):
    trips["catch"] = (trips["catch"] + 1) * (trips.index >= zeros)
    result = standardize(trips, formula="year")
    assert result["index"]["index"].notna().all() and said(result, "one-part family")


@pytest.mark.parametrize(
    ("family", "fault", "advice"),
    [
        ("lognormal", "is 0", "delta-lognormal"),
        ("gamma", "is 0", "delta-gamma"),
        ("poisson", "not a whole number", "tweedie"),
        ("delta-poisson", "not a whole number", "delta-gamma"),
    ],
)
def test_a_family_that_cannot_fit_the_catch(trips, family, fault, advice):
    count = (trips["catch"] == 0).sum() if "0" in fault else (trips["catch"] % 1 > 0).sum()
    with pytest.raises(DataError, match=f"(?s){fault} in {count} trips.*{advice}"):
        standardize(trips, family=family)


def test_a_code_used_as_a_straight_line(trips):
    trips["month"] = trips.index % 12 + 1
    assert said(standardize(trips, formula="year + month"), "`month`", "`factors`")
    listed, called = (
        standardize(trips, formula="year + month", factors="month"),
        standardize(trips, formula="year + factor(month)"),
    )
    assert listed.warnings == []
    pd.testing.assert_frame_equal(listed["index"], called["index"])


def test_a_stray_word_does_not_make_a_covariate_a_factor(trips):
    trips["depth"] = trips["depth"].astype(str).mask(trips.index == 7, "deep")
    with pytest.raises(DataError, match=r"`deep` in 1 trip \(row 8\)"):
        standardize(trips, formula="year + depth")


def test_a_stray_label_does_not_become_a_year(trips):
    trips.loc[3, "year"] = 201
    with pytest.raises(DataError, match="`201`"):
        standardize(trips)


def test_missing_values_are_dropped_once_and_only_in_columns_in_use(trips):
    thinned = (trips["year"] == 2002) & (trips.index % 3 == 0)
    trips = trips.assign(depth=trips["depth"].mask(thinned), count=np.nan)
    result = standardize(trips, selection={"method": "forward", "candidates": ["depth", "gear"]})
    assert result["missing"].to_numpy().tolist() == [["depth", 2002, thinned.sum()]]
    assert result["data_log"]["n"].tolist() == [600, 600 - thinned.sum()] and said(
        result, "more than a fifth", "2002"
    )
    first = result["selection"].iloc[:2]
    assert (first["df_residual"] + first["df"]).tolist() == [600 - thinned.sum() - 7] * 2


@pytest.mark.parametrize(
    ("column", "value"),
    [
        ("hours", 0),
        ("hours", -2),
        ("hours", np.inf),
        ("catch", -1),
        ("catch", -999),
        ("depth", -999),
        ("depth", 9999),
        ("depth", np.inf),
    ],
)
def test_impossible_values_are_an_error_with_their_lines(tmp_path, trips, column, value):
    trips.loc[[15, 202], column] = value
    spec = write_spec(
        tmp_path, {"data": "trips.csv", **index_spec(formula="year + depth")}, trips=trips
    )
    run = cli("standardize", spec)
    assert run.exit_code == 2 and not (tmp_path / "out").exists()
    assert f"trips.csv: `{column}` is" in run.stderr and "in 2 trips (lines 17, 204)" in run.stderr
    if np.isfinite(value) and value:
        assert cli("standardize", spec, "--set", f"data.missing.{column}={value}").exit_code == 0
