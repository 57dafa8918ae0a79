"""A random intercept for each level of a grouping."""

import numpy as np
import pandas as pd

from fishidx.base.arrays import Floats, Ints, representatives
from fishidx.base.labels import codes_of, find_labels
from fishidx.models.formula import Term
from fishidx.models.latent.priors import LatentTerm, Lookup, Parameter
from fishidx.models.sample import Sample


class Intercepts(LatentTerm):
    def __init__(self, term: Term, sample: Sample, rows: Ints) -> None:
        self.term, self.sample = term, sample
        self.size, self.parameters = sample.groups(term).size, [Parameter(f"(1 | {term.name})")]
        codes = sample.groups(term).codes[rows, None]
        self.to_rows = Lookup(codes, np.broadcast_to(1.0, codes.shape))

    @property
    def named_by(self) -> list[str]:
        return [variable.name for variable in self.term.variables]

    def carried(self, earlier: LatentTerm, b: Floats) -> Floats:
        assert isinstance(earlier, Intercepts)
        known = dict(zip(earlier.sample.group_labels(earlier.term), b.tolist(), strict=True))
        return np.array([known.get(label, 0.0) for label in self.sample.group_labels(self.term)])

    def new_rows(self, cells: pd.DataFrame, design_rows: Floats) -> Lookup | None:
        """Where the cells name the level. One that no trip has gets a weight of 0."""
        if not all(variable.name in cells for variable in self.term.variables):
            return None
        level = self.levels_of(cells)
        return Lookup(np.maximum(level, 0)[:, None], 1.0 * (level >= 0)[:, None])

    def levels_of(self, cells: pd.DataFrame) -> Ints:
        """-1 for one that no trip has."""
        groups = self.sample.groups(self.term)
        examples = representatives(groups.codes, groups.size)
        fitted, wanted = [], []
        for variable in self.term.variables:
            factor, (codes, labels) = self.sample.factor(variable), codes_of(cells[variable.name])
            fitted.append(factor.codes[examples].astype(np.intp))
            wanted.append(find_labels(labels, factor.levels)[codes])
        return pd.MultiIndex.from_arrays(fitted).get_indexer(pd.MultiIndex.from_arrays(wanted))
