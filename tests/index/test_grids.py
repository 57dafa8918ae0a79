"""Random effects on a grid, and in the bootstrap."""

import numpy as np
import pandas as pd
import pytest

import fishidx
from helpers import index_spec, standardize

AREAS, KM2 = ["a", "b", "c", "d"], np.array([7.0, 1, 1, 1])
MIXED = "year + area + (1 | year:area)"


def patchy(seed=1, n=480, sd=0.5, empty=False):
    rng = np.random.default_rng(seed)
    year, area = np.arange(n) % 6, rng.integers(4, size=n)
    area[(year == 2) & (area == 0) & empty] = 1
    eta = rng.normal(0, sd, (6, 4))[year, area] + 0.2 * area
    catch, count = rng.lognormal(eta, 0.6), rng.poisson(3 * np.exp(eta))
    columns = {"area": np.array(AREAS)[area], "catch": catch, "count": count, "hours": 1}
    return pd.DataFrame({"year": 2001 + year, **columns})


@pytest.fixture
def on_grid(tmp_path):
    pd.DataFrame({"area": AREAS, "km2": KM2}).to_csv(tmp_path / "grid.csv", index=False)
    return {"average": "response", "grid": tmp_path / "grid.csv", "weight": "km2"}


@pytest.mark.parametrize("empty", [False, True])
def test_the_index_and_its_error_follow_hendersons_equations(on_grid, empty):
    trips = patchy(empty=empty)
    settings = on_grid | {"bias_correction": "none"}
    result = standardize(trips, family="lognormal", formula=MIXED, index=settings)
    sd, residual = result["variance_components"]["sd"]
    cell = np.arange(24)
    cells = np.hstack([np.eye(6)[cell // 4], np.eye(4)[cell % 4][:, 1:], np.eye(24)])
    rows = cells[(trips["year"] - 2001) * 4 + trips["area"].map(AREAS.index)]
    covariance = np.linalg.inv(rows.T @ rows / residual**2 + np.diag([0] * 9 + [sd**-2] * 24))
    density = np.exp(cells @ covariance @ rows.T @ np.log(trips["catch"]) / residual**2)
    shares = np.kron(np.eye(6), KM2 / KM2.sum())
    slopes = shares * density @ cells
    expected = [shares @ density, np.sqrt(np.diag(slopes @ covariance @ slopes.T))]
    np.testing.assert_allclose(result["index"][["index", "se"]].T, expected, 1e-6)


@pytest.mark.parametrize(("family", "catch"), [("lognormal", "catch"), ("poisson", "count")])
@pytest.mark.parametrize("gridded", [False, True])
def test_the_bootstrap_agrees_with_the_model_under_random_terms(on_grid, family, catch, gridded):
    settings = {"family": family, "catch": catch, "formula": MIXED}
    trips, index = patchy(empty=gridded), on_grid if gridded else {}
    drawn = index | {"variance": "bootstrap", "bootstrap": {"replicates": 100}}
    model, resampled = (
        standardize(trips, **settings, index=each)["index"] for each in (index, drawn)
    )
    ratio = resampled["cv"] / model["cv"]
    np.testing.assert_allclose([ratio.median(), ratio[2]], 1, 0.25)  # a cell of 2003 may be empty


def test_the_bootstrap_has_the_error_of_vessel_effects():
    trips = patchy().assign(vessel=lambda rows: rows["area"] + rows["year"].astype(str))
    settings = {"family": "lognormal", "formula": "year + (1 | vessel)", "vessel": "vessel"}
    model = standardize(trips, **settings)["index"]["cv"].mean()
    for resample in ("trips", "vessels"):
        index = {"variance": "bootstrap", "bootstrap": {"replicates": 100, "resample": resample}}
        found = standardize(trips, **settings, index=index)["index"]["cv"].mean()
        assert found == pytest.approx(model, rel=0.25)


def test_each_group_has_its_own_cells(tmp_path):
    trips = pd.concat([patchy(1).assign(region="n"), patchy(2).assign(region="s")])
    trips = trips[(trips["region"] == "n") | (trips["area"] != "d")]
    grid = pd.DataFrame(
        {"region": list("nnssx"), "area": [*"adab", "unfished"], "km2": [9, 1, 1, 9, 5]}
    )
    grid.to_csv(tmp_path / "grid.csv", index=False)
    index = {"average": "response", "grid": tmp_path / "grid.csv", "weight": "km2"}
    spec = index_spec(family="gamma", formula="year * area", by="region", index=index)
    found = fishidx.standardize(spec, trips)["index"].set_index(["region", "year"])["index"]
    means = trips.groupby(["region", "year", "area"], as_index=False)["catch"].mean().merge(grid)
    expected = (means["catch"] * means["km2"] / 10).groupby([means["region"], means["year"]]).sum()
    np.testing.assert_allclose(found, expected, 1e-6)
    grid[:2].to_csv(tmp_path / "grid.csv", index=False)
    assert "no cell of this group" in fishidx.standardize(spec, trips)["index"]["status"].iloc[-1]


def test_a_grid_keeps_labels_apart_that_are_the_same_number(tmp_path):
    trips, settings = patchy(), {"family": "gamma", "formula": "year * area"}
    names = dict(
        zip(sorted(set(trips["area"])), ["12.1", "12.10", *map(str, range(20))], strict=False)
    )
    found = []
    for labels in ({name: name for name in names}, names):
        cells = pd.DataFrame({"area": labels.values(), "km2": np.arange(len(names)) ** 2 + 1})
        cells.to_csv(tmp_path / "grid.csv", index=False)
        index = {"average": "response", "grid": tmp_path / "grid.csv", "weight": "km2"}
        named = trips.assign(area=trips["area"].map(labels).astype("category"))
        found.append(standardize(named, **settings, factors="area", index=index)["index"]["index"])
    np.testing.assert_allclose(*found)


def test_each_cell_that_was_never_sampled_adds_to_the_error(on_grid):
    trips = patchy().assign(rank=lambda rows: rows["area"].map(AREAS.index))
    trips = trips[trips["rank"] >= (trips["year"] - 2001) % 4]
    cv = standardize(trips, family="lognormal", formula=MIXED, index=on_grid)["index"]["cv"]
    assert cv[0] < cv[1:4].min()
