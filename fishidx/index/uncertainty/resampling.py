"""One replicate's trips: drawn within years or by whole vessels, and perhaps selected again."""

from collections.abc import Callable
from dataclasses import dataclass, replace

import numpy as np
import pandas as pd

from fishidx.base.arrays import Ints, Mask
from fishidx.base.labels import codes_of
from fishidx.index.inputs import IndexData, IndexModel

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
        classes = codes_of(data.frame[model.vessel])[0] if by_vessel(model) else data.year_codes
        return cls(data, np.arange(len(data)), classes)

    def draw(self, model: IndexModel, rng: np.random.Generator) -> tuple[IndexData, list[str]]:
        groups = _members(self.classes)
        if by_vessel(model):
            chosen = [groups[i] for i in rng.integers(len(groups), size=len(groups))]
        else:
            chosen = [rng.choice(group, len(group)) for group in groups]
        trips = np.concatenate(chosen)
        kept, species = self.choose(trips) if self.choose else (True, [])
        used = kept & (self.row[trips] >= 0)
        drawn = self.data.take(self.row[trips[used]])
        if by_vessel(model):  # one that is drawn twice counts as two
            copies = np.repeat(np.arange(len(chosen)), [len(positions) for positions in chosen])[
                used
            ]
            vessels = pd.Categorical.from_codes(copies, [str(i) for i in range(len(chosen))])
            drawn = replace(drawn, frame=drawn.frame.assign(**{str(model.vessel): vessels}))
        return drawn, species


def by_vessel(model: IndexModel) -> bool:
    return model.settings.index.bootstrap.resample == "vessels"


def _members(codes: Ints) -> list[Ints]:
    ends = np.cumsum(np.unique(codes, return_counts=True)[1])
    return np.split(np.argsort(codes, kind="stable"), ends[:-1])
