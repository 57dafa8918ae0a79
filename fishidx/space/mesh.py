"""A mesh of triangles, on which a field is linear in each."""

from dataclasses import dataclass
from functools import cached_property

import numpy as np
import scipy  # loads `spatial` only when it is used
from scipy import sparse

from fishidx.base.arrays import Floats, Ints, Mask, sum_by

_SLACK = 1e-5  # of a triangle's size: a point on the edge of a rounded mesh is inside


def areas_of(vertices: Floats, triangles: Ints) -> Floats:
    a, b = (vertices[triangles[:, i]] - vertices[triangles[:, 0]] for i in (1, 2))
    return np.abs(a[:, 0] * b[:, 1] - a[:, 1] * b[:, 0]) / 2


def sides_of(vertices: Floats, triangles: Ints) -> Floats:
    """The side that faces each corner, all three running the same way round."""
    return vertices[triangles[:, [2, 0, 1]]] - vertices[triangles[:, [1, 2, 0]]]


@dataclass(frozen=True, eq=False)
class Mesh:
    vertices: Floats
    triangles: Ints

    @classmethod
    def of(cls, vertices: Floats, triangles: Ints) -> "Mesh":
        """Without unused vertices, and in an order that keeps neighbours close."""
        used, corners = np.unique(triangles, return_inverse=True)
        mesh = cls(vertices[used], corners.reshape(-1, 3))
        centred = mesh.vertices - mesh.vertices.mean(axis=0)
        long_axis = np.linalg.svd(centred, full_matrices=False)[2][0]
        along = np.argsort(centred @ long_axis, kind="stable")
        links = sparse.csr_matrix(mesh._assemble(np.ones((len(triangles), 3, 3))))
        orders = (along, sparse.csgraph.reverse_cuthill_mckee(links, symmetric_mode=True))
        bands = [np.ptp(np.argsort(order)[mesh.triangles], axis=1).max() for order in orders]
        order = orders[np.argmin(bands)]
        return cls(mesh.vertices[order], np.argsort(order)[mesh.triangles])

    def _assemble(self, local: Floats) -> sparse.csr_array:
        rows, columns = np.repeat(self.triangles, 3, axis=1), np.tile(self.triangles, 3)
        shape = (len(self.vertices),) * 2
        return sparse.csr_array((local.ravel(), (rows.ravel(), columns.ravel())), shape)

    @cached_property
    def mass(self) -> Floats:
        areas = areas_of(self.vertices, self.triangles)
        return sum_by(self.triangles.ravel(), np.repeat(areas / 3, 3), len(self.vertices))

    @cached_property
    def stiffness(self) -> tuple[sparse.csr_array, ...]:
        """The parts of G that go with the first, the off-diagonal and the last entry of H^-1."""
        x, y = sides_of(self.vertices, self.triangles).transpose(2, 0, 1)[..., None]
        across, along = x.transpose(0, 2, 1), y.transpose(0, 2, 1)
        unit = 4 * areas_of(self.vertices, self.triangles)[:, None, None]
        products = (x * across, x * along + y * across, y * along)
        return tuple(self._assemble(product / unit) for product in products)

    @cached_property
    def typical_edge(self) -> float:
        """The median over the triangles of the mean length of their sides."""
        lengths = np.linalg.norm(sides_of(self.vertices, self.triangles), axis=2)
        return float(np.median(lengths.mean(axis=1)))

    def locate(self, points: Floats) -> tuple[Ints, Floats]:
        """The corners of each point's triangle, and its weights on them."""
        triangle, weights = self._search(points)
        return self.triangles[triangle], weights

    def holds(self, points: Floats) -> Mask:
        return self._search(points)[1].min(axis=1) >= -_SLACK

    def _search(self, points: Floats) -> tuple[Ints, Floats]:
        """Among the nearest few triangles, and then among more for the points that are left."""
        triangle, weights = np.zeros(len(points), np.intp), np.zeros((len(points), 3))
        left, total = np.arange(len(points)), len(self.triangles)
        for k in dict.fromkeys(min(k, total) for k in (1, 6, 60, total)):
            for chunk in np.array_split(left, len(left) * k // 500_000 + 1):
                near = self._centres.query(points[chunk], k)[1].reshape(len(chunk), k)
                candidates = self._weights(points[chunk], near)
                best = np.arange(len(chunk)), candidates.min(axis=2).argmax(axis=1)
                triangle[chunk], weights[chunk] = near[best], candidates[best]
            left = left[weights[left].min(axis=1) < -1e-12]
            if not left.size:
                break
        return triangle, weights

    def _weights(self, points: Floats, triangles: Ints) -> Floats:
        offset = points[:, None] - self.vertices[self.triangles[triangles, 0]]
        last = np.einsum("nkij,nkj->nki", self._to_weights[triangles], offset)
        return np.concatenate([1 - last.sum(axis=2, keepdims=True), last], axis=2)

    @cached_property
    def _centres(self) -> "scipy.spatial.KDTree":
        return scipy.spatial.KDTree(self.vertices[self.triangles].mean(axis=1))

    @cached_property
    def _to_weights(self) -> Floats:
        corners = self.vertices[self.triangles]
        return np.linalg.inv((corners[:, 1:] - corners[:, :1]).transpose(0, 2, 1))
