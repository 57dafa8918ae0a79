"""Positions, grids and meshes that are not where the spec takes them to be."""

import re
from collections.abc import Sequence

import numpy as np
import scipy  # loads `spatial` only when it is used

from fishidx.base.arrays import Floats, Ints
from fishidx.base.errors import DataError
from fishidx.base.messages import warn
from fishidx.space.lattices import extent_of
from fishidx.space.mesh import areas_of, sides_of
from fishidx.tables.table import Table

_LARGEST_KM = 25_000
_FROM_CENTRE_KM = 9_000  # a quarter of the way round the globe
_FEWEST_PLACES = 10


def check_units(table: Table, names: Sequence[str], points: Floats, in_degrees: bool) -> None:
    first, second = names
    table.refuse(~np.isfinite(points).all(axis=1), "the position is infinite", ". Correct it.")
    named = [bool(re.search(word, name, re.I)) for word in ("lon", "lat") for name in names]
    if named == [False, True, True, False]:
        raise DataError(
            f"{table.name}: `{first}` and `{second}` look swapped. Give the longitude first."
        )
    if in_degrees:
        swapped = (
            "Are the two swapped?"
            if np.abs(points[:, 0]).max() <= 90
            else "Give degrees, or use `x` and `y` for km."
        )
        table.refuse(
            np.abs(points[:, 1]) > 90, f"the latitude `{second}` is beyond 90", f".\n{swapped}"
        )
        table.refuse(
            np.abs(points[:, 0]) > 360, f"the longitude `{first}` is beyond 360", ". Give degrees."
        )
    elif np.median(np.abs(points).max(axis=1)) > _LARGEST_KM:
        raise DataError(
            f"{table.name}: `{first}` and `{second}` reach {np.abs(points).max():,.0f}, so they "
            "look like metres. Give km: divide them by 1000, for the trips with `derive`."
        )
    elif named == [True, False, False, True] and (np.abs(points) <= [360, 90]).all():
        raise DataError(
            f"{table.name}: `{first}` and `{second}` look like degrees. Under `space`, give them "
            "as `longitude` and `latitude`."
        )


def check_spread(trips: Table, points: Floats, projected: bool) -> None:
    places, of_trip = np.unique(points, axis=0, return_inverse=True)
    if projected:
        far = ~(np.hypot(*points.T) < _FROM_CENTRE_KM)
        trips.refuse(
            far,
            "the position is on the far side of the globe",
            ". Correct it, or give each ocean an index with `by`.",
        )
    if len(places) < _FEWEST_PLACES or not extent_of(points):
        raise DataError(
            f"{trips.name}: the trips have only {len(places)} positions, too few for a field. Use "
            "a factor."
        )
    low, high = np.quantile(places, [0.05, 0.95], axis=0)
    gap = scipy.spatial.KDTree(places).query(places, min(6, len(places) // 5 + 1))[0][:, -1]
    lonely = gap > max(float(np.hypot(*(high - low))) / 2, 5 * float(np.quantile(gap, 0.9)))
    if lonely.any():
        warn(
            f"{trips.name}: {trips.describe(lonely[of_trip.ravel()])} lie "
            f"{gap[lonely].min():,.0f} km or more from nearly all others. Look for a wrong sign, "
            "swapped coordinates or a 0 for missing, and leave them out with `keep`."
        )


def check_grid(table: Table, cells: Floats, trips: Floats) -> None:
    if not len(cells):
        return
    tree, extent = scipy.spatial.KDTree(trips), extent_of(trips)
    gap = tree.query(np.nan_to_num(cells, posinf=1e9))[0]
    if np.median(gap) > extent:
        swapped = np.median(tree.query(np.nan_to_num(cells[:, ::-1], posinf=1e9))[0]) < extent
        hint = (
            "Its coordinates look swapped" if swapped else "Check its columns, units and projection"
        )
        raise DataError(
            f"{table.name}: the grid lies about {np.median(gap):,.0f} km from the trips. {hint}."
        )
    table.refuse(
        gap > 3 * extent,
        "the cell is far from all trips",
        ". Correct its position, or leave it out.",
    )
    if (far := gap > extent / 4).any():
        warn(
            f"{table.name}: {table.describe(far)} lie over {extent / 4:,.0f} km from any trip, so "
            "their density is a guess. Leave them out, unless they belong in the index."
        )


def checked_triangles(table: Table, corners: Floats, vertices: Floats) -> Ints:
    if corners.size and corners.min() == 1 and corners.max() == len(vertices):
        raise DataError(f"{table.name}: the corners count from 1, as in R. Subtract 1 from them.")
    known = ((corners % 1 == 0) & (corners >= 0) & (corners < len(vertices))).all(axis=1)
    table.refuse(
        ~known, "a corner is not a vertex", f". Give whole numbers from 0 to {len(vertices) - 1:,}."
    )
    triangles = corners.astype(np.intp)
    longest = (sides_of(vertices, triangles) ** 2).sum(axis=2).max(axis=1)
    table.refuse(
        areas_of(vertices, triangles) <= 1e-9 * longest, "the triangle has no area", ". Remove it."
    )
    repeated = np.ones(len(triangles), dtype=bool)
    repeated[np.unique(np.sort(triangles), axis=0, return_index=True)[1]] = False
    table.refuse(repeated, "the triangle is repeated", ". Remove it.")
    return triangles
