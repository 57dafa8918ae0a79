"""Tables as they were read, so that the audit can look at what the run has no use for."""

from dataclasses import dataclass, field
from functools import cached_property

import numpy as np
import pandas as pd

from fishidx.base import messages
from fishidx.base.arrays import Floats, Ints
from fishidx.base.errors import FishidxError
from fishidx.spec.settings.sources import Catches
from fishidx.tables.read import read_table
from fishidx.tables.sheet import RequiredColumns
from fishidx.tables.table import Table


@dataclass(frozen=True, eq=False)
class Origin:
    """Where a table came from, so that more of its columns can be read."""

    table: Table  # as it was read
    frame: pd.DataFrame | None  # given in place of the file
    apart: tuple[str, ...] = ()  # the species of a wide table, which are too many to hold
    _last: dict[tuple[str, ...], pd.DataFrame] = field(default_factory=dict)

    @cached_property
    def every_column(self) -> pd.DataFrame:
        return self._read(RequiredColumns(list(self.table.frame), others=True, apart=self.apart))

    def columns(self, names: list[str]) -> pd.DataFrame:
        """Those of the names that can be read."""
        frame = loaded = self.table.frame
        if not set(names) <= set(loaded):
            if (key := tuple(names)) not in self._last:  # each group of a batch asks for the same
                self._last.clear()
                self._last[key] = self._read(RequiredColumns([*loaded, *names]))
            frame = self._last[key]
        return frame[[name for name in names if name in frame]]

    def _read(self, required: RequiredColumns) -> pd.DataFrame:
        """A fault in a column that the spec does not use must not stop the run."""
        try:
            with messages.muted():
                again = read_table(self.table.source, required, self.frame)
        except FishidxError:
            return self.table.frame
        # A row that is blank in the columns in use was passed over the first time.
        pairs = zip(again.files, self.table.files, strict=False)
        same = np.concatenate([np.isin(new.numbers, old.numbers) for new, old in pairs])
        if len(same) != len(again) or same.sum() != len(self.table):
            return self.table.frame
        return again.frame[same].reset_index(drop=True)


@dataclass(frozen=True, eq=False)
class CatchRows:
    """The rows of a catch table, before they were summed by trip and species.

    A row of a wide table is one `species`, with an `amount` that stands for all its cells.
    """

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
