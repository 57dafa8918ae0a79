"""The audit of a prediction grid, against the trips and the model."""

from collections.abc import Iterator, Mapping
from dataclasses import dataclass
from difflib import get_close_matches
from functools import cached_property

import numpy as np
import pandas as pd
import scipy  # loads `spatial` only when it is used

from fishidx.audit import column_names as names
from fishidx.audit.findings import Dated, Evidence, Finding
from fishidx.base.arrays import Floats, Mask
from fishidx.base.labels import codes_of, find_labels, group_codes, is_numeric
from fishidx.base.text import listing, name_key, plural, ticked
from fishidx.index.inputs import IndexData, IndexModel
from fishidx.spec.settings.audit import CheckName
from fishidx.spec.settings.standardize import Standardize
from fishidx.tables.table import Table

_LEAST_COVERED = 1 / 3  # of the trips
_MOST_BEYOND = 0.05  # of a year's index
_UNEQUAL = 1.1  # the ratio of a large cell's area to a small one's, in a lattice of degrees
_FEWEST_CELLS = 10  # with fewer, a grid lists chosen values and does not map an area


@dataclass(frozen=True)
class GridAudit:
    """Of one group's cells. `given` are the model's columns that the grid has."""

    grid: Table
    trips: Table
    given: list[str]
    times: list[str]
    weight: str | None
    settings: Standardize

    def findings(self) -> Iterator[Finding]:
        yield from self._repeated()
        yield from list(self._far_from_trips()) or self._narrower_than_trips()
        if not self.weight:
            yield from self._unweighted()

    def _finding(self, check: CheckName, column: str, text: str) -> Finding:
        return Finding(check, self.grid.name, column, text, len(self.grid))

    @cached_property
    def position(self) -> list[str]:
        """The grid's two columns of coordinates, if it has them."""
        space = self.settings.space
        if space and all(map(self.grid.find, space.columns)):
            return [self.grid.resolve(name) for name in space.columns]
        return names.coordinates(self._numeric, in_degrees=bool(space and space.longitude))

    @property
    def _numeric(self) -> list[str]:
        return [name for name, column in self.grid.frame.items() if is_numeric(column)]

    @cached_property
    def points(self) -> Floats:
        """The distinct positions."""
        return np.unique(self.grid.frame[self.position].dropna().to_numpy(float), axis=0)

    @property
    def in_degrees(self) -> bool:
        space = self.settings.space
        named = bool(space.longitude) if space else names.is_longitude(self.position[0])
        return named and bool((np.abs(self.points) <= [360, 90]).all())

    def _copies(self, columns: list[str]) -> np.ndarray:
        """How many rows there are of each combination of these columns."""
        return np.bincount(group_codes([*map(self.grid.column, columns)], len(self.grid))[0])

    def _repeated(self) -> Iterator[Finding]:
        """Equal repeats of every cell leave a mean as it is, but they multiply a total."""
        total, times = self.settings.index.total, list(filter(self.grid.find, self.times))
        same = [*self.given, *filter(None, [self.weight])]
        if self.position:  # cells that share a position may be its parts, with their own areas
            others = [self.weight or self.position[0]] if total else same
            copies = self._copies([*self.position, *times, *others])
            wrong = copies.max() > 1 and (total or copies.min() < copies.max())
        else:
            copies = self._copies(same)
            wrong = total and np.gcd.reduce(copies) > 1 and len(copies) > 1
            copies = np.full(len(copies), np.gcd.reduce(copies))
        if wrong:
            text = (
                f"the grid has {plural((copies > 1).sum(), 'cell')} more than once, up to "
                f"{copies.max()} times, and the index counts every copy. If the copies are years, "
                f"name that column `{self.times[0]}` with `rename` under the grid's `prepare`. If "
                "not, remove the duplicates, or share each cell's weight among them."
            )
            yield self._finding("repeated-cells", (self.position or same)[0], text)

    def _far_from_trips(self) -> Iterator[Finding]:
        space = self.settings.space
        if not (self.position and len(self.points) >= _FEWEST_CELLS):
            return
        if not (space or set(self.position) <= set(self.given)):
            return
        columns = space.columns if space else self.position
        trips, cells = np.column_stack([*map(self.trips.numbers, columns)]), self.points
        if space and space.longitude:  # on one side of the date line, whichever way it is written
            trips = np.c_[(trips[:, 0] - cells[0, 0] + 180) % 360, trips[:, 1]]
            cells = np.c_[(cells[:, 0] - cells[0, 0] + 180) % 360, cells[:, 1]]
        tree = scipy.spatial.KDTree(cells)
        reach = max(2 * np.median(tree.query(cells, 2)[0][:, 1]), np.ptp(trips, axis=0).max() / 50)
        if (share := np.mean(tree.query(trips)[0] <= reach)) < _LEAST_COVERED:
            text = (
                f"only {share:.0%} of the trips lie on the grid, so the index is of a small part "
                f"of the sampled area. Check that {ticked(self.position)} have the same unit and "
                "projection in both tables."
            )
            yield self._finding("grid-coverage", self.position[0], text)

    def _narrower_than_trips(self) -> Iterator[Finding]:
        for name in (name for name in self.given if name not in self.times):
            ours, theirs = self.grid.column(name), self.trips.column(name)
            if is_numeric(ours) and is_numeric(theirs) and ours.nunique() >= _FEWEST_CELLS:
                share = theirs.between(ours.min(), ours.max()).mean()
            elif not is_numeric(ours) and ours.nunique() > 2:
                codes, labels = codes_of(theirs)
                share = np.mean(find_labels(labels, ours.dropna().unique())[codes] >= 0)
            else:
                continue
            if share < _LEAST_COVERED:
                text = (
                    f"only {share:.0%} of the trips have a `{name}` that the grid covers, so the "
                    "index is of a small part of what was sampled. Check that the grid is whole, "
                    "and that both tables have the same unit."
                )
                yield self._finding("grid-coverage", name, text)

    def _unweighted(self) -> Iterator[Finding]:
        sizes = [name for name in self._numeric if names.is_size(name) and name not in self.given]
        remedy = f"Add `weight: {sizes[0]}` under `index`." if sizes else ""
        remedy = remedy or "Give the grid a column of areas, and name it as `weight` under `index`."
        if self.settings.index.total:
            text = f"no `weight` is named, so the total counts each cell as an area of 1. {remedy}"
        elif varying := [name for name in sizes if self.grid.column(name).nunique() > 1]:
            text = (
                f"the cells differ in `{varying[0]}`, but with no `weight` the grid's cells all "
                f"count alike. {remedy}"
            )
        elif not (text := self._unequal_cells(remedy)):
            return
        yield self._finding("grid-weights", "weight", text)

    def _unequal_cells(self, remedy: str) -> str:
        if not self.position or len(self.points) < 2 * _FEWEST_CELLS:
            return ""
        points, opening = self.points, "the grid has no `weight`, and its cells differ in area"
        is_lattice = all(len(np.unique(axis)) < 0.6 * len(points) for axis in points.T)
        if self.in_degrees and is_lattice:
            small, large = np.quantile(np.cos(np.radians(points[:, 1])), [0.02, 0.98])
            if large <= _UNEQUAL * small:
                return ""
            return (
                f"{opening}: towards the pole they shrink to {small / large:.0%}. Add "
                f"`- derive: {{area: cos({self.position[1]} * 0.0174533)}}` under the grid's "
                "`prepare`, and `weight: area` under `index`."
            )
        if self.in_degrees:
            points = points * np.c_[np.cos(np.radians(points[:, 1])), np.ones(len(points))]
        near, far = np.quantile(scipy.spatial.KDTree(points).query(points, 2)[0][:, 1], [0.1, 0.9])
        if far <= 1.4 * near:
            return ""
        return f"{opening}: some lie {far / near:.1f} times as far apart as others. {remedy}"


def lacking(
    file: str, name: str, values: pd.Series, unused: list[str], model: IndexModel
) -> Iterator[Finding]:
    """A variable of the model that the grid lacks. `unused` are the grid's other columns."""
    key, keys = name_key(name), {column: name_key(column) for column in unused}
    alike = [c for c, other in keys.items() if len(other) > 2 and (key in other or other in key)]
    alike = alike or get_close_matches(name, unused, 1, 0.8)
    settings = model.settings.index
    if is_numeric(values) and not settings.areas:
        text = (
            f"the grid has no `{name}`, which stands at its mean, {values.mean():.4g}, in every "
            "cell. That suits what affects the catching, but not the habitat, such as depth."
        )
        value = f"{values.median():.4g}"
    elif not is_numeric(values) and (settings.total or alike):
        value = values.mode().iloc[0]
        text = (
            f"the grid has no `{name}`, so the {'total' if settings.total else 'index'} is for an "
            "average of its levels, and not for any one of them."
        )
    else:
        return
    if alike:
        text += (
            f" If it is the grid's `{alike[0]}`, add `- rename: {{{alike[0]}: {name}}}` under the "
            "grid's `prepare`."
        )
    elif not file and is_numeric(values):
        text += (
            " For that, add the column to grid.csv in the results, and name that file as `grid`, "
            "with `weight: weight`."
        )
    text += (
        f" To choose a value, write `at: {{{name}: {value}}}` under `index`; to confirm it as it "
        f"is, `at: {{{name}: margin}}`."
    )
    yield Finding("grid-lacks", file, name, text, len(values))


def left_out(grid: Table, name: str, cells: Mask) -> Finding:
    text = (
        f"`{name}`, derived as for the trips, is undefined or a level that no trip has in "
        f"{grid.describe(cells)}. They are left out of the index. Correct them, merge the level "
        "with another, or leave them out with `keep` under the grid's `prepare`."
    )
    return Dated.of(grid).finding("extrapolation", name, cells, text, sign="derived")


def extrapolated(table: pd.DataFrame, model: IndexModel, data: IndexData) -> Iterator[Finding]:
    """From the table `extrapolation`. A real grid always has a few cells beyond the data."""
    source = model.settings.index.grid
    file = listing((path.rpartition("/")[2] for path in source.path), 2) if source else ""
    for term, rows in table.groupby("term", sort=False):
        if not rows["index_share"].max() > _MOST_BEYOND:
            continue
        worst, columns = rows.loc[rows["index_share"].idxmax()], str(term).split(", ")
        seen = data.frame[columns[0]] if len(columns) == 1 else None
        reach = "" if seen is None else f", which are from {seen.min():.4g} to {seen.max():.4g}"
        text = (
            f"{plural(worst['n_cells'], 'cell')}, with {worst['weight_share']:.1%} of the weight, "
            f"lie beyond the data in {ticked(columns)}{reach}, and give up to "
            f"{worst['index_share']:.0%} of a year's index. The model is only extrapolated there. "
            "Leave them out with `keep` under the grid's `prepare`, or cap the value with `derive`."
        )
        shares = dict(zip(map(str, rows["year"]), 100 * rows["index_share"].fillna(0), strict=True))
        drawn = Evidence("% of the index from cells beyond the data", shares)
        n = int(worst["n_cells"])
        yield Finding("extrapolation", file, columns[0], text, n, evidence=drawn)


def set_beyond(values: Mapping[str, object], data: IndexData) -> Iterator[Finding]:
    """The values of `index.at`, where there is no grid."""
    for name, value in values.items():
        seen = data.frame[name]
        if is_numeric(seen) and not seen.min() <= value <= seen.max():
            text = (
                f"`at` sets `{name}` to {value:g}, beyond the data, which are from "
                f"{seen.min():.4g} to {seen.max():.4g}. The model is only extrapolated there. "
                "Choose a value within."
            )
            yield Finding("extrapolation", "", name, text, len(seen))
