"""The index as a weighted sum of densities over cells. A least-squares mean is a single cell."""

import copy
from collections.abc import Callable, Iterator
from dataclasses import dataclass, field
from typing import NamedTuple

import numpy as np
import pandas as pd
from scipy import sparse

from fishidx.base.arrays import Floats, Ints, ratio, sum_by
from fishidx.base.labels import codes_of, find_labels
from fishidx.base.parallel import cached
from fishidx.index.inputs import Grid, IndexData, IndexModel
from fishidx.index.means.surface import Surface
from fishidx.index.parts.part import Parts
from fishidx.index.parts.predict import rows_at_once
from fishidx.models.covariance import Gradients, NewLevel
from fishidx.models.terms.fields import X, Y

Columns = dict[str, np.ndarray]


class YearCells(NamedTuple):
    """Those of some years."""

    frame: pd.DataFrame
    year: Ints
    weights: Floats
    rows: Ints  # in the grid


def reference_effort(data: IndexData, model: IndexModel) -> Floats:
    """For each year, the effort at which a mean that is not in proportion to it is taken. It is a
    real one, so that the index does not depend on the unit that effort is given in."""
    if model.effort_by_year:
        return np.nan_to_num(data.mean_by_year(data.effort), nan=data.effort.mean())
    return np.full(len(data.years), model.settings.index.at_effort or data.recorded_effort.mean())


def cells_of(grid: Grid, data: IndexData, years: Ints) -> YearCells:
    if data.year in grid.cells:
        codes, labels = codes_of(grid.cells[data.year])
        number = find_labels(labels, data.years)[codes]
        rows = np.flatnonzero(np.isin(number, years))
        rows = rows[np.argsort(number[rows], kind="stable")]
        year = number[rows]
    else:
        rows, year = np.tile(np.arange(len(grid.cells)), len(years)), years.repeat(len(grid.cells))
    of_year = {name: column.array[year] for name, column in data.year_cells.items()}
    return YearCells(grid.cells.iloc[rows].assign(**of_year), year, grid.weights[rows], rows)


@dataclass
class _Sums:
    """For each year, over the cells so far."""

    n: int
    values: Columns = field(default_factory=dict)
    index: Gradients = field(default_factory=Gradients)
    presence: Gradients = field(default_factory=Gradients)

    def add(self, year: Ints, weights: Floats, values: Columns) -> None:
        used = weights > 0  # so that a cell with no estimate does not spoil the other regions
        for name, each in {"weight": np.ones(len(year)), **values}.items():
            total = sum_by(year[used], weights[used] * each[used], self.n)
            self.values[name] = total + self.values.get(name, 0)

    def add_gradients(self, surface: Surface, year: Ints, weights: Floats) -> None:
        if self.n * len(year) < 100_000:
            sums = (year == np.arange(self.n)[:, None]) * weights
        else:
            sums = sparse.csr_array((weights, (year, np.arange(len(year)))), (self.n, len(year)))
        self.index += surface.gradients(sums)
        self.presence += surface.presence.gradients(sums) if surface.presence else Gradients()


class Estimate(NamedTuple):
    columns: Columns  # by year: the index and its parts, each with its variance
    covariance: Floats  # of the log index
    gradients: Gradients  # of the log index


class Average:
    """The density at the conditional modes, averaged or summed over each year's cells."""

    def __init__(self, parts: Parts, data: IndexData, model: IndexModel) -> None:
        self.parts, self.data, self.model = parts, data, model
        self.covariance_of: Callable[[Gradients, int], Floats] = Gradients.covariance

    def with_errors_by(self, covariance_of: Callable[[Gradients, int], Floats]) -> "Average":
        """The same sums, with another estimator of their covariance."""
        other = copy.copy(self)
        other.covariance_of = covariance_of
        other.__dict__.pop("whole", None)
        return other

    def values(self) -> Floats:
        """The index alone, which needs no errors."""
        sums = _Sums(len(self.data.years))
        for cells, surface in self._surfaces():
            sums.add(cells.year, cells.weights, self._in_cells(surface))
        return sums.values["index"] * self._per_weight(sums)

    @cached
    def whole(self) -> Estimate:
        return self._estimate(self._with_errors[0][None])

    @property
    def regions(self) -> dict[str, Estimate]:
        sums = self._with_errors[0]
        return {str(name): self._estimate(sums[name]) for name in sums if name is not None}

    @property
    def by_cell(self) -> pd.DataFrame:
        """Each year's cells, with their row in the grid, their weight and their density."""
        pieces = self._with_errors[1]
        return pd.DataFrame({name: np.concatenate([p[name] for p in pieces]) for name in pieces[0]})

    def _surfaces(self) -> Iterator[tuple[YearCells, Surface]]:
        data, model, years = self.data, self.model, np.arange(len(self.data.years))
        effort = reference_effort(data, model)
        if model.grid is None:
            frame = model.year_cells(data)
            # Random effects stand at zero, unless `at` names a level.
            named = frame[[data.year]] if model.at is None and data.by_step else frame
            cells = YearCells(frame, years, np.ones(len(years)), 0 * years)
            yield cells, Surface(self.parts, frame, named, effort, model)
            return
        in_all = len(model.grid.cells) * (1 if data.year in model.grid.cells else len(years))
        n_lots = min(in_all // rows_at_once(list(self.parts.values())) + 1, len(years))
        for cells in (cells_of(model.grid, data, lot) for lot in np.array_split(years, n_lots)):
            if len(cells.year) or n_lots == 1:
                frame = cells.frame
                yield cells, Surface(self.parts, frame, frame, effort[cells.year], model)

    def _in_cells(self, surface: Surface) -> Columns:
        values = {"index": surface.density, "excess": surface.excess_variance + 0 * surface.effort}
        return values | ({"presence": surface.presence.value} if surface.presence else {})

    def _map(self, cells: YearCells, surface: Surface) -> Columns:
        where = {"year": cells.year, "row": cells.rows, "weight": cells.weights}
        return where | {"density": surface.density}

    @cached
    def _with_errors(self) -> tuple[dict[object, _Sums], list[Columns]]:
        regions = self.model.grid.regions if self.model.grid else None
        names = [None, *([] if regions is None else regions.categories)]
        sums, maps = {name: _Sums(len(self.data.years)) for name in names}, []
        for cells, surface in self._surfaces():
            for name, total in sums.items():
                inside = True if regions is None or name is None else regions[cells.rows] == name
                total.add(cells.year, cells.weights * inside, self._in_cells(surface))
                total.add_gradients(surface, cells.year, cells.weights * inside)
            maps.append(self._map(cells, surface))
        return sums, maps

    def _per_weight(self, sums: _Sums) -> Floats:
        weight = sums.values["weight"]
        return ratio(weight if self.model.settings.index.total else 1, weight)

    def _estimate(self, sums: _Sums) -> Estimate:
        n, weight, per = sums.n, sums.values["weight"], self._per_weight(sums)
        total = sums.values.get("index_uncorrected", sums.values["index"])
        index, gradients = sums.values["index"] * per, sums.index * np.nan_to_num(ratio(1, total))
        covariance = self.covariance_of(gradients, n)
        columns = {"index": index, "extent": weight * per, "excess_variance": sums.values["excess"]}
        columns["variance"] = self.variance(index, covariance.diagonal())
        columns["unsampled_variance"] = index**2 * gradients.of(NewLevel).covariance(n).diagonal()
        if "presence" in sums.values:  # the positive part stays a rate where the index is a total
            met = sums.values["presence"]
            of_presence = sums.presence * np.nan_to_num(ratio(1, met))
            columns["presence"] = ratio(met, weight)
            columns["positive"] = ratio(sums.values["index"], met)
            of_logs = {"presence": of_presence, "positive": gradients + of_presence * -1.0}
            for name, of_log in of_logs.items():
                variance = self.covariance_of(of_log, n).diagonal()
                columns[f"{name}_variance"] = columns[name] ** 2 * variance * (variance > 1e-20)
        if "index_uncorrected" in sums.values:
            columns["index_uncorrected"] = total * per
        return Estimate(columns, covariance, gradients)

    def variance(self, index: Floats, of_log: Floats) -> Floats:
        return index**2 * of_log


class BiasCorrectedAverage(Average):
    """With fields the index is the mean over the latent coefficients, given the catches. Its error
    is that of the log of the uncorrected index."""

    def _in_cells(self, surface: Surface) -> Columns:
        corrected = {"index": surface.density + surface.bias, "index_uncorrected": surface.density}
        return super()._in_cells(surface) | corrected

    def _map(self, cells: YearCells, surface: Surface) -> Columns:
        places = {"x": cells.frame[X].to_numpy(), "y": cells.frame[Y].to_numpy()}
        return super()._map(cells, surface) | places | {"cv": surface.cv()}

    def variance(self, index: Floats, of_log: Floats) -> Floats:
        return index**2 * np.expm1(np.minimum(of_log, 700))


def average_of(parts: Parts, data: IndexData, model: IndexModel) -> Average:
    return (BiasCorrectedAverage if model.domain else Average)(parts, data, model)
