"""The variance of an index from refits to resampled trips or vessels.

Resampling trips leaves each random effect as it fell, and so leaves its variance out. So each
replicate draws the effects anew, but for those of the vessels that it resamples.
"""

import contextlib
from collections import Counter
from dataclasses import dataclass, replace

import numpy as np
import pandas as pd

from fishidx.base import messages, parallel
from fishidx.base.arrays import Floats, Ints, ratio
from fishidx.base.errors import FishidxError, ModelError
from fishidx.index.estimate import IndexFit, combine_parts, fit_index, require_catch
from fishidx.index.inputs import IndexData, Model
from fishidx.index.parts.fitting import PartFit
from fishidx.index.parts.usable import determines
from fishidx.index.selection import select_terms
from fishidx.index.uncertainty.resampling import Pool, by_vessel
from fishidx.models.fit import RandomEffects
from fishidx.models.formula import main_effect
from fishidx.models.latent.intercepts import Intercepts

_BATCH = 25
_MOST_FAILED = 0.2


Chosen = list[tuple[str, str]]  # each part's terms, and under `trips` the species


@dataclass(frozen=True)
class _Redrawn:
    part: str
    effects: RandomEffects
    level: Ints  # of each trip; -1 where the part does not have it


@dataclass(frozen=True)
class _Batch:
    data: IndexData
    pool: Pool
    model: Model  # with the formulas from before selection, if that is repeated
    redrawn: list[_Redrawn]
    fitted: IndexFit | None  # where a grid makes the effects part of what is estimated
    replicates: range


def with_bootstrap(
    fitted: IndexFit, data: IndexData, model: Model, asked: Model, pool: Pool | None = None
) -> tuple[IndexFit, pd.DataFrame | None]:
    """Also how often each choice was made, if any is repeated. `asked` is before selection."""
    settings, pool = model.settings.index.bootstrap, pool or Pool.of(data, model)
    redrawn = [own for part in fitted.parts.values() for own in _to_redraw(part, pool.data, model)]
    target = fitted if model.grid and redrawn else None
    start = replace(model, formulas=asked.formulas) if "terms" in settings.reselect else model
    starts = range(0, total := settings.replicates, _BATCH)
    batches = (
        _Batch(data, pool, start, redrawn, target, range(i, min(i + _BATCH, total))) for i in starts
    )
    answers = list(parallel.run(_refit, batches, len(starts), "Bootstrap"))
    fitted = _with_variance(fitted, np.vstack([draws for draws, _ in answers]))
    if not settings.reselect:
        return fitted, None
    with messages.muted():
        species = pool.choose(np.arange(len(pool.row)))[1] if pool.choose else []
    every = [own for _, chosen in answers for own in chosen]
    return fitted, _frequencies(_chosen(start, model, species), every, start)


def _chosen(before: Model, after: Model, species: list[str]) -> Chosen:
    terms = [
        (part, term.name)
        for part, formula in after.formulas.items()
        for term in formula.terms
        if term not in before.formulas[part].terms
    ]
    return terms + [("trips", name) for name in species]


def _frequencies(main: Chosen, replicates: list[Chosen], start: Model) -> pd.DataFrame:
    counts = Counter(own for chosen in replicates for own in set(chosen))
    offered = start.candidates if "terms" in start.settings.index.bootstrap.reselect else {}
    listed = [
        (part, term.name)
        for part, terms in offered.items()
        for term in terms
        if term not in start.formulas[part].terms
    ]
    table = pd.DataFrame(
        [(*own, own in main, counts[own] / len(replicates)) for own in {*main, *listed, *counts}],
        columns=["part", "term", "chosen", "share"],
    )
    order = table.assign(first=table["part"] != "presence", less=-table["share"])
    return table.loc[order.sort_values(["first", "part", "less", "term"]).index].reset_index(
        drop=True
    )


def _with_variance(fitted: IndexFit, draws: Floats) -> IndexFit:
    total = len(draws)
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
    columns = fitted.columns | {"variance": np.where(fitted.index > 0, variance, np.nan)}
    covariance = pd.DataFrame(draws).cov().to_numpy(copy=True)
    np.fill_diagonal(covariance, variance)
    covariance = ratio(covariance, np.outer(fitted.index, fitted.index))
    return replace(fitted, columns=columns, variance_rule="bootstrap", covariance=covariance)


def _to_redraw(part: PartFit, trips: IndexData, model: Model) -> list[_Redrawn]:
    if (fit := part.fit) is None:
        return []
    found, vessel = [], main_effect(str(model.vessel))
    for effects in fit.estimates.random:
        if not (by_vessel(model) and determines(fit.sample, effects.term, vessel)):
            level = Intercepts(effects.term, fit.sample, fit.cells.rows).levels_of(trips.frame)
            found.append(_Redrawn(part.name, effects, level))
    return found


def _refit(batch: _Batch) -> tuple[Floats, list[Chosen]]:
    """A row for each replicate, with NaN where it has no estimate; and the choices of the rest."""
    draws, chosen = np.full((len(batch.replicates), len(batch.data.years)), np.nan), []
    for row, replicate in zip(draws, batch.replicates, strict=True):
        with contextlib.suppress(FishidxError), messages.muted():
            row[:], own = _replicate(batch, replicate)
            chosen.append(own)
    return draws, chosen


def _replicate(batch: _Batch, number: int) -> tuple[Floats, Chosen]:
    model, settings = batch.model, batch.model.settings.index.bootstrap
    rng = np.random.default_rng([settings.seed, number])
    effects = [rng.normal(0, own.effects.sd, len(own.effects.effects)) for own in batch.redrawn]
    pool = replace(batch.pool, data=_with_effects(batch.pool.data, batch.redrawn, effects))
    drawn, species = pool.draw(model, rng)
    if "terms" in settings.reselect:
        require_catch(drawn)
        model = select_terms(drawn, model)[0]
    index = fit_index(drawn, model, precise=False).index
    index = np.append(index, np.nan)[pd.Index(drawn.years).get_indexer(batch.data.years)]
    if batch.fitted:  # the error is against what the new effects make true
        index *= ratio(batch.fitted.index, _true_index(batch, effects))
    return index, _chosen(batch.model, model, species)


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
