import numpy as np
import pytest
from scipy.special import ndtri

from fishidx.index.uncertainty.variance import Correlation
from fishidx.reporting.figures.drawing import render
from fishidx.reporting.sections.sampled import observed_blocks
from helpers import standardize


@pytest.mark.parametrize(
    ("p", "lower", "upper"), [(0.4599, -0.526633, 0.263554), (0.7620, -0.456092, 0.347882)]
)
def test_fishers_limits_against_walter_and_brown(p, lower, upper):
    """Tables 8 and 11, of 24 years. They do not print r, so it is found from their p."""
    found = Correlation(24, np.tanh(ndtri(p / 2) / 21**0.5)).by_fisher_z()
    assert found == pytest.approx({"lower": lower, "upper": upper, "p_fisher": p}, abs=5e-5)


@pytest.mark.parametrize("catch", ["catch", "count"])
def test_the_catch_before_any_model(trips, catch):
    trips = trips.assign(vessel=trips["vessel"].mask(trips["year"] == 2002, "boat01"))
    result, caught = standardize(trips, catch=catch, vessel="vessel"), trips[trips[catch] > 0]
    totals, rate = result["catch_by_year"], caught[catch] / caught["hours"]
    sums = trips.groupby("year").agg({catch: "sum", "hours": "sum", "vessel": "nunique"})
    np.testing.assert_allclose(totals[["catch", "effort", "n_vessels"]], sums)
    np.testing.assert_allclose(totals["nominal_positive"], rate.groupby(caught["year"]).mean())
    for quantity, values in (("catch", caught[catch]), ("log_rate", np.log(rate))):
        bins = result["catch_histogram"].query(f"quantity == '{quantity}'")
        edges = np.r_[bins["lower"], bins["upper"].iloc[-1]]
        assert bins["n"].tolist() == np.histogram(values, edges)[0].tolist()
        assert bins["n"].sum() == len(caught)
    table, figure = observed_blocks(dict(result), "kg", "kg per hour", 3)
    assert [row[4] == "" for row in table.rows] == [False, True, False, False, False]
    assert render(figure)["catch_sizes.png"].startswith(b"\x89PNG")
    limits = result["correlation"].iloc[0]
    assert limits["lower"] < limits["r"] < limits["upper"]
