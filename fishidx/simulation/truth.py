"""A known index model that catches can be drawn from, on a fixed set of trips."""

from collections.abc import Sequence
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np

from fishidx.base.arrays import Floats, Ints, sum_by
from fishidx.models.differences import Eta, take_rows
from fishidx.models.families.family import Exposure, Family
from fishidx.models.matrices.latent import Lookup
from fishidx.models.terms.term import LatentTerm, Theta


class Redrawn(NamedTuple):
    """Random effects or fields, which each replicate has anew."""

    predictor: int
    term: LatentTerm
    theta: Theta
    lookups: list[Lookup]


@dataclass(frozen=True)
class TrueLikelihood:
    """Its rows are the trips, and then any cells that the true index is summed over."""

    family: Family
    eta: Eta  # without what is redrawn
    exposure: Exposure
    certain: Floats  # the catch of a row whose level was dropped or never seen, and else NaN
    redrawn: Sequence[Redrawn] = ()

    def draw(self, rng: np.random.Generator, n: int) -> tuple[Floats, Floats]:
        """Its factor in the catch of the n trips, and in the mean catch of the cells."""
        eta = list(self.eta)
        for k, term, theta, lookups in self.redrawn:
            b = term.draw(theta, rng)
            eta[k] = sum((lookup.times(b) for lookup in lookups), eta[k])
        values, free = self.certain.copy(), np.flatnonzero(np.isnan(self.certain))
        trips, cells = free[free < n], free[free >= n]
        of_trips, of_cells = (Exposure(*take_rows(self.exposure, rows)) for rows in (trips, cells))
        values[trips] = self.family.catch(self.family.draw(rng, take_rows(eta, trips)), of_trips)
        values[cells] = self.family.mean_catch(take_rows(eta, cells), of_cells)
        return values[:n], values[n:]


class GridCells(NamedTuple):
    years: Ints
    weights: Floats  # over the effort at which the cell's catch is taken


@dataclass(frozen=True)
class Truth:
    likelihoods: tuple[TrueLikelihood, ...]
    n: int  # the trips
    index: Floats  # by year
    cells: GridCells | None = None  # where what is redrawn is part of the index

    def draw(self, rng: np.random.Generator) -> tuple[Floats, Floats]:
        """The trips' catches, and the index that is true of them."""
        factors = [likelihood.draw(rng, self.n) for likelihood in self.likelihoods]
        catch, means = (np.prod(columns, axis=0) for columns in zip(*factors, strict=True))
        if self.cells is None:
            return catch, self.index
        return catch, sum_by(self.cells.years, self.cells.weights * means, len(self.index))
