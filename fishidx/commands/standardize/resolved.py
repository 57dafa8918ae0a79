"""One model of the spec, resolved against a target's trips, and then against each group's."""

from dataclasses import dataclass, replace

from fishidx.commands.running.batch import Keys
from fishidx.commands.standardize.areas import grid_of_areas
from fishidx.commands.standardize.domain import in_space, with_extra_years
from fishidx.commands.standardize.grid import Cells, GridFile
from fishidx.commands.standardize.rows import frame_columns
from fishidx.commands.standardize.terms import Columns, resolve_model
from fishidx.commands.standardize.within_year import TimeSteps
from fishidx.index.inputs import IndexData, IndexModel
from fishidx.tables.table import Table


@dataclass(frozen=True)
class Resolved:
    columns: Columns
    model: IndexModel
    kinds: dict[str, bool]  # the columns of the estimator's frame, and whether each is a factor
    cells: Cells
    grid: GridFile | None
    steps: TimeSteps | None

    @classmethod
    def of(cls, columns: Columns, groups: list[str]) -> "Resolved":
        """`groups` are a batch's columns."""
        model = resolve_model(columns)
        kinds = frame_columns(columns, model)
        cells = Cells(columns, model, kinds)
        grid = GridFile(cells, groups) if model.settings.index.grid else None
        if model.settings.index.average == "link":
            model = replace(model, at=cells.without_a_grid())
        return cls(columns, model, kinds, cells, grid, TimeSteps.of(columns))

    def with_grid(self, keys: Keys) -> IndexModel:
        return replace(self.model, grid=self.grid.of(keys)) if self.grid else self.model

    def ready(
        self, data: IndexData, model: IndexModel, table: Table, keys: Keys
    ) -> tuple[IndexData, IndexModel]:
        """With its areas, its positions and its time steps. `table` has the trips of `data`."""
        if model.settings.index.areas:
            model = replace(model, grid=grid_of_areas(table, data, model, self.columns))
        if model.settings.space:
            cells = self.grid.table.keep(self.grid.rows_of(keys)) if self.grid else None
            data, model = in_space(data, model, self.columns, table, cells, keys)
        if model.grid and not self.grid:
            model = replace(model, grid=self.cells.complete(model.grid))
        if self.steps:
            data = self.steps.data(data, table, model)
            model = self.steps.model(model, data)
        return with_extra_years(data, model, self.columns) if model.domain else data, model
