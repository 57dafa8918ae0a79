"""Meshes and grids that are built where the spec gives none.

A mesh starts as a regular lattice. Its vertices then move to the trips, and most to the large
catches: a plane through a large catch in the middle of a triangle rises far above it at a corner.
"""

import numpy as np
import scipy  # loads `spatial` only when it is used

from fishidx.base.arrays import Floats, sum_by
from fishidx.space.mesh import Mesh, areas_of, sides_of

_STEPS = np.array([[1.0, 0.0], [0.5, 0.75**0.5]])  # of a lattice of equal-sided triangles
_MARGIN = 0.15  # of the extent, beyond the data: a field's variance is wrong near the edge
_CLOSEST = 0.3  # of the edge, between two vertices


def extent_of(points: Floats) -> float:
    """The diagonal of a box that holds nearly all of them."""
    return float(np.hypot(*np.ptp(np.quantile(points, [0.005, 0.995], axis=0), axis=0)))


def _within_steps(nodes: Floats, n: int) -> Floats:
    """The nodes of a square lattice that lie at most n steps along each axis from any of these."""
    around = np.mgrid[-n : n + 1, -n : n + 1].reshape(2, -1).T
    distinct = np.unique(nodes.astype(np.intp), axis=0)
    return np.unique((distinct[:, None] + around).reshape(-1, 2), axis=0)


def _near(points: Floats, edge: float, reach: float) -> Floats:
    """The lattice's vertices within reach of any point, in whole steps."""
    n = int(np.ceil(reach / edge * 1.2)) + 1
    every = _within_steps(np.round(points @ np.linalg.inv(_STEPS) / edge), n)
    return every[scipy.spatial.KDTree(points).query(every @ _STEPS * edge)[0] <= reach]


def _vertices(points: Floats, edge: float) -> Floats:
    """Fine among the points, and two and then four times as coarse around them."""
    margin = min(max(_MARGIN * extent_of(points), 4.5 * edge), 12 * edge)
    rings = ((1, 0.75 * edge), (2, 2.2 * edge), (4, margin))
    steps = [_near(points, size * edge, reach) * size for size, reach in rings]
    return np.unique(np.vstack(steps), axis=0) @ _STEPS * edge


def _thinned(points: Floats) -> Floats:
    if len(points) <= 5000:
        return points
    size = extent_of(points) / 1000
    return points[np.unique(np.round(points / size), axis=0, return_index=True)[1]]


def count_vertices(points: Floats, edge: float) -> int:
    return len(_vertices(points, edge))


def mesh_around(
    points: Floats, edge: float, trips: Floats | None = None, rates: Floats | None = None
) -> Mesh:
    """Without `trips` it stays regular; without their catch `rates` all have the same weight."""
    vertices = _vertices(points, edge)
    if trips is not None:
        weights = np.ones(len(trips))
        if rates is not None and rates.any():
            weights = rates / rates.mean() + 0.1
        vertices = _drawn_to(trips, weights, vertices, edge)
    triangles = scipy.spatial.Delaunay(vertices).simplices
    longest = np.linalg.norm(sides_of(vertices, triangles), axis=2).max(axis=1)
    kept = (longest < 7.1 * edge) & (areas_of(vertices, triangles) > 1e-4 * edge**2)
    return Mesh.of(vertices, triangles[kept])


def _drawn_to(trips: Floats, weights: Floats, vertices: Floats, edge: float) -> Floats:
    """Each goes to the weighted centre of the trips that it is nearest to (Lloyd 1982)."""
    vertices, unit = vertices.copy(), edge / 1024  # rounded, so that no sum's order matters
    for _ in range(3):
        nearest = scipy.spatial.KDTree(vertices).query(trips)[1]
        total, x, y = (sum_by(nearest, weights * v, len(vertices)) for v in (1, *trips.T))
        moved = total > 0
        vertices[moved] = np.round(np.c_[x, y][moved] / total[moved, None] / unit) * unit
    pairs = scipy.spatial.KDTree(vertices).query_pairs(_CLOSEST * edge, output_type="ndarray")
    weaker = pairs[np.arange(len(pairs)), total[pairs].argmin(axis=1)]
    return np.delete(vertices, weaker, axis=0)


def edge_for(points: Floats, vertices: int) -> float:
    """The edge that gives about this many vertices, to two digits."""
    points = _thinned(np.unique(points, axis=0))
    edge = extent_of(points) / vertices**0.5
    for _ in range(5):
        edge *= np.clip(count_vertices(points, edge) / vertices, 0.25, 4) ** 0.55
    return float(f"{edge:.2g}")


def cells_over(points: Floats, size: float) -> Floats:
    """The centres of the squares that are as near to a trip as trips are to each other."""
    points = _thinned(np.unique(points, axis=0))
    tree = scipy.spatial.KDTree(points)
    gaps = tree.query(points, min(4, len(points)))[0].reshape(len(points), -1)[:, -1]
    reach = min(max(float(np.quantile(gaps, 0.75)), 0.75 * size), 20 * size)
    centres = (_within_steps(np.floor(points / size), int(np.ceil(reach / size))) + 0.5) * size
    return centres[tree.query(centres)[0] <= reach]
