"""Curves and maps are drawn, and show no place that few vessels fished."""

import numpy as np
import pandas as pd
import pytest

import fishidx
from helpers import index_spec, make_shelf

FIGURES = {
    "smooths",
    "surface_1_catch",
    "map_density",
    "map_cv",
    "map_field",
    "map_residuals",
    "mesh",
}


@pytest.fixture(scope="module")
def stored(tmp_path_factory):
    trips = make_shelf(2500, years=3)[0]
    trips.loc[trips["x"] > 60, "vessel"] = "loner"
    settings = {"family": "poisson", "catch": "count", "vessel": "vessel"}
    settings |= {
        "formula": "year + s(x, k = 4) + te(y, depth, k = 3)",
        "index": {"average": "response"},
    }
    spec = index_spec(**settings, space={"x": "x", "y": "y", "mesh": {"vertices": 120}, "cell": 5})
    fishidx.standardize(spec, trips, out=(folder := tmp_path_factory.mktemp("maps")))
    return spec, folder


def plots(stored, monkeypatch, **settings):
    found = {}

    def keep(title, sections):
        found.update(
            {b.name: b.draw.args for s in sections for b in s.blocks if hasattr(b, "draw")}
        )
        return {"report.html": b""}

    monkeypatch.setattr("fishidx.commands.report.page_files", keep)
    fishidx.report(stored[0] | {"report": settings}, out=stored[1])
    return found


def test_every_figure_is_drawn(stored):
    folder = fishidx.report(stored[0], out=stored[1]).folder
    assert {path.stem for path in folder.glob("*.png")} >= FIGURES | {
        "distribution",
        "without_fields",
    }
    assert "a spatial field and iid spatiotemporal fields" in (folder / "report.html").read_text(
        "utf-8"
    )


@pytest.mark.parametrize("confidential", [True, False])
def test_the_ground_of_one_vessel_is_blank(stored, monkeypatch, confidential):
    found = plots(stored, monkeypatch, confidential=confidential)
    (vertices, corners, cells), rug = found["mesh"], pd.concat(found["smooths"][0])
    shown = [found[name][0] for name in ("map_density", "map_cv", "map_residuals")]
    shown += [cells, vertices.iloc[corners.ravel()], rug[rug["shown"]]]
    assert [each["x"].max() < 70 for each in shown] == [confidential] * 6


def test_no_map_is_drawn_where_too_few_vessels_are_known(stored, monkeypatch):
    assert FIGURES & set(plots(stored, monkeypatch, min_vessels=50)) == {"smooths"}


def test_no_vertex_at_a_trip_is_drawn_in_confidence(stored, monkeypatch):
    real = pd.read_csv(stored[1] / "standardize/mesh_vertices.csv")[["x", "y"]].round(3)
    for confidential in (True, False):
        for name in ("mesh", "map_field"):
            vertices, corners = plots(stored, monkeypatch, confidential=confidential)[name][:2]
            drawn = vertices.iloc[np.unique(corners)][["x", "y"]].round(3).query("10 < x < 50")
            assert len(drawn) > 9 and (len(drawn.merge(real)) < 2) == confidential
