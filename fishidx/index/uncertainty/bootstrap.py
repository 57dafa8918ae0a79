"""The variance of an index from refits to resampled trips or vessels.

Resampling trips leaves each random effect as it fell, and so leaves its variance out. So each
replicate draws the effects anew, but for those of the vessels that it resamples.
"""

from dataclasses import dataclass, replace

import numpy as np
import pandas as pd

from fishidx.base import messages, parallel
from fishidx.base.arrays import Floats, Ints, ratio
from fishidx.base.errors import FishidxError, ModelError
from fishidx.base.labels import codes_of
from fishidx.index.estimate import IndexFit, combine_parts, fit_index
from fishidx.index.inputs import IndexData, Model
from fishidx.index.parts.fitting import PartFit
from fishidx.index.parts.usable import determines
from fishidx.models.fit import RandomEffects
from fishidx.models.formula import main_effect

_BATCH = 25
_MOST_FAILED = 0.2


@dataclass(frozen=True)
class _Redrawn:
    part: str
    effects: RandomEffects
    level: Ints  # of each trip; -1 where the part does not have it


@dataclass(frozen=True)
class _Batch:
    data: IndexData
    model: Model
    redrawn: list[_Redrawn]
    fitted: IndexFit | None  # where a grid makes the effects part of what is estimated
    replicates: range


def with_bootstrap(fitted: IndexFit, data: IndexData, model: Model) -> IndexFit:
    total = model.settings.index.bootstrap.replicates
    redrawn = [own for part in fitted.parts.values() for own in _to_redraw(part, model)]
    target = fitted if model.grid and redrawn else None
    starts = range(0, total, _BATCH)
    batches = (
        _Batch(data, model, redrawn, target, range(i, min(i + _BATCH, total))) for i in starts
    )
    draws = np.vstack(list(parallel.run(_refit, batches, len(starts), "Bootstrap")))
    failed = int(np.isnan(draws).all(axis=1).sum())
    if failed > _MOST_FAILED * total:
        raise ModelError(
            f"{failed} of {total} bootstrap refits failed, so the rest would understate the "
            "variance. Simplify the model, or use `variance: goodman`."
        )
    if failed:
        messages.warn(f"{failed} of {total} bootstrap refits failed, and are left out.")
    # No resample can show the error of a cell that was never sampled.
    variance = pd.DataFrame(draws).var() + fitted.by_year["unsampled_variance"].fillna(0)
    by_year = fitted.by_year.assign(variance=np.where(fitted.index > 0, variance, np.nan))
    covariance = pd.DataFrame(draws).cov().to_numpy(copy=True)
    np.fill_diagonal(covariance, variance)
    covariance = ratio(covariance, np.outer(fitted.index, fitted.index))
    return replace(fitted, by_year=by_year, variance_rule="bootstrap", covariance=covariance)


def _to_redraw(part: PartFit, model: Model) -> list[_Redrawn]:
    if (fit := part.fit) is None:
        return []
    by_vessel, found = model.settings.index.bootstrap.resample == "vessels", []
    for effects in fit.estimates.random:
        if not (by_vessel and determines(fit.sample, effects.term, main_effect(str(model.vessel)))):
            level = np.full(len(part.rows), -1)
            level[part.rows] = fit.sample.groups(effects.term).codes
            found.append(_Redrawn(part.name, effects, level))
    return found


def _refit(batch: _Batch) -> Floats:
    """A row for each replicate, with NaN where it has no estimate."""
    data, model = batch.data, batch.model
    draws = np.full((len(batch.replicates), len(data.years)), np.nan)
    for row, replicate in enumerate(batch.replicates):
        rng = np.random.default_rng([model.settings.index.bootstrap.seed, replicate])
        effects = [rng.normal(0, own.effects.sd, len(own.effects.effects)) for own in batch.redrawn]
        drawn = _resample(_with_effects(data, batch.redrawn, effects), model, rng)
        try:
            with messages.muted():
                draws[row, np.isin(data.years, drawn.years)] = fit_index(
                    drawn, model, precise=False
                ).index
                if batch.fitted:  # the error is against what the new effects make true
                    draws[row] *= ratio(batch.fitted.index, _true_index(batch, effects))
        except FishidxError:
            continue
    return draws


def _with_effects(data: IndexData, redrawn: list[_Redrawn], effects: list[Floats]) -> IndexData:
    """An offset of the fitted effect less the new one leaves the new one for the fit to find."""
    offsets: dict[str, Floats] = {}
    for own, new in zip(redrawn, effects, strict=True):
        change = np.append(own.effects.effects - new, 0.0)[own.level]
        offsets[own.part] = change + offsets.get(own.part, 0.0)
    return replace(data, offsets=offsets) if offsets else data


def _true_index(batch: _Batch, effects: list[Floats]) -> Floats:
    assert batch.fitted is not None
    new: dict[object, Floats] = {
        (own.part, own.effects.term): b for own, b in zip(batch.redrawn, effects, strict=True)
    }
    parts = dict(batch.fitted.parts)
    for name, part in parts.items():
        if part.fit and (posterior := part.fit.estimates.posterior) and posterior.modes:
            b = posterior.modes.b.copy()
            for term, at in posterior.terms:
                b[at] = new.get((name, getattr(term, "term", None)), b[at])
            posterior = replace(posterior, modes=replace(posterior.modes, b=b))
            fit = replace(part.fit, estimates=replace(part.fit.estimates, posterior=posterior))
            parts[name] = replace(part, fit=fit)
    return combine_parts(parts, batch.data, batch.model).index


def _members(codes: Ints) -> list[Ints]:
    return np.split(np.argsort(codes, kind="stable"), np.cumsum(np.bincount(codes))[:-1])


def _resample(data: IndexData, model: Model, rng: np.random.Generator) -> IndexData:
    if model.settings.index.bootstrap.resample == "trips":
        return data.take(
            np.concatenate([rng.choice(own, len(own)) for own in _members(data.year_codes)])
        )
    fleet = [own for own in _members(codes_of(data.frame[model.vessel])[0]) if len(own)]
    chosen = [fleet[i] for i in rng.integers(len(fleet), size=len(fleet))]
    drawn = data.take(np.concatenate(chosen))
    # A vessel that is drawn twice counts as two.
    copies = np.repeat(np.arange(len(chosen)), [len(own) for own in chosen])
    vessels = pd.Categorical.from_codes(copies, [str(i) for i in range(len(chosen))])
    return replace(drawn, frame=drawn.frame.assign(**{str(model.vessel): vessels}))
