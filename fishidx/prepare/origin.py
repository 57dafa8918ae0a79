"""Where a table came from, so that the audit can look at columns that the run has no use for."""

from dataclasses import dataclass, field
from functools import cached_property

import numpy as np
import pandas as pd

from fishidx.base import messages
from fishidx.base.errors import FishidxError
from fishidx.tables.read import read_table
from fishidx.tables.sheet import RequiredColumns
from fishidx.tables.table import Table


@dataclass(frozen=True, eq=False)
class Origin:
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

    def _read(self, wanted: RequiredColumns) -> pd.DataFrame:
        """A fault in a column that the spec does not use must not stop the run."""
        try:
            with messages.muted():
                again = read_table(self.table.source, wanted, self.frame)
        except FishidxError:
            return self.table.frame
        # A row that is blank in the columns in use was passed over the first time.
        pairs = zip(again.files, self.table.files, strict=False)
        same = np.concatenate([np.isin(new.numbers, old.numbers) for new, old in pairs])
        if len(same) != len(again) or same.sum() != len(self.table):
            return self.table.frame
        return again.frame[same].reset_index(drop=True)
