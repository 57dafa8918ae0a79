"""The tables that reviewers ask for. They are stored, so that the report refits nothing."""

from collections.abc import Callable
from functools import partial
from typing import Any

from fishidx.base import parallel
from fishidx.base.pieces import Piece as Piece
from fishidx.base.pieces import Tables
from fishidx.index.diagnostics.influence import influence_tables
from fishidx.index.diagnostics.refits import (
    peeled_index,
    peels_of,
    retrospective_tables,
    step_table,
)
from fishidx.index.diagnostics.residuals import residual_tables, simulation_checks
from fishidx.index.diagnostics.spatial import spatial_tables
from fishidx.index.estimate import IndexFit
from fishidx.index.inputs import IndexData, IndexModel


def model_diagnostics(
    data: IndexData, model: IndexModel, fitted: IndexFit, stated: IndexFit
) -> Tables:
    """`stated` is the same fit, with the coefficients' errors that the tables show."""
    settings = model.settings.diagnostics

    def steps() -> Tables:
        return {"steps": step_table(data, model, fitted)} if settings.steps else {}

    # The long calls come first, so that the short ones even out the two threads.
    calls: list[Callable[[], Any]] = [
        steps,
        *(partial(peeled_index, data, model, fitted, peel) for peel in peels_of(data, model)),
        partial(residual_tables, data, fitted, settings),
        partial(influence_tables, data, stated),
        partial(simulation_checks, data, model, fitted),
    ]
    # Refits with fields are too large to hold two at once.
    stepped, *peeled, residuals, influence, checks = parallel.side_by_side(
        calls, 0 if model.domain else len(data), "Diagnostics"
    )
    tables = residuals | influence | checks | stepped | spatial_tables(data, model, fitted)
    return tables | retrospective_tables(data, fitted, peeled)
