"""The tables that reviewers ask for. They are stored, so that the report refits nothing."""

import pandas as pd

from fishidx.index.diagnostics.influence import influence_tables
from fishidx.index.diagnostics.refits import retrospective_tables, step_table
from fishidx.index.diagnostics.residuals import residual_tables
from fishidx.index.diagnostics.simulated import simulation_checks
from fishidx.index.diagnostics.spatial import spatial_tables
from fishidx.index.estimate import IndexFit
from fishidx.index.inputs import IndexData, Model


def model_diagnostics(data: IndexData, model: Model, fitted: IndexFit) -> dict[str, pd.DataFrame]:
    settings = model.settings.diagnostics
    tables = residual_tables(data, fitted, settings) | influence_tables(data, fitted)
    tables |= simulation_checks(data, fitted, settings)
    if settings.steps:
        tables["steps"] = step_table(data, model, fitted)
    return tables | spatial_tables(data, model, fitted) | retrospective_tables(data, model, fitted)
