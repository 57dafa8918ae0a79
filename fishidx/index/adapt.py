"""Fit an index, and adapt how it is read off the fit where the data show that it must be."""

from dataclasses import replace

from fishidx.index.effort import needs_effort_by_year
from fishidx.index.estimate import IndexFit, combine_parts, fit_parts
from fishidx.index.inputs import IndexData, Model
from fishidx.index.means.vessel_spread import needs_own_spread, warn_of_lost_zeros


def fit_adapted(data: IndexData, model: Model) -> tuple[Model, IndexFit]:
    """The model comes back with what was decided, so that every refit decides the same."""
    parts = fit_parts(data, model)
    model = replace(
        model,
        effort_by_year=needs_effort_by_year(data, model, parts),
        spread_by_vessel=needs_own_spread(data, model, [*parts.values()][-1]),
    )
    warn_of_lost_zeros(data, model)
    return model, combine_parts(parts, data, model, in_full=True)
