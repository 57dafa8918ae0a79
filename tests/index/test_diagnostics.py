import numpy as np
import pandas as pd
import pytest
import statsmodels.formula.api as smf

from helpers import make_trips, standardize

ALL = {"steps": True, "retrospective": 2}


@pytest.mark.parametrize(
    ("family", "catch", "fits"),
    [
        ("delta-lognormal", "catch", True),
        ("negative-binomial", "count", True),
        ("poisson", "count", False),
    ],
)
def test_quantile_residuals_are_normal_only_under_the_right_model(family, catch, fits):
    result = standardize(
        make_trips(6000), family=family, catch=catch, formula="year + area + depth"
    )
    points = result["residual_quantiles"][result["residual_quantiles"]["expected"].abs() < 2]
    assert ((points["observed"] - points["expected"]).abs().max() < 0.15) == fits


def test_residual_summaries_are_of_the_residuals(trips):
    result = standardize(trips)
    single = result["residuals"][result["residuals"]["part"] == "positive"]
    by_area = single["residual"].groupby(trips["area"].to_numpy()[single["row"] - 1])
    table = (
        result["residuals_by_level"]
        .set_index(["part", "term"])
        .sort_index()
        .loc["positive", "area"]
    )
    np.testing.assert_allclose(table[["n", "mean"]], by_area.agg(["size", "mean"]), atol=1e-12)
    np.testing.assert_allclose(table["median"], by_area.median(), atol=0.05)
    assert result["residual_histogram"].groupby("part")["n"].sum().tolist() == [len(single), 600]


def test_each_step_is_the_index_of_its_terms():
    trips = make_trips(vessel_sd=0.5)
    steps = standardize(
        trips, formula="year + area + (1 | vessel) + (1 | year:area)", diagnostics=ALL
    )["steps"]
    formula = []
    for term, rows in steps.groupby("term", sort=False):
        formula.append(term)
        np.testing.assert_allclose(
            rows["scaled"],
            standardize(trips, formula=" + ".join(formula))["index"]["scaled"],
            rtol=2e-3,
        )
    assert len(formula) == 4


@pytest.mark.parametrize("formula", ["year + area + ns(depth, 2)", "year + area + (1 | vessel)"])
def test_the_retrospective_refits_the_earlier_years(formula):
    trips = make_trips(vessel_sd=0.5)
    result = standardize(trips, formula=formula, diagnostics=ALL)
    full, differences = result["index"]["index"], []
    for last in (3, 2):
        peeled = standardize(trips[trips["year"] <= 2001 + last], formula=formula)["index"][
            "scaled"
        ]
        differences.append(peeled[last] / (full[last] / full[: last + 1].mean()) - 1)
    np.testing.assert_allclose(result["mohn"]["relative_difference"], differences, atol=1e-3)
    assert result["mohn"]["mohn_rho"][0] == pytest.approx(np.mean(differences), abs=1e-3)


def test_influence_is_the_mean_effect_of_each_years_trips(trips):
    rows = trips[trips["catch"] > 0]
    fit = smf.ols("np.log(catch / hours) ~ C(year) + area + depth", rows).fit()
    effect = fit.params["depth"] * (rows["depth"] - rows["depth"].mean())
    table = (
        standardize(trips, formula="year + area + depth")["influence"]
        .set_index(["part", "term"])
        .sort_index()
    )
    np.testing.assert_allclose(
        table.loc["positive", "depth"]["influence"], np.exp(effect.groupby(rows["year"]).mean())
    )


def test_a_fingerprint_changes_with_a_row_and_not_with_the_order(trips):
    def prints(rows):
        return standardize(rows)["fingerprints"].set_index(["column", "year"])["fingerprint"]

    pd.testing.assert_series_equal(prints(trips.sample(frac=1, random_state=1)), prints(trips))
    changed = prints(trips.assign(area=trips["area"].mask(trips.index == 0, "other"))) != prints(
        trips
    )
    assert changed[changed].index.tolist() == [("area", trips["year"][0])]
