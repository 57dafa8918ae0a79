"""The variance of an index from refits to resampled trips or vessels.

Resampling trips leaves each random effect as it fell, and so leaves its variance out. So each
replicate draws the effects anew, but for those of the vessels that it resamples. Under
compound symmetry it resamples the subjects, since nothing else is independent.
"""

import contextlib
from collections import Counter
from collections.abc import Callable
from dataclasses import dataclass, replace

import numpy as np
import pandas as pd

from fishidx.base import messages, parallel
from fishidx.base.arrays import Floats, Ints, Mask, ratio
from fishidx.base.errors import FishidxError, ModelError
from fishidx.base.labels import codes_of
from fishidx.index.estimate import IndexFit, index_values, refit_index
from fishidx.index.inputs import IndexData, IndexModel
from fishidx.index.parts.fitting import require_catch
from fishidx.index.parts.part import PartFit, Parts, by_likelihood
from fishidx.index.parts.usable import determines
from fishidx.index.selection import select_terms
from fishidx.models.fit import FittedTerm
from fishidx.models.matrices.latent import Lookup
from fishidx.models.variables import main_effect

_BATCH = 25
_MOST_FAILED = 0.2
Choice = tuple[Mask, list[str]]  # the trips that are kept, and the species that decided it


@dataclass(frozen=True)
class Pool:
    """The trips to draw from. Where they are selected again, all that the selection saw."""

    data: IndexData  # those that this index could use
    row: Ints  # of each trip, in `data`; or -1
    classes: Ints  # its year, or its vessel
    choose: Callable[[Ints], Choice] | None = None

    @classmethod
    def of(cls, data: IndexData, model: IndexModel) -> "Pool":
        classes = codes_of(data.frame[model.resampled])[0] if model.resampled else data.year_codes
        return cls(data, np.arange(len(data)), classes)

    def draw(self, model: IndexModel, rng: np.random.Generator) -> tuple[IndexData, list[str]]:
        groups = _members(self.classes)
        if model.resampled:
            chosen = [groups[i] for i in rng.integers(len(groups), size=len(groups))]
        else:
            chosen = [rng.choice(group, len(group)) for group in groups]
        trips = np.concatenate(chosen)
        kept, species = self.choose(trips) if self.choose else (True, [])
        used = kept & (self.row[trips] >= 0)
        drawn = self.data.take(self.row[trips[used]])
        if model.resampled:  # one that is drawn twice counts as two
            copies = np.repeat(np.arange(len(chosen)), list(map(len, chosen)))[used]
            vessels = pd.Categorical.from_codes(copies, [str(i) for i in range(len(chosen))])
            drawn = replace(drawn, frame=drawn.frame.assign(**{model.resampled: vessels}))
        return drawn, species


def _members(codes: Ints) -> list[Ints]:
    ends = np.cumsum(np.unique(codes, return_counts=True)[1])
    return np.split(np.argsort(codes, kind="stable"), ends[:-1])


Chosen = list[tuple[str, str]]  # each part's terms, and under `trips` the species


@dataclass(frozen=True)
class _Redrawn:
    part: str
    fitted: FittedTerm
    lookups: list[Lookup]  # of the trips


@dataclass(frozen=True)
class _Batch:
    data: IndexData
    pool: Pool
    model: IndexModel  # with the formulas from before selection, if that is repeated
    redrawn: list[_Redrawn]
    parts: Parts | None  # where a grid makes the effects part of what is estimated
    replicates: range


def with_bootstrap(
    fitted: IndexFit,
    data: IndexData,
    model: IndexModel,
    asked: IndexModel,
    pool: Pool | None = None,
) -> tuple[IndexFit, pd.DataFrame | None]:
    """Also how often each choice was made, if any is repeated. `asked` is before selection."""
    settings, pool = model.settings.index.bootstrap, pool or Pool.of(data, model)
    if model.repeated:
        messages.note(f"With `repeated`, the bootstrap resamples each `{model.repeated}` whole.")
    redrawn = [
        term for part in fitted.parts.values() for term in _to_redraw(part, pool.data, model)
    ]
    target = fitted.parts if model.grid and redrawn else None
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
    every = [terms for _, chosen in answers for terms in chosen]
    return fitted, _frequencies(_chosen(start, model, species), every, start)


def _chosen(before: IndexModel, after: IndexModel, species: list[str]) -> Chosen:
    terms = [
        (part, term.name)
        for part, formula in after.formulas.items()
        for term in formula.terms
        if term not in before.formulas[part].terms
    ]
    return terms + [("trips", name) for name in species]


def _frequencies(main: Chosen, replicates: list[Chosen], start: IndexModel) -> pd.DataFrame:
    counts = Counter(term for chosen in replicates for term in set(chosen))
    offered = start.candidates if "terms" in start.settings.index.bootstrap.reselect else {}
    listed = [
        (part, term.name)
        for part, terms in offered.items()
        for term in terms
        if term not in start.formulas[part].terms
    ]
    terms = {*main, *listed, *counts}
    ordered = sorted(terms, key=lambda term: (term[0] != "presence", term[0], -counts[term], term))
    rows = [(*term, term in main, counts[term] / len(replicates)) for term in ordered]
    return pd.DataFrame(rows, columns=["part", "term", "chosen", "share"])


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
    variance = pd.DataFrame(draws).var() + np.nan_to_num(fitted.columns["unsampled_variance"])
    columns = fitted.columns | {"variance": np.where(fitted.index > 0, variance, np.nan)}
    covariance = pd.DataFrame(draws).cov().to_numpy(copy=True)
    np.fill_diagonal(covariance, variance)
    covariance = ratio(covariance, np.outer(fitted.index, fitted.index))
    return replace(fitted, columns=columns, variance_rule="bootstrap", covariance=covariance)


def _to_redraw(part: PartFit, trips: IndexData, model: IndexModel) -> list[_Redrawn]:
    sample, vessel = part.used.sample, main_effect(str(model.resampled))
    return [
        _Redrawn(part.name, fitted, term.design(trips.frame))
        for term, fitted in (part.predictor.random if part.predictor else ())
        if not (model.resampled and determines(sample, term.term.groups, vessel))
    ]


def _refit(batch: _Batch) -> tuple[Floats, list[Chosen]]:
    """A row for each replicate, with NaN where it has no estimate; and the choices of the rest."""
    draws, chosen = np.full((len(batch.replicates), len(batch.data.years)), np.nan), []
    for row, replicate in zip(draws, batch.replicates, strict=True):
        with contextlib.suppress(FishidxError), messages.muted():
            row[:], chosen_terms = _replicate(batch, replicate)
            chosen.append(chosen_terms)
    return draws, chosen


def _replicate(batch: _Batch, number: int) -> tuple[Floats, Chosen]:
    model, settings = batch.model, batch.model.settings.index.bootstrap
    rng = np.random.default_rng([settings.seed, number])
    effects = [redrawn.fitted.term.draw(redrawn.fitted.theta, rng) for redrawn in batch.redrawn]
    pool = replace(batch.pool, data=_with_effects(batch.pool.data, batch.redrawn, effects))
    drawn, species = pool.draw(model, rng)
    if "terms" in settings.reselect:
        require_catch(drawn)
        model = select_terms(drawn, model)[0]
    index = refit_index(drawn, model)
    index = np.append(index, np.nan)[pd.Index(drawn.years).get_indexer(batch.data.years)]
    if batch.parts:  # the error is against what the new effects make true
        estimated = index_values(batch.parts, batch.data, batch.model)
        index *= ratio(estimated, _true_index(batch, effects))
    return index, _chosen(batch.model, model, species)


def _with_effects(data: IndexData, redrawn: list[_Redrawn], effects: list[Floats]) -> IndexData:
    """An offset of the fitted effect less the new one leaves the new one for the fit to find."""
    offsets: dict[str, Floats] = {}
    for term, new in zip(redrawn, effects, strict=True):
        changes = (lookup.times(term.fitted.b - new) for lookup in term.lookups)
        offsets[term.part] = sum(changes, offsets.get(term.part, np.zeros(len(data))))
    return replace(data, offsets=offsets) if offsets else data


def _true_index(batch: _Batch, effects: list[Floats]) -> Floats:
    assert batch.parts is not None
    parts = dict(batch.parts)
    for group in by_likelihood(parts):
        if fit := group[0].fit:
            copy = replace(fit, b=fit.b.copy())
            parts |= {p.name: replace(p, predictor=copy.predictors[k]) for k, p in enumerate(group)}
    for term, new in zip(batch.redrawn, effects, strict=True):
        if fit := parts[term.part].fit:
            fit.b[term.fitted.at] = new
    return index_values(parts, batch.data, batch.model)
