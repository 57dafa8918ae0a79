"""One index from start to finish, as tables."""

from collections.abc import Callable, Sequence
from dataclasses import dataclass, field, replace
from functools import partial
from typing import Any

import numpy as np
import pandas as pd

from fishidx.base import messages, parallel
from fishidx.base.arrays import Floats, ratio
from fishidx.base.pieces import Piece
from fishidx.index.adapt import fit_adapted
from fishidx.index.diagnostics import model_diagnostics
from fishidx.index.diagnostics.link_scale import review_link_scale
from fishidx.index.diagnostics.observed_catch import observed_tables
from fishidx.index.diagnostics.rich_trips import review_rich_trips
from fishidx.index.diagnostics.sampling import fingerprint_table, sampling_tables
from fishidx.index.effort import review_effort
from fishidx.index.estimate import IndexFit, columns_of, fit_index, require_catch, require_cells
from fishidx.index.inputs import IndexData, Model, X, Y
from fishidx.index.means.stratified import strata_table, stratified_mean
from fishidx.index.parts.fitting import PartFit, informative, part_rows
from fishidx.index.predict import design_rows
from fishidx.index.results.by_year import flag_implausible, index_table
from fishidx.index.results.canonical import with_canonical
from fishidx.index.results.family_comparison import compare_families
from fishidx.index.results.maps import map_tables
from fishidx.index.results.regions import region_tables
from fishidx.index.results.smooths import smooth_tables
from fishidx.index.results.summaries import model_tables
from fishidx.index.results.vessels import vessel_table
from fishidx.index.selection import select_terms
from fishidx.index.uncertainty.bootstrap import with_bootstrap
from fishidx.index.uncertainty.factor_error import FactorUse, factor_errors, with_factor_error
from fishidx.index.uncertainty.resampling import Pool
from fishidx.index.uncertainty.thin_years import Limits, thin_years, warn_of_thin_years
from fishidx.models.setup import Setup

Tables = dict[str, pd.DataFrame]


@dataclass(frozen=True)
class Estimated:
    model: Model  # with the terms that selection chose
    fitted: IndexFit
    tables: Tables = field(default_factory=dict)  # of the choices that were made


def estimate(data: IndexData, model: Model, pool: Pool | None = None) -> Estimated:
    """Select the terms, fit them, and find the variance, all as the settings say."""
    require_catch(data)
    require_cells(model)
    if model.settings.strata:
        years = stratified_mean(data, *_strata(data))
        independent = np.diag(ratio(years["variance"], years["index"] ** 2))
        return Estimated(model, IndexFit({}, columns_of(years), covariance=independent))
    asked, tables = model, {}
    if model.settings.selection:
        model, tables["selection"] = select_terms(data, model)
    model, fitted = fit_adapted(data, model)
    if model.settings.index.variance == "bootstrap":
        fitted, shares = with_bootstrap(fitted, data, model, asked, pool)
        tables |= {} if shares is None else {"reselection": shares}
    return Estimated(model, fitted, tables)


def index_tables(
    data: IndexData, found: Estimated, factors: Sequence[FactorUse] | None = None
) -> Tables:
    """`index`, with all its errors and limits; `covariance`; and any `regions`."""
    fitted, model, settings = found.fitted, found.model, found.model.settings.index
    assert fitted.covariance is not None
    index, covariance = index_table(fitted.by_year, data, settings), fitted.covariance
    if factors:
        errors = factor_errors(data, factors, _refit(found))
        index, known = with_factor_error(index, errors, settings), np.nan_to_num(errors)
        covariance = covariance + known.T @ known
    index, pairs = with_canonical(index, covariance, settings)
    regions = region_tables(data, model, fitted)
    if settings.interval == "likelihood":
        limits = Limits.of(fitted, data, model)
        index = limits.into(index, np.diag(fitted.covariance))
        regions = {name: limits.into(own, _of_logs(own, model)) for name, own in regions.items()}
    averages = fitted.averages
    index = flag_implausible(
        index, data, averages.by_year["extent"].to_numpy() if averages else 1.0
    )
    for name, region in regions.items():
        assert averages is not None
        extent = averages.regions[name]["extent"].to_numpy()
        with messages.about(f"`{settings.regions}` {name}"):
            regions[name] = flag_implausible(region, data, extent, lowest=False)
    tables = {"index": index.assign(thin=thin_years(data, model)), "covariance": pairs}
    if averages and averages.extrapolation is not None:
        tables["extrapolation"] = averages.extrapolation
    if regions:
        tables["regions"] = (
            pd.concat(regions, names=["region"]).reset_index(0).reset_index(drop=True)
        )
    return tables


def _of_logs(region: pd.DataFrame, model: Model) -> Floats:
    """The variance by the delta method. With fields it is that of the log already."""
    return region["se_log" if model.place else "cv"].to_numpy() ** 2


def analyse(
    data: IndexData,
    model: Model,
    factors: Sequence[FactorUse] | None = None,
    pool: Pool | None = None,
) -> dict[str, pd.DataFrame | Piece]:
    found, settings = estimate(data, model, pool), model.settings
    tables = index_tables(data, found, factors)
    warn_of_thin_years(data, model)
    if settings.strata:
        strata = strata_table(data, *_strata(data))
        tables["strata"] = strata.assign(year=np.array(data.year_values)[strata["year"]])
    else:
        review_effort(data, found.model, found.fitted)
        review_link_scale(data, found.model, found.fitted)
        review_rich_trips(data, found.model, found.fitted)
        tables |= model_tables(found.fitted) | smooth_tables(data, found.model, found.fitted)
        tables |= map_tables(data, found.model, found.fitted)
        tables |= found.tables
        tables |= compare_families(data, found.model) if settings.compare_families else {}
        tables |= model_diagnostics(data, found.model, found.fitted)
    vessels = {} if data.vessels is None else {"vessels": vessel_table(data, found.model)}
    data = replace(data, frame=data.frame.drop(columns=[X, Y])) if model.place else data
    shown = [_strata(data)[0]] if settings.strata else list(data.frame.columns)
    calls: list[Callable[[], Any]] = [
        partial(observed_tables, data),
        partial(sampling_tables, data, shown),
        partial(fingerprint_table, data),
    ]
    observed, sampling, fingerprints = parallel.side_by_side(calls, len(data))
    return tables | observed | sampling | vessels | {"fingerprints": fingerprints}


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
            design_rows(setup.design, setup.aliasing, part, model.year_cells(data), model)
