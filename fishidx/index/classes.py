"""Classes to summarise by: a factor's levels, or the deciles of a number."""

import itertools
from dataclasses import dataclass

import numpy as np
import pandas as pd

from fishidx.base.arrays import Floats, Ints
from fishidx.base.labels import is_numeric, label_of, used_codes

MOST_LEVELS = 60  # more would not be legible in a figure


@dataclass(frozen=True)
class Classes:
    codes: Ints
    labels: list[str]

    def __len__(self) -> int:
        return len(self.labels)


def deciles(values: Floats) -> Classes:
    some = values[:: len(values) // 50_000 + 1]  # enough to place the edges
    if len(distinct := np.unique(some)) <= 12 and np.isin(values, distinct).all():
        return Classes(_classes(distinct, values), [f"{value:.6g}" for value in distinct])
    inner = np.unique(np.quantile(some, np.arange(1, 10) / 10, method="lower"))
    inner = inner[inner < values.max()]
    ends = [values.min(), *inner, values.max()]
    digits = next(
        (d for d in range(3, 10) if len({f"{end:.{d}g}" for end in ends}) == len(set(ends))), 10
    )
    shown = [label_of(float(f"{end:.{digits}g}")) for end in ends]
    return Classes(_classes(inner, values), [f"{a} to {b}" for a, b in itertools.pairwise(shown)])


def _classes(edges: Floats, values: Floats) -> Ints:
    """How many edges lie below each value. With so few, that is quicker than a search."""
    return sum((values > edge for edge in edges), np.zeros(len(values), np.int8)).astype(np.intp)


def classes_of(column: pd.Series) -> Classes | None:
    """None for a factor with too many levels to show."""
    if is_numeric(column):
        return deciles(column.to_numpy())
    codes, labels = used_codes(column)
    return Classes(codes, [str(label) for label in labels]) if len(labels) <= MOST_LEVELS else None
