"""The variance of an index from refits to resampled trips or vessels."""

from dataclasses import dataclass, replace

import numpy as np
import pandas as pd

from fishidx import messages, parallel
from fishidx.arrays import Floats, Ints
from fishidx.errors import FishidxError, ModelError
from fishidx.index.data import IndexData, Model
from fishidx.index.estimate import IndexFit, fit_index
from fishidx.labels import codes_of

_BATCH = 25
_MOST_FAILED = 0.2


@dataclass(frozen=True)
class _Batch:
    data: IndexData
    model: Model
    replicates: range


def with_bootstrap(fitted: IndexFit, data: IndexData, model: Model) -> IndexFit:
    total = model.settings.index.bootstrap.replicates
    starts = range(0, total, _BATCH)
    batches = (_Batch(data, model, range(i, min(i + _BATCH, total))) for i in starts)
    draws = np.vstack(list(parallel.run(_refit, batches, len(starts), "Bootstrap")))
    failed = int(np.isnan(draws).all(axis=1).sum())
    if failed > _MOST_FAILED * total:
        raise ModelError(
            f"{failed} of {total} bootstrap refits failed, so the rest would understate the "
            "variance. Simplify the model, or use `variance: goodman`."
        )
    if failed:
        messages.warn(f"{failed} of {total} bootstrap refits failed, and are left out.")
    variance = pd.DataFrame(draws).var().to_numpy()
    by_year = fitted.by_year.assign(variance=np.where(fitted.index > 0, variance, np.nan))
    return replace(fitted, by_year=by_year, variance_rule="bootstrap")


def _refit(batch: _Batch) -> Floats:
    """A row for each replicate, with NaN where it has no estimate."""
    data, model = batch.data, batch.model
    draws = np.full((len(batch.replicates), len(data.years)), np.nan)
    for row, replicate in enumerate(batch.replicates):
        rng = np.random.default_rng([model.settings.index.bootstrap.seed, replicate])
        drawn = _resample(data, model, rng)
        try:
            with messages.muted():
                index = fit_index(drawn, model, precise=False).index
        except FishidxError:
            continue
        draws[row, np.isin(data.years, drawn.years)] = index
    return draws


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
