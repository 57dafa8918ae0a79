"""Indices with fields: against the truth and against sampling, by invariance, and on bad input."""

import numpy as np
import pandas as pd
import pytest
from scipy import linalg, optimize, stats

import fishidx
from fishidx.index import standardizing
from fishidx.models.terms.fields import X, Y
from helpers import make_shelf, said, standardize, with_fields
from models.engine import dense_covariance, dense_design

TRIPS, GRID, TRUTH = make_shelf(800)


@pytest.fixture
def on_grid(tmp_path):
    GRID.to_csv(tmp_path / "grid.csv", index=False)
    return {"grid": tmp_path / "grid.csv", "weight": "km2", "total": True}


@pytest.mark.parametrize(
    ("family", "space"),
    [
        ("poisson", {"spatiotemporal": "random-walk", "spatial": False}),
        ("negative-binomial", {"anisotropy": True}),
        ("tweedie", {"spatiotemporal": "ar1"}),
        ("poisson-link-gamma", {}),
        ("delta-truncated-poisson", {"spatiotemporal": {"presence": "none"}}),
    ],
)
def test_the_true_total_is_found_and_the_regions_add_up(family, space, on_grid):
    settings = {
        "family": family,
        "catch": "count" if family.endswith(("poisson", "ial")) else "catch",
    }
    settings |= {"presence_link": "cloglog", "presence_offset": True} if "delta" in family else {}
    found = with_fields(TRIPS, space, on_grid | {"regions": "half"}, **settings)
    index = found["index"]
    assert np.abs(np.log(index["index"] / TRUTH) / index["se_log"]).max() < 3
    np.testing.assert_allclose(found["regions"].groupby("year")["index"].sum(), index["index"])
    density = found["density"].groupby("year")["density"].sum()
    np.testing.assert_allclose(100 * density, index["index_uncorrected"])


def test_the_bias_correction_is_the_mean_over_the_fields_given_the_catches(on_grid, monkeypatch):
    seen, trips = [], make_shelf(160)[0]
    monkeypatch.setattr(standardizing, "review_effort", lambda *given: seen.append(given[2]))
    index = with_fields(trips, {}, on_grid)["index"].iloc[0]
    predictor = seen[0].parts["catch"].predictor
    terms, y, at_mode = predictor.terms, predictor.observed.y, predictor.observed.eta[0]
    variances, axes = np.linalg.eigh(
        linalg.block_diag(*(dense_covariance(f.term, f.theta) for f in terms))
    )
    white = (axes * np.sqrt(np.abs(variances)))[:, variances > 1e-12]
    z = np.hstack([dense_design(fitted.term, predictor.layout) for fitted in terms]) @ white
    mode = np.linalg.lstsq(white, predictor.fit.b)[0]
    # Importance sampling from the exact posterior, with the Laplace approximation as the proposal.
    root = np.linalg.cholesky(np.linalg.inv(z.T * np.exp(at_mode) @ z + np.eye(len(mode))))
    normal = np.random.default_rng(1).normal(size=(len(mode), 20_000))
    normal = np.hstack([normal, -normal])
    u, eta = mode[:, None] + root @ normal, at_mode[:, None] + z @ root @ normal
    log_weight = y @ eta - np.exp(eta).sum(axis=0) + 0.5 * (normal**2 - u**2).sum(axis=0)
    cells = pd.DataFrame({X: GRID["x"], Y: GRID["y"], "year": "2001"})
    on_cells = sum(lookup.times(white[f.at]) for f in terms for lookup in f.term.design(cells))
    totals = 100 * np.exp(predictor.beta[0] + on_cells @ u).sum(axis=0)
    mean = np.average(totals, weights=np.exp(log_weight - log_weight.max()))
    assert index["index"] == pytest.approx(mean, rel=0.006)
    assert index["index_uncorrected"] != pytest.approx(mean, rel=0.02)


def test_the_poisson_link_without_fields_is_its_likelihood_maximised():
    catch, hours, time = TRIPS["catch"], TRIPS["hours"], TRIPS["year"] - 2001

    def minus_loglik(x):
        groups, shape, caught = hours * np.exp(x[time]), np.exp(x[8]), catch > 0
        p = -np.expm1(-groups)
        positive = stats.gamma.logpdf(catch, shape, scale=groups * np.exp(x[4 + time]) / p / shape)
        return groups[~caught].sum() - (np.log(p) + positive)[caught].sum()

    best = optimize.minimize(minus_loglik, np.zeros(9))
    index = standardize(TRIPS, family="poisson-link-gamma", formula="year")["index"]
    np.testing.assert_allclose(index["index"], np.exp(best.x[:4] + best.x[4:8]), rtol=1e-4)


def test_order_units_and_the_place_on_the_map_do_not_matter(tmp_path):
    first = with_fields(TRIPS, out=tmp_path / "first")
    for name in ("grid", "mesh_vertices"):
        result = first[name]
        result.assign(x=500 - 3 * result["y"], y=3 * result["x"]).to_csv(
            tmp_path / f"{name}.csv", index=False
        )
    moved = TRIPS.assign(x=500 - 3 * TRIPS["y"], y=3 * TRIPS["x"]).sample(frac=1, random_state=1)
    mesh = {
        "vertices": tmp_path / "mesh_vertices.csv",
        "triangles": first.folder / "mesh_triangles.csv",
    }
    second = with_fields(moved, {"mesh": mesh}, {"grid": tmp_path / "grid.csv", "weight": "weight"})
    np.testing.assert_allclose(
        second["index"][["index", "cv"]], first["index"][["index", "cv"]], 1e-3
    )
    assert second["fields"]["range"][0] == pytest.approx(3 * first["fields"]["range"][0], rel=0.01)


def test_degrees_across_the_date_line_and_the_saved_mesh_and_grid_of_last_year(tmp_path):
    trips = TRIPS.assign(lon=(TRIPS["x"] / 111.3 + 359.6) % 360 - 180, lat=TRIPS["y"] / 110.6 - 0.4)
    space = {"x": None, "y": None, "longitude": "lon", "latitude": "lat"}
    first = with_fields(trips, space, out=tmp_path)
    np.testing.assert_allclose(
        first["index"]["scaled"], with_fields(TRIPS)["index"]["scaled"], 0.05
    )
    space["mesh"] = {name: first.folder / f"mesh_{name}.csv" for name in ("vertices", "triangles")}
    again = with_fields(trips, space, {"grid": first.folder / "grid.csv", "weight": "weight"})
    np.testing.assert_allclose(again["index"]["index"], first["index"]["index"], rtol=1e-4)


def test_fields_that_collapse_leave_the_plain_model():
    trips = TRIPS.assign(count=np.tile([2, 3], 400), hours=1)
    found = with_fields(trips)
    assert said(found, "collapsed") and found["fields"]["status"][0] == "zero_variance"
    np.testing.assert_allclose(found["index"]["index"], 2.5, rtol=1e-4)
    np.testing.assert_allclose(found["index"]["se_log"], 500**-0.5, rtol=1e-3)


def test_a_year_with_no_trips_is_marked_and_one_with_no_catch_is_zero():
    trips, space = TRIPS[TRIPS["year"] != 2002], {"spatiotemporal": "ar1"}
    assert said(with_fields(trips, space, formula="1"), "2002", "extra_years")
    index = with_fields(trips, space | {"extra_years": 2002}, formula="1")["index"]
    assert index["status"][1] == "no_trips" and index["cv"].idxmax() == 1
    trips = TRIPS.assign(catch=TRIPS["catch"] * (TRIPS["year"] != 2002))
    trips.loc[trips["year"] == 2003, "catch"] += 0.1
    index = with_fields(trips, family="delta-gamma", catch="catch")["index"]
    assert index["status"].tolist() == ["ok", "no_positives", "all_positive", "ok"]


def test_the_refits_start_from_the_fit_and_reach_their_own():
    diagnostics = {"steps": True, "retrospective": 1, "mesh": True}
    found = with_fields(TRIPS, formula="year + (1 | vessel)", diagnostics=diagnostics)
    plain = with_fields(TRIPS)["index"]["scaled"]
    np.testing.assert_allclose(found["steps"]["scaled"][:4], plain, rtol=0.005)
    assert abs(found["mohn"]["mohn_rho"][0]) < 0.05
    sizes = found["mesh_check"].groupby("mesh")["vertices"].first()
    assert sizes["coarser"] < sizes["used"] < sizes["finer"]
    assert 0 < found["mesh_check"]["change_pct"].abs().max() < 10


def test_a_batch_equals_separate_runs_and_outlives_a_group_with_too_few_places():
    other = make_shelf(400, 2)[0].assign(x=lambda rows: rows["x"] + 400)
    seas = {"a": TRIPS, "b": other, "c": TRIPS[::100]}
    found = with_fields(pd.concat(seas, names=["sea"]).reset_index(0), by="sea")["index"]
    np.testing.assert_allclose(found["index"][4:8], with_fields(other)["index"]["index"], rtol=1e-5)
    assert "too few for a field" in found["status"].iloc[-1]


def test_a_single_year_gets_one_field():
    found = with_fields(TRIPS[TRIPS["year"] == 2001])
    assert said(found, "two kinds of field") and found["fields"]["sd_spatiotemporal"].isna().all()


def test_a_search_that_has_not_converged_gives_no_index(monkeypatch):
    monkeypatch.setattr("fishidx.models.fitting.minimize._MAX_ITERATIONS", 1)
    with pytest.raises(fishidx.ModelError, match=r"(?s)did not converge.*Try"):
        with_fields(TRIPS)


def test_an_index_that_rests_on_densities_beyond_any_catch_is_named(on_grid):
    trips = TRIPS.assign(count=np.random.default_rng(1).poisson(np.exp(TRIPS["depth"] / 50)))
    for deepest in (150, 400):
        GRID.assign(depth=np.linspace(20, deepest, len(GRID))).to_csv(on_grid["grid"], index=False)
        found = with_fields(trips, {"spatiotemporal": "none"}, on_grid, formula="year + depth")
        assert said(found, "denser than any trip") == (deepest > 200)


def test_a_position_far_from_all_others_is_named():
    trips = TRIPS.assign(x=TRIPS["x"].mask(TRIPS.index == 6, -300))
    assert said(with_fields(trips), "from nearly all others")


DEGREES = {"x": None, "y": None, "longitude": "x", "latitude": "y"}


@pytest.mark.parametrize(
    ("trips", "space", "settings", "words"),
    [
        (TRIPS.assign(x=TRIPS["x"] * 1000, y=TRIPS["y"] * 1000), {}, {}, "metres"),
        (TRIPS.assign(x=TRIPS["x"] / 50, y=TRIPS["y"] / 50 - 130), DEGREES, {}, "swapped"),
        (TRIPS.assign(x=1, y=2), {}, {}, "too few for a field"),
        (TRIPS, {"extra_years": 2005}, {}, "no coefficient"),
        (TRIPS, {"spatial": False, "spatiotemporal": "none"}, {}, "no field"),
        (TRIPS, {"mesh": {"cutoff": 0.01}}, {}, "in km"),
        (TRIPS, {}, {"dispersion": "pearson"}, "full likelihood"),
        (TRIPS, {}, {"index": {"variance": "bootstrap"}}, "not independent"),
        (TRIPS, {}, {"index": {"average": "link"}}, "average: response"),
    ],
)
def test_what_cannot_be_right_is_refused_with_the_reason(trips, space, settings, words):
    with pytest.raises(fishidx.FishidxError, match=words):
        with_fields(trips, space, **settings)


def test_a_grid_away_from_the_trips_or_outside_the_mesh_is_refused(on_grid, tmp_path):
    folder = with_fields(TRIPS, out=tmp_path).folder
    mesh = {name: folder / f"mesh_{name}.csv" for name in ("vertices", "triangles")}
    for x, words in (
        (GRID["x"] + 900, "km from the trips"),
        (GRID["x"].replace(95, 300), "outside"),
    ):
        GRID.assign(x=x).to_csv(on_grid["grid"], index=False)
        with pytest.raises(fishidx.DataError, match=words):
            with_fields(TRIPS, {"mesh": mesh}, on_grid)
