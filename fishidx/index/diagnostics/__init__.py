"""The tables that reviewers ask for. They are stored, so that the report refits nothing."""

import pandas as pd

from fishidx.base import parallel
from fishidx.index.diagnostics.influence import influence_tables
from fishidx.index.diagnostics.refits import retrospective_tables, step_table
from fishidx.index.diagnostics.residuals import residual_tables
from fishidx.index.diagnostics.simulated import simulation_checks
from fishidx.index.diagnostics.spatial import spatial_tables
from fishidx.index.estimate import IndexFit
from fishidx.index.inputs import IndexData, Model

Tables = dict[str, pd.DataFrame]


def model_diagnostics(data: IndexData, model: Model, fitted: IndexFit) -> Tables:
    settings = model.settings.diagnostics

    def of_this_fit() -> Tables:
        tables = residual_tables(data, fitted, settings) | influence_tables(data, fitted)
        tables |= simulation_checks(data, fitted, settings)
        return tables | ({"steps": step_table(data, model, fitted)} if settings.steps else {})

    def peel() -> Tables:
        return retrospective_tables(data, model, fitted)

    # A refit with fields is large, and shows its own progress.
    first, peeled = parallel.side_by_side([of_this_fit, peel], 0 if model.place else len(data))
    return first | spatial_tables(data, model, fitted) | peeled
