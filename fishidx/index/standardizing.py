"""One index from start to finish, as tables."""

from collections.abc import Callable, Sequence
from dataclasses import dataclass, replace

import numpy as np
import pandas as pd

from fishidx.base.arrays import Floats, ratio
from fishidx.index.adapt import fit_adapted
from fishidx.index.diagnostics import model_diagnostics
from fishidx.index.diagnostics.link_scale import review_link_scale
from fishidx.index.diagnostics.sampling import fingerprint_table, sampling_tables
from fishidx.index.effort import review_effort
from fishidx.index.estimate import IndexFit, fit_index, require_catch, require_cells
from fishidx.index.inputs import IndexData, Model, X, Y
from fishidx.index.means.stratified import strata_table, stratified_mean
from fishidx.index.parts.fitting import PartFit, informative, part_rows
from fishidx.index.predict import design_rows, year_cells
from fishidx.index.results.by_year import index_table
from fishidx.index.results.canonical import covariance_table, with_canonical
from fishidx.index.results.family_comparison import compare_families
from fishidx.index.results.maps import grid_tables
from fishidx.index.results.smooths import smooth_tables
from fishidx.index.results.summaries import model_tables
from fishidx.index.selection import select_terms
from fishidx.index.uncertainty.bootstrap import with_bootstrap
from fishidx.index.uncertainty.factor_error import FactorUse, factor_errors, with_factor_error
from fishidx.models.setup import Setup

Tables = dict[str, pd.DataFrame]


@dataclass(frozen=True)
class Estimated:
    model: Model  # with the terms that selection chose
    fitted: IndexFit
    selection: pd.DataFrame | None = None

    @property
    def covariance(self) -> Floats:
        """Of the log index. The years of a stratified mean are independent."""
        fitted = self.fitted
        if fitted.covariance is None:
            return np.diag(ratio(fitted.by_year["variance"].to_numpy(), fitted.index**2))
        return fitted.covariance


def estimate(data: IndexData, model: Model) -> Estimated:
    """Select the terms, fit them, and find the variance, all as the settings say."""
    require_catch(data)
    require_cells(model)
    if model.settings.strata:
        return Estimated(model, IndexFit({}, stratified_mean(data, *_strata(data))))
    selection = None
    if model.settings.selection:
        model, selection = select_terms(data, model)
    model, fitted = fit_adapted(data, model)
    if model.settings.index.variance == "bootstrap":
        fitted = with_bootstrap(fitted, data, model)
    return Estimated(model, fitted, selection)


def analyse(data: IndexData, model: Model, factors: Sequence[FactorUse] | None = None) -> Tables:
    found, settings = estimate(data, model), model.settings
    index = index_table(found.fitted.by_year, data, settings.index)
    covariance = found.covariance
    if factors:
        errors = factor_errors(data, factors, _refit(found))
        index, known = with_factor_error(index, errors, settings.index), np.nan_to_num(errors)
        covariance = covariance + known.T @ known
    tables = {
        "index": with_canonical(index, covariance, settings.index),
        "covariance": covariance_table(index, covariance, settings.index),
    }
    if settings.strata:
        strata = strata_table(data, *_strata(data))
        tables["strata"] = strata.assign(year=np.array(data.year_values)[strata["year"]])
    else:
        review_effort(data, found.model, found.fitted)
        review_link_scale(data, found.model, found.fitted)
        tables |= model_tables(found.fitted) | smooth_tables(data, found.model, found.fitted)
        tables |= grid_tables(data, found.model, found.fitted)
        tables |= {} if found.selection is None else {"selection": found.selection}
        tables |= compare_families(data, found.model) if settings.compare_families else {}
        tables |= model_diagnostics(data, found.model, found.fitted)
    data = replace(data, frame=data.frame.drop(columns=[X, Y])) if model.place else data
    shown = [_strata(data)[0]] if settings.strata else list(data.frame.columns)
    return tables | sampling_tables(data, shown) | {"fingerprints": fingerprint_table(data)}


def _strata(data: IndexData) -> tuple[str, str]:
    """The frame of a stratified mean holds the year, the stratum and its area."""
    _, stratum, area = data.frame.columns
    return stratum, area


def _refit(found: Estimated) -> Callable[[IndexData], Floats]:
    if found.model.settings.strata:
        return lambda data: stratified_mean(data, *_strata(data))["index"].to_numpy()
    # Presence then stays as it is, and a truncated mean moves in step with the factor.
    own_effort = found.model.is_truncated and not found.model.settings.presence_offset
    model = replace(found.model, effort_by_year=own_effort)
    return lambda data: fit_index(data, model, found.fitted).index


def check_estimable(data: IndexData, model: Model) -> None:
    """Everything that can be found wrong with a model without fitting it."""
    require_catch(data)
    require_cells(model)
    for name, formula in model.formulas.items():
        rows = part_rows(data, model, name)
        found, usable = informative(rows, formula, data)
        if len(sample := found.sample):
            setup = Setup.of(sample, usable)
            part = PartFit(name, formula, rows.family, found.kept, found.aside, None)
            design_rows(setup.design, setup.aliasing, part, year_cells(data), model)
