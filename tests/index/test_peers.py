"""Indices and their standard errors, against those of sdmTMB, glmmTMB and mgcv.

tests/fixtures/peers/make.R drew the synthetic trips and stored the other programs' results.
"""

import numpy as np
import pandas as pd
import pytest

from helpers import ROOT, standardize

FOLDER = ROOT / "tests/fixtures/peers"
TRIPS, EXPECTED = (pd.read_csv(FOLDER / f"{name}.csv") for name in ("trips", "expected"))
SMOOTH = 'year + s(depth, bs = "cr", k = 8)'


def with_fields(spatiotemporal):
    mesh = {name: FOLDER / f"{name}.csv" for name in ("vertices", "triangles")}
    return {
        "formula": "year",
        "space": {"x": "x", "y": "y", "spatiotemporal": spatiotemporal, "mesh": mesh},
        "index": {
            "average": "response",
            "grid": FOLDER / "grid.csv",
            "weight": "km2",
            "total": True,
        },
    }


CASES = {
    "fields-delta-lognormal": with_fields("iid"),
    "fields-delta-gamma": with_fields("none"),
    "fields-negative-binomial": with_fields("ar1") | {"catch": "count"},
    "areas-delta-gamma": {
        "formula": "year + area + (1 | vessel)",
        "index": {"average": "response", "grid": FOLDER / "areas.csv", "weight": "km2"},
    },
    "smooth-poisson": {"formula": SMOOTH, "catch": "count"},
    "smooth-lognormal": {"formula": SMOOTH, "index": {"bias_correction": "none"}},
}


@pytest.mark.parametrize(("case", "expected"), EXPECTED.groupby("case"), ids=sorted(CASES))
def test_the_index_is_that_of_the_other_program(case, expected):
    family = case.split("-", 1)[1]
    trips = TRIPS[TRIPS["catch"] > 0] if family == "lognormal" else TRIPS
    index = standardize(trips, family=family, **CASES[case])["index"]
    for column, values in expected.groupby("column")["value"]:
        np.testing.assert_allclose(index[column], values, 2e-3, err_msg=column)
