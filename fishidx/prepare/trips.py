"""The trips as they pass from step to step."""

from dataclasses import dataclass, replace
from typing import Any

import pandas as pd

from fishidx.base.arrays import Floats, Ints, Mask
from fishidx.base.errors import SpecError
from fishidx.base.labels import is_numeric
from fishidx.prepare.catches import CatchMatrix
from fishidx.prepare.origin import Origin
from fishidx.tables.table import Table


@dataclass(frozen=True)
class Conversion:
    """The calibration factor that each row's catch was converted by. Indexed by the row as read."""

    column: str
    factor: pd.Series  # a number for each factor; -1 where the row was not converted
    errors: pd.DataFrame  # of the factor's log: a column for each independent part, with its sign
    includes_effort: bool | None
    before: pd.Series
    after: pd.Series
    multiplier: pd.Series  # 1 where the row was not converted
    by_length: bool  # the multiplier then depends on the catch
    rounded: bool


@dataclass(frozen=True)
class Trips:
    table: Table
    catches: CatchMatrix | None = None
    key: tuple[str, ...] = ()
    target: str | None = None
    catch_column: str = "catch"  # what the log counts positive trips by
    log: tuple[tuple[str, str, int, int | None], ...] = ()
    conversions: tuple[Conversion, ...] = ()
    # For the audit: the table as it was read, and each column of factors that a step has used.
    origin: Origin | None = None
    factor_columns: tuple[tuple[Table, str], ...] = ()

    @property
    def positions(self) -> Ints:
        """Where each trip stood as read, which is its row in the catches."""
        return self.table.frame.index.to_numpy()

    def keep(self, rows: Mask) -> "Trips":
        return replace(self, table=self.table.keep(rows))

    def assign(self, name: str, values: Any) -> "Trips":
        return replace(self, table=self.table.assign(name, values))

    def logged(self, step: str, rule: str) -> "Trips":
        name = self.table.find(self.catch_column)
        counted = name is not None and is_numeric(self.table.frame[name])
        positive = int((self.table.frame[name].to_numpy() > 0).sum()) if counted else None
        return replace(self, log=(*self.log, (step, rule, len(self.table), positive)))

    def data_log(self) -> pd.DataFrame:
        steps = [(f"{action}: {rule}", n, positive) for action, rule, n, positive in self.log]
        table = pd.DataFrame(steps, columns=["rule", "n", "n_positive"])
        return table.astype({"n_positive": "Int64"}).reset_index(names="step")

    def needs_catches(self, step: str) -> tuple[CatchMatrix, str]:
        if self.catches is None or self.target is None:
            raise SpecError(f"`{step}` needs `catches` and a `target`.")
        return self.catches, self.target

    def target_catch(self) -> Floats:
        catches, target = self.needs_catches("this")
        return catches.of(target)[self.positions]
