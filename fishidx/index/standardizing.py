"""One index from start to finish, as tables."""

from collections.abc import Callable, Sequence
from dataclasses import dataclass, field, replace
from functools import partial
from typing import Any

import numpy as np
import pandas as pd

from fishidx.base import messages, parallel
from fishidx.base.arrays import Floats, ratio
from fishidx.base.errors import DataError
from fishidx.base.pieces import Tables
from fishidx.index.assumptions import assumption_tables
from fishidx.index.assumptions.finding import Fitted
from fishidx.index.diagnostics import model_diagnostics
from fishidx.index.diagnostics.sampling import fingerprint_table, observed_tables, sampling_tables
from fishidx.index.effort import needs_effort_by_year, review_effort
from fishidx.index.estimate import IndexFit, estimate_index, index_values
from fishidx.index.inputs import IndexData, IndexModel
from fishidx.index.means.extrapolation import extrapolation_table
from fishidx.index.means.smearing import needs_smearing, warn_of_lost_zeros
from fishidx.index.means.stratified import strata_table, stratified_mean
from fishidx.index.parts.fitting import fit_parts, prepare_part, require_catch
from fishidx.index.parts.part import Part
from fishidx.index.parts.predict import design_rows, require_estimable
from fishidx.index.results.by_year import flag_implausible, index_table, region_table
from fishidx.index.results.canonical import with_canonical
from fishidx.index.results.family_comparison import compare_families
from fishidx.index.results.maps import map_tables
from fishidx.index.results.smooths import smooth_tables
from fishidx.index.results.summaries import model_tables
from fishidx.index.results.vessels import vessel_table
from fishidx.index.selection import select_terms
from fishidx.index.uncertainty.bootstrap import Pool, with_bootstrap
from fishidx.index.uncertainty.factor_error import FactorUse, factor_errors, with_factor_error
from fishidx.index.uncertainty.robust import with_robust_errors, with_stated_coefficients
from fishidx.index.uncertainty.thin_years import LikelihoodIntervals, thin_years, warn_of_thin_years
from fishidx.models.likelihood import Likelihood
from fishidx.models.terms.fields import X, Y


@dataclass(frozen=True)
class Estimated:
    model: IndexModel  # with the terms that selection chose
    fitted: IndexFit
    tables: Tables = field(default_factory=dict)  # of the choices that were made


def require_cells(model: IndexModel) -> None:
    if model.grid and not len(model.grid.cells):
        raise DataError(
            "The grid has no cell of this group. Add its cells, or leave its trips out."
        )


def estimate(data: IndexData, model: IndexModel, pool: Pool | None = None) -> Estimated:
    """Select the terms, fit them, and find the variance, all as the settings say."""
    require_catch(data)
    require_cells(model)
    if model.settings.strata:
        years = stratified_mean(data)
        fitted = IndexFit({}, years, np.diag(ratio(years["variance"], years["index"] ** 2)))
        return Estimated(model, _as_stated(fitted, data, model))
    asked, tables = model, {}
    if model.settings.selection:
        model, tables["selection"] = select_terms(data, model)
    model, fitted = fit_index(data, model)
    if model.settings.index.variance == "bootstrap":
        fitted, shares = with_bootstrap(fitted, data, model, asked, pool)
        tables |= {} if shares is None else {"reselection": shares}
    return Estimated(model, _as_stated(fitted, data, model), tables)


def _as_stated(fitted: IndexFit, data: IndexData, model: IndexModel) -> IndexFit:
    is_robust = model.settings.index.errors == "robust"
    return with_robust_errors(fitted, data, model) if is_robust else fitted


def with_both_errors(data: IndexData, estimated: Estimated) -> Estimated:
    """With the robust errors beside the model's, even where they are not the stated ones."""
    if estimated.fitted.covariances:
        return estimated
    return replace(estimated, fitted=with_robust_errors(estimated.fitted, data, estimated.model))


def _fit_as_stated(data: IndexData, model: IndexModel) -> tuple[IndexModel, IndexFit]:
    model, fitted = fit_index(data, model)
    return model, _as_stated(fitted, data, model)


def fit_index(data: IndexData, model: IndexModel) -> tuple[IndexModel, IndexFit]:
    """The data may show that the index must be read off the fit in another way. The model comes
    back with what was decided, so that every refit decides the same."""
    parts = fit_parts(data, model)
    model = replace(
        model,
        effort_by_year=needs_effort_by_year(data, model, parts),
        smearing=needs_smearing(data, model, [*parts.values()][-1]),
    )
    warn_of_lost_zeros(data, model)
    return model, estimate_index(parts, data, model)


def index_tables(
    data: IndexData, estimated: Estimated, factors: Sequence[FactorUse] | None = None
) -> dict[str, pd.DataFrame]:
    """`index`, with all its errors and intervals; `covariance`; and any `regions`."""
    fitted, model, settings = estimated.fitted, estimated.model, estimated.model.settings.index
    index, covariance = index_table(fitted.columns, data, settings), fitted.covariance
    if factors:
        errors = factor_errors(data, factors, _refit(estimated))
        index, known = with_factor_error(index, errors, settings), np.nan_to_num(errors)
        covariance = covariance + known.T @ known
    index, pairs = with_canonical(index, covariance, settings)
    intervals = None
    if settings.interval == "likelihood":
        intervals = LikelihoodIntervals.of(fitted, data, model)
        index = intervals.into(index, np.diag(fitted.covariance))
    index = flag_implausible(index, data, fitted.columns.get("extent", 1.0))
    regions = {}
    for name, region in (fitted.average.regions if fitted.average else {}).items():
        table = region_table(region.columns, fitted.columns, data, settings)
        table = intervals.into(table, np.diag(region.covariance)) if intervals else table
        with messages.about(f"`{settings.regions}` {name}"):
            regions[name] = flag_implausible(table, data, region.columns["extent"], lowest=False)
    index["thin"] = thin_years(data, model)
    index["cv_model"], index["cv_robust"] = index["cv"], np.nan
    for kind in fitted.covariances:
        index[f"cv_{kind}"] = ratio(np.sqrt(fitted.columns[f"{kind}_variance"]), fitted.index)
    tables = {"index": index, "covariance": pairs}
    if regions:
        stacked = pd.concat(regions, names=["region"])
        tables["regions"] = stacked.reset_index(0).reset_index(drop=True)
    return tables


def analyse(
    data: IndexData,
    model: IndexModel,
    factors: Sequence[FactorUse] | None = None,
    pool: Pool | None = None,
    place: Callable[[int], str] | None = None,
) -> Tables:
    """`place` says where a trip stands in the user's files."""
    estimated, settings = with_both_errors(data, estimate(data, model, pool)), model.settings
    tables: Tables = {**index_tables(data, estimated, factors)}
    warn_of_thin_years(data, model)
    tables |= assumption_tables(Fitted(data, estimated.model, estimated.fitted, place or str))
    if settings.index.errors == "model":  # whose tables of coefficients have no use for it
        estimated = replace(estimated, fitted=replace(estimated.fitted, sandwich=None))
    if settings.strata:
        strata = strata_table(data)
        tables["strata"] = strata.assign(year=np.array(data.year_values)[strata["year"]])
    else:
        tables |= _of_model(data, estimated)
    vessels = {} if data.vessels is None else {"vessels": vessel_table(data, estimated.model)}
    data = replace(data, frame=data.frame.drop(columns=[X, Y])) if model.domain else data
    shown = [data.strata[0]] if data.strata else list(data.frame.columns)
    calls: list[Callable[[], Any]] = [
        partial(observed_tables, data),
        partial(sampling_tables, data, shown),
        partial(fingerprint_table, data),
    ]
    observed, sampling, fingerprints = parallel.side_by_side(calls, len(data))
    return tables | observed | sampling | vessels | {"fingerprints": fingerprints}


def _of_model(data: IndexData, estimated: Estimated) -> Tables:
    model, fitted, tables = estimated.model, estimated.fitted, Tables()
    if model.grid and fitted.average:
        cells = fitted.average.by_cell
        beyond = extrapolation_table(fitted.parts, model.grid, cells, data.year_values)
        tables |= {"extrapolation": beyond} if len(beyond) else {}
    review_effort(data, model, fitted)
    stated = with_stated_coefficients(fitted)
    tables |= model_tables(model, data, stated) | smooth_tables(data, model, stated)
    tables |= map_tables(data, model, fitted)
    tables |= estimated.tables
    if model.settings.compare_families:
        tables |= compare_families(data, model, _fit_as_stated)
    return tables | model_diagnostics(data, model, fitted, stated)


def _refit(estimated: Estimated) -> Callable[[IndexData], Floats]:
    model, start = estimated.model, estimated.fitted.parts
    if model.settings.strata:
        return lambda data: stratified_mean(data)["index"]
    # Presence then stays as it is, and a truncated mean moves in step with the factor.
    by_year = model.family.is_truncated and not model.settings.presence_offset
    model = replace(model, effort_by_year=by_year)
    return lambda data: index_values(fit_parts(data, model, start), data, model)


def check_estimable(data: IndexData, model: IndexModel) -> None:
    """Everything that can be found wrong with a model without fitting it."""
    require_catch(data)
    require_cells(model)
    for name, formula in model.formulas.items():
        part = prepare_part(Part.of(data, model, name), formula, model)
        if len(part.used):
            layout = Likelihood(part.used.model(part.formula)).layouts[0]
            rows, lacking = design_rows(part, layout, model.year_cells(data), model)
            require_estimable(name, layout, rows[~lacking])
