"""Positions, grids and meshes that are not where the spec takes them to be."""

import re
from collections.abc import Iterator, Sequence

import numpy as np
import pandas as pd
import scipy  # loads `spatial` only when it is used

from fishidx.audit.findings import Dated, Finding
from fishidx.base.arrays import Floats, Ints
from fishidx.base.errors import DataError
from fishidx.base.messages import warn
from fishidx.base.text import ticked
from fishidx.space.lattices import extent_of
from fishidx.space.mesh import areas_of, sides_of
from fishidx.tables.table import Table

_LARGEST_KM = 25_000
_FROM_CENTRE_KM = 9_000  # a quarter of the way round the globe
_FEWEST_PLACES = 10
_EARTH_KM = 6371
_MOST_STRETCH = 1.1
_FAR_YEAR = 3  # times the extent of a usual year's trips


def check_units(table: Table, names: Sequence[str], points: Floats, in_degrees: bool) -> None:
    first, second = names
    subject = f"{table.name}: `{first}` and `{second}`"
    table.refuse(~np.isfinite(points).all(axis=1), "the position is infinite", ". Correct it.")
    named = [bool(re.search(word, name, re.I)) for word in ("lon", "lat") for name in names]
    if named == [False, True, True, False]:
        raise DataError(f"{subject} look swapped. Give the longitude first.")
    if in_degrees:
        longitude, latitude = np.abs(points).T
        in_km = "Give degrees, or use `x` and `y` for km."
        hint = "Are the two swapped?" if longitude.max() <= 90 else in_km
        table.refuse(latitude > 90, f"the latitude `{second}` is beyond 90", f".\n{hint}")
        table.refuse(longitude > 360, f"the longitude `{first}` is beyond 360", ". Give degrees.")
    elif np.median(np.abs(points).max(axis=1)) > _LARGEST_KM:
        raise DataError(
            f"{subject} reach {np.abs(points).max():,.0f}, so they look like metres. Give km: "
            "divide them by 1000, for the trips with `derive`."
        )
    elif named == [True, False, False, True] and (np.abs(points) <= [360, 90]).all():
        raise DataError(
            f"{subject} look like degrees. Under `space`, give them as `longitude` and `latitude`."
        )


def check_spread(trips: Table, points: Floats, projected: bool) -> None:
    places, of_trip = np.unique(points, axis=0, return_inverse=True)
    if projected:
        far = ~(np.hypot(*points.T) < _FROM_CENTRE_KM)
        remedy = ". Correct it, or give each ocean an index with `by`."
        trips.refuse(far, "the position is on the far side of the globe", remedy)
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


def review_distortion(trips: Table, points: Floats) -> None:
    """The projection keeps areas. At an angle c from its centre it stretches by 1 / cos(c / 2)."""
    reach = np.quantile(np.hypot(*points.T), 0.99) / (2 * _EARTH_KM)  # which is sin(c / 2)
    if (stretch := (1 - reach**2) ** -0.5) > _MOST_STRETCH:
        warn(
            f"{trips.name}: the trips span so much of the globe that distances on a flat map are "
            f"off by {1 / stretch - 1:+.0%} to {stretch - 1:+.0%} at its edge, so the fields' "
            "range is distorted there. Give each region an index with `by`, or give `x` and `y` "
            "in km, from a projection that suits the area."
        )


def degrees_as_km(rows: Dated, names: Sequence[str], points: Floats) -> Iterator[Finding]:
    """Kilometres this small start from a corner of the survey. Degrees start far from it."""
    low, high = points.min(axis=0), points.max(axis=0)
    from_origin = np.maximum(np.maximum(low, -high), 0).max()
    if (np.abs(points) <= [360, 90]).all() and from_origin > (high - low).max():
        text = (
            f"{ticked(names)} look like degrees: as km, all trips lie within "
            f"{high[0] - low[0]:.3g} by {high[1] - low[1]:.3g} km, near {low[0]:.0f} and "
            f"{low[1]:.0f}. If they are degrees, give them as `longitude` and `latitude` under "
            "`space`."
        )
        yield Finding("degrees-as-km", rows.table.name, names[0], text, len(points))


def mirrored(rows: Dated, name: str, values: Floats, wraps: bool) -> Iterator[Finding]:
    """A coordinate that lost its sign in some trips. A longitude `wraps` at the date line."""
    negative = values < 0
    odd = negative if negative.mean() < 0.5 else ~negative
    if not odd.any():
        return
    (low, high), flipped = np.quantile(values[~odd], [0.01, 0.99]), -np.median(values[odd])
    gap = values[~negative].min() - values[negative].max()
    by_year = not (rows.count(odd) * rows.count(~odd)).any()
    if wraps and not by_year:
        gap = min(gap, 360 - np.ptp(values))
    if low - 0.1 * (high - low) <= flipped <= high + 0.1 * (high - low) and gap > high - low:
        text = (
            f"`{name}` has the other sign in {rows.where(odd)}, which puts them far from all the "
            "rest. If the sign was lost, correct it with `derive` under `prepare`."
        )
        yield rows.finding("stray-positions", name, odd, text, "with the other sign")


def stray_years(rows: Dated, name: str, points: Floats) -> Iterator[Finding]:
    """Years whose trips lie far from those of all others, as when their unit or order changes."""
    if len(rows.years) < 3:
        return
    by_year = pd.DataFrame(points).groupby(rows.year)
    centres = by_year.median().to_numpy()
    extent = np.median(np.linalg.norm(by_year.quantile(0.95) - by_year.quantile(0.05), axis=1))
    far = np.linalg.norm(centres - np.median(centres, axis=0), axis=1) > _FAR_YEAR * extent
    if far.any() and extent:
        odd = np.isin(rows.year, by_year.size().index[far])
        text = (
            f"the positions of {rows.where(odd)} lie far from those of the other years. Look for "
            "swapped coordinates, or another unit or projection, and correct them with `derive`."
        )
        yield rows.finding("stray-positions", name, odd, text, "that lie apart")


def across_the_date_line(rows: Dated, name: str, values: Floats) -> Iterator[Finding]:
    """A term takes a longitude for a plain number, so 179 and -179 are far apart to it."""
    distinct = np.unique(values)
    gap, round_the_back = np.diff(distinct).max(initial=0), 360 - np.ptp(distinct)
    if gap > 90 and 0 <= round_the_back < gap / 4 and -180 <= distinct[0] < distinct[-1] <= 360:
        line = "date line" if distinct[0] < 0 else "Greenwich meridian"
        shifted = f"{name} % 360" if distinct[0] < 0 else f"({name} + 180) % 360 - 180"
        text = (
            f"`{name}` crosses the {line}, so the model takes neighbours there to be 360 degrees "
            f"apart. Add `- derive: {{{name}: {shifted}}}` under `prepare`, and under that of any "
            "grid."
        )
        yield Finding("date-line", rows.table.name, name, text, len(values))


def check_grid(table: Table, cells: Floats, trips: Floats) -> None:
    if not len(cells):
        return
    tree, extent = scipy.spatial.KDTree(trips), extent_of(trips)
    cells = np.nan_to_num(cells, posinf=1e9)
    gap = tree.query(cells)[0]
    if (far := np.median(gap)) > extent:
        hint = "Check its columns, units and projection"
        if np.median(tree.query(cells[:, ::-1])[0]) < extent:
            hint = "Its coordinates look swapped"
        raise DataError(f"{table.name}: the grid lies about {far:,.0f} km from the trips. {hint}.")
    remedy = ". Correct its position, or leave it out."
    table.refuse(gap > 3 * extent, "the cell is far from all trips", remedy)
    if (remote := gap > extent / 4).any():
        warn(
            f"{table.name}: {table.describe(remote)} lie over {extent / 4:,.0f} km from any trip, "
            "so their density is a guess. Leave them out, unless they belong in the index."
        )


def checked_triangles(table: Table, corners: Floats, vertices: Floats) -> Ints:
    if corners.size and corners.min() == 1 and corners.max() == len(vertices):
        raise DataError(f"{table.name}: the corners count from 1, as in R. Subtract 1 from them.")
    known = ((corners % 1 == 0) & (corners >= 0) & (corners < len(vertices))).all(axis=1)
    remedy = f". Give whole numbers from 0 to {len(vertices) - 1:,}."
    table.refuse(~known, "a corner is not a vertex", remedy)
    triangles = corners.astype(np.intp)
    longest = (sides_of(vertices, triangles) ** 2).sum(axis=2).max(axis=1)
    is_flat = areas_of(vertices, triangles) <= 1e-9 * longest
    table.refuse(is_flat, "the triangle has no area", ". Remove it.")
    repeated = pd.DataFrame(np.sort(triangles)).duplicated().to_numpy()
    table.refuse(repeated, "the triangle is repeated", ". Remove it.")
    return triangles
