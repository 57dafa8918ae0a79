"""A known index model that catches can be drawn from, such as a fit that is taken as true."""

from collections.abc import Sequence
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np
import pandas as pd
from pandas.api.types import union_categoricals

from fishidx.base.arrays import Floats, Ints, sum_by
from fishidx.base.errors import SpecError
from fishidx.base.labels import is_numeric
from fishidx.index.estimate import IndexFit, index_values
from fishidx.index.inputs import Grid, IndexData, IndexModel
from fishidx.index.means.averaging import cells_of, reference_effort
from fishidx.index.parts.part import PartFit, by_likelihood, exposure_of
from fishidx.index.parts.predict import in_lots, new_rows
from fishidx.models.differences import Eta, take_rows
from fishidx.models.families.family import Exposure, Family
from fishidx.models.fit import FittedTerm
from fishidx.models.matrices.latent import Lookup
from fishidx.models.terms.random_effects import RandomEffects
from fishidx.models.terms.term import LatentTerm, Theta
from fishidx.models.variables import columns_of


class Redrawn(NamedTuple):
    """Random effects or fields, which each replicate has anew."""

    predictor: int
    term: LatentTerm
    theta: Theta
    lookups: list[Lookup]


@dataclass(frozen=True)
class TrueLikelihood:
    """Its rows are the trips, and then any cells that the true index is summed over."""

    family: Family
    eta: Eta  # without what is redrawn
    exposure: Exposure
    certain: Floats  # the catch of a row whose level was dropped or never seen, and else NaN
    redrawn: Sequence[Redrawn] = ()

    def draw(self, rng: np.random.Generator, n: int) -> tuple[Floats, Floats]:
        """Its factor in the catch of the n trips, and in the mean catch of the cells."""
        eta = list(self.eta)
        for k, term, theta, lookups in self.redrawn:
            b = term.draw(theta, rng)
            eta[k] = sum((lookup.times(b) for lookup in lookups), eta[k])
        values, free = self.certain.copy(), np.flatnonzero(np.isnan(self.certain))
        trips, cells = free[free < n], free[free >= n]
        of_trips, of_cells = (Exposure(*take_rows(self.exposure, rows)) for rows in (trips, cells))
        values[trips] = self.family.catch(self.family.draw(rng, take_rows(eta, trips)), of_trips)
        values[cells] = self.family.mean_catch(take_rows(eta, cells), of_cells)
        return values[:n], values[n:]


class GridCells(NamedTuple):
    years: Ints
    weights: Floats  # over the effort at which the cell's catch is taken


@dataclass(frozen=True)
class Truth:
    likelihoods: tuple[TrueLikelihood, ...]
    n: int  # the trips
    index: Floats  # by year
    cells: GridCells | None = None  # where what is redrawn is part of the index

    def draw(self, rng: np.random.Generator) -> tuple[Floats, Floats]:
        """The trips' catches, and the index that is true of them."""
        factors = [likelihood.draw(rng, self.n) for likelihood in self.likelihoods]
        catch, means = (np.prod(columns, axis=0) for columns in zip(*factors, strict=True))
        if self.cells is None:
            return catch, self.index
        return catch, sum_by(self.cells.years, self.cells.weights * means, len(self.index))


def truth_of(fitted: IndexFit, data: IndexData, model: IndexModel) -> Truth:
    if any(part.fit and part.fit.compound_symmetry for part in fitted.parts.values()):
        raise SpecError(
            "Catches cannot be drawn from a fit with `repeated`, which gives them a mean and a "
            f"covariance but no distribution. Simulate from a fit with `(1 | {model.repeated})`, "
            "and name its folder as `results` under `simulate`."
        )
    exact = model.as_asked().with_index(bias_correction="half-variance")
    frames, cells, effort = [data.frame], None, np.zeros(0)
    if model.grid and _is_in_index(fitted, model.grid, data, model):
        frame, years, weights, _ = cells_of(model.grid, data, np.arange(len(data.years)))
        shares = weights / (1 if model.settings.index.total else np.bincount(years, weights)[years])
        effort = reference_effort(data, model)[years]
        frames, cells = [data.frame, frame], GridCells(years, shares / effort)
    likelihoods = []
    for parts in by_likelihood(fitted.parts):
        of_trips = np.broadcast_arrays(*exposure_of(data, model, parts[0].name))
        exposure = Exposure(np.r_[of_trips[0], effort], np.r_[of_trips[1], np.ones(len(effort))])
        likelihoods.append(_likelihood(parts, frames, exposure, model))
    return Truth(tuple(likelihoods), len(data), index_values(fitted.parts, data, exact), cells)


def _is_in_index(fitted: IndexFit, grid: Grid, data: IndexData, model: IndexModel) -> bool:
    """Fields are, and random effects whose level the cells name."""
    random = (term for part in fitted.parts.values() for term in part.formula.random)
    groupings = [term.groups for term in random if term.kind.is_predicted]
    named = {*grid.cells, data.year}
    return model.domain is not None or any(set(columns_of([term])) <= named for term in groupings)


def _stacked(frames: list[pd.DataFrame], names: list[str]) -> pd.DataFrame:
    def joined(columns: list[pd.Series]) -> object:
        if is_numeric(columns[0]):
            return np.concatenate(columns)
        labelled = [column.cat.rename_categories(str) for column in columns]
        return union_categoricals(labelled, ignore_order=True)

    return pd.DataFrame({name: joined([frame[name] for frame in frames]) for name in names})


def _likelihood(
    parts: Sequence[PartFit], frames: list[pd.DataFrame], exposure: Exposure, model: IndexModel
) -> TrueLikelihood:
    """A trip of a level that the fit never saw keeps a catch of 0."""
    fit, certain = parts[0].fit, np.zeros(len(exposure.effort))
    family = fit.family if fit else parts[0].family
    eta, redrawn = family.offsets(exposure), list[Redrawn]()
    eta[0] = eta[0] + certain
    if fit:
        lots = (frame.iloc[lot] for frame in frames for lot in in_lots(len(frame), parts))
        predicted = [new_rows(parts, lot, model, lot[[]]) for lot in lots]
        certain[~np.concatenate([np.any(lacking, axis=0) for _, lacking in predicted])] = np.nan
        for k in range(len(eta)):
            values = [rows.eta[k] for rows, _ in predicted]
            eta[k] = eta[k] + (np.concatenate(values) if k in fit.likelihood.layouts else values[0])
        family, eta = family.overdispersed(eta, fit.overdispersion)  # type: ignore[assignment]
        for k, predictor in fit.predictors.items():
            redrawn += [_redrawn(k, f, frames) for f in predictor.terms if not f.term.columns.size]
    for level in (level for part in parts for level in reversed(part.dropped)):
        certain[np.concatenate([level.rows(frame) for frame in frames])] = level.response
    return TrueLikelihood(family, eta, exposure, certain, redrawn)


def _redrawn(k: int, fitted: FittedTerm, frames: list[pd.DataFrame]) -> Redrawn:
    """Random effects get a level for every trip. Cells that do not name the level have none."""
    term, shared = fitted.term, [name for name in frames[-1] if name in frames[0]]
    if not isinstance(term, RandomEffects):
        return Redrawn(k, term, fitted.theta, term.design(_stacked(frames, shared)))
    groups, effects = columns_of([term.term.groups]), columns_of(term.term.effects)
    having = [frame for frame in frames if set(groups) <= set(frame)]
    named = _stacked(having if term.is_predicted else frames[:1], groups)
    term, levels = term.for_levels_of(named)
    levels = np.r_[levels, np.full(sum(map(len, frames)) - len(levels), -1)]
    means = {name: frames[0][name].mean() for name in effects if name not in frames[-1]}
    rows = _stacked([frames[0], *(frame.assign(**means) for frame in frames[1:])], effects)
    return Redrawn(k, term, fitted.theta, term.design_at(levels, rows))
