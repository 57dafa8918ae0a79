"""The fitted parameters of an index, taken as true."""

import numpy as np
import pandas as pd
from pandas.api.types import union_categoricals

from fishidx.base import messages
from fishidx.base.arrays import Floats, Ints
from fishidx.base.labels import group_codes, is_numeric
from fishidx.index.estimate import IndexFit, combine_parts
from fishidx.index.inputs import Grid, IndexData, Model
from fishidx.index.means.averaging import cells_of
from fishidx.index.parts.fitting import PartFit
from fishidx.index.parts.responses import Responses
from fishidx.index.predict import design_rows, reference_effort
from fishidx.models.fit import Fit
from fishidx.models.formula import Term, columns_of
from fishidx.models.latent.matern import Fields
from fishidx.models.weights import sets_of
from fishidx.simulation.truth import GridCells, PartTruth, Truth

_ROWS_AT_ONCE = 20_000


def truth_of(fitted: IndexFit, data: IndexData, model: Model) -> Truth:
    exact = model.as_asked().with_index(bias_correction="half-variance")
    with messages.muted():
        by_year = combine_parts(fitted.parts, data, exact).index
    frames, effort, cells = [data.frame], data.effort, None
    if model.grid and _is_in_index(fitted, model.grid, data, model):
        grids = [cells_of(model.grid, data, year) for year in data.years]
        years = np.repeat(np.arange(len(grids)), [len(own.cells) for own in grids])
        shares = [
            own.weights / (1 if model.settings.index.total else own.weights.sum()) for own in grids
        ]
        cells = GridCells(years, np.concatenate(shares))
        frames.append(_stacked([own.cells for own in grids], list(grids[0].cells)))
        effort = np.r_[effort, reference_effort(data, model)[years]]
    parts = tuple(_part(own, frames, effort, model) for own in fitted.parts.values())
    sets = sets_of(model.weights_of(data.weights))
    return Truth(parts, effort, by_year, cells, model.family.poisson_link, sets)


def _is_in_index(fitted: IndexFit, grid: Grid, data: IndexData, model: Model) -> bool:
    """Fields are, and random effects whose level the cells name."""
    terms = [term for own in fitted.parts.values() if own.fit for term in own.fit.formula.random]
    named = {*grid.cells, data.year}
    return model.place is not None or any(set(columns_of([term])) <= named for term in terms)


def _stacked(frames: list[pd.DataFrame], names: list[str]) -> pd.DataFrame:
    def joined(own: list[pd.Series]) -> object:
        if is_numeric(own[0]):
            return np.concatenate(own)
        return union_categoricals([x.cat.rename_categories(str) for x in own], ignore_order=True)

    return pd.DataFrame({name: joined([own[name] for own in frames]) for name in names})


def _part(part: PartFit, frames: list[pd.DataFrame], effort: Floats, model: Model) -> PartTruth:
    """A trip of a level that the part never saw keeps a catch of 0."""
    eta = np.concatenate([_predictor(part, own, model) for own in frames])
    fixed, fit = np.zeros(len(eta)), part.fit
    for limit in reversed(part.limits):
        at = np.concatenate([limit.rows(own) for own in frames])
        eta[at], fixed[at] = np.nan, limit.response
    if fit is None:
        return PartTruth(part.name, Responses.of(part), eta, fixed)
    eta += 0 if fit.sample.offset is None else np.log(effort)
    random = tuple((_groups(own.term, frames), own.sd) for own in fit.estimates.random)
    return PartTruth(part.name, Responses.of(part), eta, fixed, random, _fields(fit, frames))


def _predictor(part: PartFit, frame: pd.DataFrame, model: Model) -> Floats:
    eta, fit = np.full(len(frame), np.nan), part.fit
    for start in range(0, len(frame) if fit else 0, _ROWS_AT_ONCE):
        assert fit is not None
        own = frame.iloc[start : start + _ROWS_AT_ONCE]
        known, rows = design_rows(fit.design, fit.aliasing, part, own, model, strict=False)
        eta[start + np.flatnonzero(known)] = rows @ fit.beta
    return eta


def _groups(term: Term, frames: list[pd.DataFrame]) -> Ints:
    """Cells that do not name the level have none."""
    names = [variable.name for variable in term.variables]
    named = _stacked([own for own in frames if set(names) <= set(own)], names)
    codes = group_codes([named[name] for name in names], len(named))[0]
    return np.r_[codes, np.full(sum(map(len, frames)) - len(codes), -1)]


def _fields(fit: Fit, frames: list[pd.DataFrame]) -> tuple | None:
    posterior = fit.estimates.posterior
    for term, _ in posterior.terms if posterior else ():
        if isinstance(term, Fields):
            theta = np.array([fit.estimates.fields[own.name] for own in term.parameters])
            rows = _stacked(frames, list(term.settings.columns))
            return term, theta, term.new_rows(rows, np.zeros(0))
    return None
