"""Meshes, grids and the projection, against closed forms."""

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

from fishidx.space import lattices
from fishidx.space.mesh import areas_of
from fishidx.space.projection import Projection


def scattered(seed, tall=1.0):
    return np.random.default_rng(seed).uniform(0, 100, (300, 2)) * [1, tall]


@settings(max_examples=15)
@given(st.integers(0, 999), st.sampled_from([0.02, 0.3, 1, 8]), st.integers(40, 400))
def test_a_built_mesh_holds_its_points_and_is_exact_for_a_plane(seed, tall, size):
    points = scattered(seed, tall)
    rates = np.random.default_rng(seed).lognormal(0, 3, len(points))
    mesh = lattices.mesh_around(points, lattices.edge_for(points, size), points, rates)
    assert mesh.holds(points).all() and not mesh.holds(points + 10_000).any()
    assert len(mesh.vertices) == pytest.approx(size, rel=0.3)
    corners, weights = mesh.locate(points)
    np.testing.assert_allclose(np.einsum("ij,ijk->ik", weights, mesh.vertices[corners]), points)
    area, plane = areas_of(mesh.vertices, mesh.triangles).sum(), mesh.vertices @ [2, 3]
    assert mesh.mass.sum() == pytest.approx(area)
    # The integral of the squared slope.
    first, _, last = mesh.stiffness
    assert plane @ (first + last) @ plane == pytest.approx(13 * area)


def test_the_largest_catch_gets_a_vertex_whatever_the_order_and_the_unit():
    points, rates = scattered(1), np.r_[5000, np.ones(299)]
    mesh = lattices.mesh_around(points, 12, points, rates)
    assert mesh.locate(points[:1])[1].max() > 0.98
    other = lattices.mesh_around(points[::-1], 12, points[::-1], rates[::-1] / 7)
    assert (mesh.vertices == other.vertices).all() and (mesh.triangles == other.triangles).all()


def test_a_made_grid_covers_the_sampled_area_and_not_the_gap():
    points = np.vstack([scattered(1), scattered(2), scattered(3) + 300, scattered(4) + 300])
    cells = lattices.cells_over(points, 2)
    assert 4 * len(cells) == pytest.approx(2 * 100**2, rel=0.2)
    assert not ((cells > 120) & (cells < 280)).any()


@pytest.mark.parametrize("centre", [(-60, 44), (180, -40), (0, 0), (30, 89.8)])
def test_distances_are_those_of_the_globe_at_the_date_line_the_equator_and_the_pole(centre):
    degrees = centre + np.random.default_rng(1).uniform(-1, 1, (50, 2)) * [2, 0.2]
    degrees[:, 0] = (degrees[:, 0] + 180) % 360 - 180
    projection = Projection.about(degrees)
    km, (longitude, latitude) = projection.to_km(degrees), np.radians(degrees).T
    on_globe = np.c_[
        (np.cos(latitude) * [np.cos(longitude), np.sin(longitude)]).T, np.sin(latitude)
    ]
    flat, round_ = (np.linalg.norm(path[1:] - path[0], axis=1) for path in (km, 6371 * on_globe))
    np.testing.assert_allclose(flat, round_, rtol=0.01)
    np.testing.assert_allclose(projection.to_degrees(km), degrees, atol=1e-4)
