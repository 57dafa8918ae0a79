"""One species' catches at length, and a curve's columns at those lengths."""

from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np
import pandas as pd

from fishidx.base.arrays import Floats, Ints, Mask
from fishidx.calibration.experiment import ALL
from fishidx.calibration.pairs import Rows
from fishidx.models.formula import Formula
from fishidx.models.margins import marginal_rows
from fishidx.models.matrices.aliasing import find_aliasing
from fishidx.models.matrices.design import Design
from fishidx.models.sample import Sample
from fishidx.models.variables import Variable
from fishidx.spec.settings.calibrate import Length, LengthWeight

FEWEST_FOR_SMOOTH = 4  # lengths


@dataclass(frozen=True)
class Columns:
    """A row for each length. The first of `fixed` is the constant."""

    fixed: Floats
    bends: Floats  # of a smooth, scaled so that the penalty is the same on each


@dataclass(frozen=True)
class LengthData:
    """A row for each station and length with any catch, in the order of the stations."""

    species: str
    rows: Rows
    at: Ints  # each row's position in `lengths`
    lengths: Floats
    old_rate: Floats  # the old vessel's count, raised to the whole tow and per unit of effort
    station_names: np.ndarray
    curves: list[Formula]
    settings: Length
    weight: LengthWeight | None
    z: float
    group: str = ALL

    @property
    def name(self) -> str:
        return self.species if self.group == ALL else f"{self.species}, {self.group}"

    @cached_property
    def station(self) -> Ints:
        """Each row's number among the stations that have rows."""
        return np.unique(self.rows.station, return_inverse=True)[1]

    def of_group(self, name: str, stations: Mask) -> "LengthData":
        in_group = stations[self.rows.station]
        rows, at, old_rate = self.rows.take(in_group), self.at[in_group], self.old_rate[in_group]
        return replace(self, group=name, rows=rows, at=at, old_rate=old_rate)

    def columns(self, curve: Formula) -> Columns | None:
        """Knots come from the rows with a catch. None if they have too few lengths for it."""
        name, distinct = self.settings.column, len(np.unique(self.at))
        if curve.smooths and distinct < FEWEST_FOR_SMOOTH:
            return None
        sample = Sample(pd.DataFrame({name: self.lengths[self.at]}))
        design = Design(sample, curve.map(lambda values: _at_most(values, distinct)).fixed)
        every = marginal_rows(design, {name: self.lengths})
        fixed, bends = every[:, ~design.penalised], every[:, design.penalised]
        for term in design.terms:
            if term.smooth:
                basis = sample.smooth(term.variables[0]).basis
                bends = bends / np.sqrt(basis.penalties[0, ~basis.free])
        return Columns(fixed[:, find_aliasing(fixed[self.at].T @ fixed[self.at]).kept], bends)


def _at_most(variable: Variable, k: int) -> Variable:
    """One spec serves many species, and a small fish has few lengths."""
    if (smooth := variable.smooth) is None:
        return variable
    return replace(variable, smooth=replace(smooth, sizes=(min(smooth.sizes[0], k),)))
