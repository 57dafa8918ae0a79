"""A fitted part's linear predictor at trips that it need not have been fitted to."""

from collections.abc import Iterator

import numpy as np
import pandas as pd

from fishidx.base.arrays import Mask
from fishidx.base.labels import codes_of, find_labels
from fishidx.index.inputs import Model
from fishidx.index.parts.fitting import PartFit
from fishidx.index.predict import design_rows
from fishidx.models.formula import variables_of
from fishidx.models.latent.new_rows import LatentRows

_ENTRIES = 4_000_000  # of a dense matrix with a row for each trip


def in_lots(n: int, *parts: PartFit) -> Iterator[slice]:
    """So many trips at a time as keep their dense rows small."""
    fits = [part.fit for part in parts if part.fit]
    modes = [own.modes for fit in fits if (own := fit.estimates.posterior)]
    width = sum(fit.design.width for fit in fits) + sum(len(own.b) for own in modes if own)
    step = max(_ENTRIES // max(width, 1), 50)
    return (slice(start, start + step) for start in range(0, n, step))


def lacking_levels(part: PartFit, trips: pd.DataFrame) -> dict[str, Mask]:
    """For each fixed factor, the trips of a level that the fit has no coefficient for."""
    assert part.fit is not None
    sample, lacking = part.fit.sample, {}
    for variable in filter(sample.is_factor, variables_of(part.asked.fixed)):
        codes, labels = codes_of(trips[variable.name])
        lacking[variable.name] = (find_labels(labels, sample.factor(variable).levels) < 0)[codes]
    return {name: rows for name, rows in lacking.items() if rows.any()}


def rows_at(part: PartFit, trips: pd.DataFrame, model: Model, strict: bool = True) -> LatentRows:
    """A factor stands at its margin on the trips whose level the fit lacks."""
    fit = part.fit
    assert fit is not None
    lacking, design = lacking_levels(part, trips), np.zeros((len(trips), fit.design.width))
    kinds = sum(rows * 2**i for i, rows in enumerate(lacking.values())) + np.zeros(len(trips), int)
    for kind in np.unique(kinds):
        unknown = [name for i, name in enumerate(lacking) if kind >> i & 1]
        own = trips[kinds == kind].drop(columns=unknown)
        design[kinds == kind] = design_rows(fit.design, fit.aliasing, part, own, model, strict)[1]
    return LatentRows.of(fit, design, trips)
