"""The random effects whose level the cells of a grid name, such as year:area."""

from dataclasses import dataclass

import numpy as np
import pandas as pd

from fishidx.base.arrays import Floats, Ints, Mask, representatives, sum_by
from fishidx.base.labels import codes_of, find_labels, group_codes
from fishidx.index.parts.fitting import PartFit
from fishidx.models.fit import RandomEffects
from fishidx.models.sample import Sample


@dataclass(frozen=True)
class _Named:
    effects: RandomEffects
    level: Ints  # of each cell in the fit; -1 where no trip has it
    group: Ints  # of each cell, among the cells


@dataclass(frozen=True)
class NamedEffects:
    """A level that no trip has stands at zero, with the term's whole variance."""

    part: PartFit
    terms: list[_Named]
    values: Floats  # their sum in each cell

    @property
    def _has_errors(self) -> bool:
        fit = self.part.fit
        return bool(self.terms) and fit is not None and fit.estimates.covariance is not None

    def follow(self, rows: Floats, cells: Mask) -> Floats:
        """The design rows of these cells, with the way their effects follow the coefficients."""
        for named in self.terms if self._has_errors else []:
            given, level = self.part.conditional, named.level[cells]
            rows = (
                rows
                + (level >= 0)[:, None] * given.by_beta[given.slices[named.effects.term]][level]
            )
        return rows

    def variance(self, weights: Floats) -> float:
        """Of a weighted sum over the cells, were the coefficients known."""
        if not self._has_errors:
            return 0.0
        given = self.part.conditional
        totals = np.zeros(len(given.level_sd))
        for named in self.terms:
            seen, size = named.level >= 0, len(named.effects.effects)
            totals[given.slices[named.effects.term]] = sum_by(
                named.level[seen], weights[seen], size
            )
        return given.variance(totals) + self.unsampled_variance(weights)

    def unsampled_variance(self, weights: Floats) -> float:
        return sum(
            float(np.sum(np.bincount(own.group, weights * (own.level < 0)) ** 2))
            * own.effects.sd**2
            for own in self.terms
        )


def named_effects(part: PartFit, cells: pd.DataFrame) -> NamedEffects:
    terms, values = [], np.zeros(len(cells))
    for effects in part.fit.estimates.random if part.fit else ():
        names = [variable.name for variable in effects.term.variables]
        if part.fit and all(name in cells for name in names):
            level = _levels(part.fit.sample, effects, cells)
            group = group_codes([cells[name] for name in names], len(cells))[0]
            terms.append(_Named(effects, level, group))
            values += np.append(effects.effects, 0.0)[level]
    return NamedEffects(part, terms, values)


def _levels(sample: Sample, effects: RandomEffects, cells: pd.DataFrame) -> Ints:
    groups = sample.groups(effects.term)
    examples = representatives(groups.codes, groups.size)
    fitted, wanted = [], []
    for variable in effects.term.variables:
        factor, (codes, labels) = sample.factor(variable), codes_of(cells[variable.name])
        fitted.append(factor.codes[examples].astype(np.intp))
        wanted.append(find_labels(labels, factor.levels)[codes])
    return pd.MultiIndex.from_arrays(fitted).get_indexer(pd.MultiIndex.from_arrays(wanted))
