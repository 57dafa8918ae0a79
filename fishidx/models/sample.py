"""The covariates of the rows that a linear predictor is fitted to, each coded once."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field, replace
from functools import cached_property

import numpy as np
import pandas as pd

from fishidx.base.arrays import Floats, Ints, Mask, combine, representatives, sum_by
from fishidx.base.labels import is_numeric, label_of, used_codes
from fishidx.models.matrices.bases import Basis, covariate_values, make_basis
from fishidx.models.matrices.smooths.coding import Cycles, SmoothCoding, code_smooth
from fishidx.models.variables import Term, Variable


@dataclass(frozen=True)
class Coding:
    """A variable's distinct values, and which of them each row has."""

    codes: Ints
    size: int


@dataclass(frozen=True)
class FactorCoding(Coding):
    levels: tuple[str, ...]

    @cached_property
    def counts(self) -> Floats:
        return sum_by(self.codes, None, self.size)


@dataclass(frozen=True)
class CovariateCoding(Coding):
    columns: Floats  # a row for each distinct value
    basis: Basis
    centre: Floats
    scale: Floats


@dataclass
class _Coded:
    columns: dict[str, pd.Series] = field(default_factory=dict)
    factors: dict[Variable, FactorCoding] = field(default_factory=dict)
    covariates: dict[Variable, CovariateCoding] = field(default_factory=dict)
    smooths: dict[Variable, SmoothCoding] = field(default_factory=dict)
    groups: dict[Term, Coding] = field(default_factory=dict)
    patterns: dict[tuple, Coding] = field(default_factory=dict)


@dataclass(frozen=True, eq=False)
class Sample:
    """Categorical columns are factors, and numeric ones covariates. Nothing is missing."""

    frame: pd.DataFrame
    reference: Mapping[str, str] = field(default_factory=dict)
    cycles: Cycles = field(default_factory=dict)
    weights: Floats | None = None  # of the rows, in the margins and the covariates' means
    _coded: _Coded = field(default_factory=_Coded, init=False, repr=False)

    def __len__(self) -> int:
        return len(self.frame)

    def take(self, rows: Mask) -> "Sample":
        weights = None if self.weights is None else self.weights[rows]
        return replace(self, frame=self.frame[rows], weights=weights)

    def column(self, name: str) -> pd.Series:
        if name not in self._coded.columns:
            self._coded.columns[name] = self.frame[name]
        return self._coded.columns[name]

    def is_factor(self, variable: Variable) -> bool:
        return variable.column is not None and not is_numeric(self.column(variable.column))

    def factor(self, variable: Variable) -> FactorCoding:
        """A column as levels, whether or not it is a covariate elsewhere in the model."""
        known = self._coded.factors
        if variable not in known:
            codes, values = used_codes(self.column(str(variable.column)))
            known[variable] = FactorCoding(codes, len(values), tuple(map(label_of, values)))
        return known[variable]

    def covariate(self, variable: Variable) -> CovariateCoding:
        known = self._coded.covariates
        if variable not in known:
            values = covariate_values(variable.value, {c: self.column(c) for c in variable.columns})
            distinct, codes, counts = np.unique(values, return_inverse=True, return_counts=True)
            basis = make_basis(variable.basis, variable.size, values)
            columns = basis(distinct)
            centre = counts @ columns / len(values)
            sd = np.sqrt(counts @ (columns - centre) ** 2 / len(values))
            scale = np.where(sd > 1e-12 * np.abs(centre), sd, np.inf)  # a constant has no column
            known[variable] = CovariateCoding(codes, len(distinct), columns, basis, centre, scale)
        return known[variable]

    def smooth(self, variable: Variable, like: "Sample | None" = None) -> SmoothCoding:
        """With the basis that it has in a sample of nearly the same rows, if one is given."""
        known = self._coded.smooths
        if variable not in known:
            earlier = like._coded.smooths.get(variable) if like else None
            basis = earlier.basis if earlier else None
            known[variable] = code_smooth(variable, self.frame, self.cycles, basis)
        return known[variable]

    def coding(self, variable: Variable) -> Coding | SmoothCoding:
        if variable.smooth:
            return self.smooth(variable)
        return self.factor(variable) if self.is_factor(variable) else self.covariate(variable)

    def groups(self, term: Term) -> Coding:
        """The combinations of a term's columns that occur."""
        if term not in self._coded.groups:
            self._coded.groups[term] = self.combined([self.factor(v) for v in term.variables])
        return self._coded.groups[term]

    def n_groups(self, term: Term) -> int:
        """A main effect needs no codes of its own for this, which saves memory."""
        return (self.factor(term.variables[0]) if len(term) == 1 else self.groups(term)).size

    def group_labels(self, term: Term) -> list[str]:
        groups = self.groups(term)
        rows = representatives(groups.codes, groups.size)
        factors = [self.factor(variable) for variable in term.variables]
        labels = ([f.levels[code] for code in f.codes[rows].tolist()] for f in factors)
        return [":".join(levels) for levels in zip(*labels, strict=True)]

    def patterns(self, variables: Sequence[Variable], groupings: Sequence[Term]) -> Coding:
        """The distinct covariate patterns, in the order of the largest grouping's levels."""
        key = (frozenset(variables), frozenset(groupings))
        if (patterns := self._coded.patterns.get(key)) is None:
            groups = sorted(map(self.groups, groupings), key=lambda coding: -coding.size)
            patterns = self.combined([*groups, *map(self.coding, variables)])
            self._coded.patterns = {key: patterns}  # a round of interactions asks for the same
        return patterns

    def combined(self, codings: Sequence[Coding | SmoothCoding]) -> Coding:
        return Coding(*combine([(coding.codes, coding.size) for coding in codings], len(self)))
