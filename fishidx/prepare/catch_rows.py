"""The rows of a catch table as they stood, before they were summed by trip and species."""

from dataclasses import dataclass
from functools import cached_property

import numpy as np
import pandas as pd

from fishidx.base.arrays import Floats, Ints, Mask
from fishidx.prepare.origin import Origin
from fishidx.spec.settings.sources import Catches
from fishidx.tables.table import Table


@dataclass(frozen=True, eq=False)
class CatchRows:
    """A row of a wide table is one `species`, with an `amount` that stands for all its cells."""

    origin: Origin
    settings: Catches
    trip: Ints  # -1 where it has none
    species: Ints  # its place among the matrix's `labels`; -1 where it is ignored
    amount: Floats
    first: Ints  # for each trip, the first with its key, which is the one that rows point to

    @property
    def table(self) -> Table:
        return self.origin.table

    @property
    def amount_name(self) -> str:
        """The column of amounts, if they are in one."""
        amount = self.settings.amount
        return (self.table.find(amount) if amount else None) or "catch"

    @cached_property
    def rows_per_trip(self) -> Ints:
        return np.bincount(self.trip[self.trip >= 0], minlength=len(self.first))[self.first]


def first_of_equals(*columns: Floats) -> Mask:
    return ~pd.DataFrame(dict(enumerate(columns))).duplicated().to_numpy()
