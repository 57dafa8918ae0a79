"""The rows that a model is fitted to, and their collapse into distinct cells."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field, replace
from functools import cached_property
from typing import Any

import numpy as np
import pandas as pd

from fishidx.base.arrays import Floats, Ints, Mask, combine, representatives, sum_by
from fishidx.base.labels import is_numeric, label_of, used_codes
from fishidx.models.formula import Term, Variable
from fishidx.models.matrices.bases import Basis, covariate_values, make_basis
from fishidx.models.matrices.smooths.coding import Cycles, SmoothCoding, code_smooth
from fishidx.models.weights import Constant, Weights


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


@dataclass(frozen=True)
class Cells:
    """Groups of rows that a model cannot tell apart.

    Every family's log-likelihood is linear in the response, up to a term without the mean. So a
    cell's count and mean response stand exactly for its rows.
    """

    of_row: Ints
    rows: Ints  # one of each cell
    weight: Floats
    response: Floats
    offset: Floats | float


@dataclass(frozen=True, eq=False)
class Sample:
    """Categorical columns are factors, and numeric ones covariates. Nothing is missing."""

    frame: pd.DataFrame
    response: Floats
    offset: Floats | None = None
    trials: Floats | None = None  # where the response is a proportion
    reference: Mapping[str, str] = field(default_factory=dict)
    cycles: Cycles = field(default_factory=dict)
    log_exposure: Floats | float = 0.0  # the share of the offset that turns a rate into a response
    shift: Floats | None = None  # added to the responses for the fit alone, to keep it finite
    idle: int = 0  # degrees of freedom of the shifted rows, which say nothing of a dispersion
    weights: Weights | None = None
    _codings: dict[Any, Any] = field(default_factory=dict, repr=False)
    _cells: dict[Any, Cells] = field(default_factory=dict, repr=False)

    def __len__(self) -> int:
        return len(self.response)

    def take(self, rows: Mask) -> "Sample":
        if rows.all():
            return self
        offset, trials = (None if v is None else v[rows] for v in (self.offset, self.trials))
        exposure = np.broadcast_to(self.log_exposure, len(self))[rows]
        return Sample(
            self.frame[rows],
            self.response[rows],
            offset,
            trials,
            self.reference,
            self.cycles,
            exposure,
            weights=self.weights and self.weights.take(rows),
        )

    @property
    def weight(self) -> Floats | None:
        """How many times each row's derivatives count. None is once."""
        return self.weights.values if self.weights else self.trials

    def total(self, each: Floats) -> float:
        """Over the rows, with their weights."""
        return float(np.nansum(each if self.weights is None else each * self.weights.values))

    @cached_property
    def constant(self) -> Constant:
        return Constant(self.response, self.weights)

    def with_shift(self, shift: Floats, idle: int) -> "Sample":
        return replace(self, shift=shift, idle=idle, _cells={})

    def column(self, name: str) -> pd.Series:
        """Kept, since a small fit asks for it a hundred times."""
        if name not in self._codings:
            self._codings[name] = self.frame[name]
        return self._codings[name]

    def is_factor(self, variable: Variable) -> bool:
        if (key := ("is a factor", name := variable.column)) not in self._codings:
            self._codings[key] = name is not None and not is_numeric(self.column(name))
        return bool(self._codings[key])

    def factor(self, variable: Variable) -> FactorCoding:
        """A column as levels, whether or not it is a covariate elsewhere in the model."""
        key = ("factor", variable)
        if key not in self._codings:
            codes, values = used_codes(self.column(str(variable.column)))
            self._codings[key] = FactorCoding(codes, len(values), tuple(map(label_of, values)))
        return self._codings[key]

    def totals(self, variable: Variable) -> Floats:
        """Of the response, in each level."""
        if (key := ("totals", variable)) not in self._codings:
            coding = self.factor(variable)
            self._codings[key] = sum_by(coding.codes, self.response, coding.size)
        return self._codings[key]

    def covariate(self, variable: Variable) -> CovariateCoding:
        if variable not in self._codings:
            values = covariate_values(variable.value, {c: self.column(c) for c in variable.columns})
            distinct, codes, counts = np.unique(values, return_inverse=True, return_counts=True)
            basis = make_basis(variable.basis, variable.size, values)
            columns = basis(distinct)
            centre = counts @ columns / len(values)
            spread = np.sqrt(counts @ (columns - centre) ** 2 / len(values))
            scale = np.where(spread > 1e-12 * np.abs(centre), spread, np.inf)  # constant: no column
            coding = CovariateCoding(codes, len(distinct), columns, basis, centre, scale)
            self._codings[variable] = coding
        return self._codings[variable]

    def smooth(self, variable: Variable, like: "Sample | None" = None) -> SmoothCoding:
        """With the basis that it has in a sample of nearly the same rows, if one is given."""
        if variable not in self._codings:
            basis = like._codings[variable].basis if like and variable in like._codings else None
            self._codings[variable] = code_smooth(variable, self.frame, self.cycles, basis)
        return self._codings[variable]

    def coding(self, variable: Variable) -> Coding | SmoothCoding:
        if variable.smooth:
            return self.smooth(variable)
        return self.factor(variable) if self.is_factor(variable) else self.covariate(variable)

    def groups(self, term: Term) -> Coding:
        """The combinations of a term's columns that occur."""
        if term not in self._codings:
            factors = [self.factor(variable) for variable in term.variables]
            self._codings[term] = Coding(*combine([(f.codes, f.size) for f in factors], len(self)))
        return self._codings[term]

    def group_labels(self, term: Term) -> list[str]:
        key = ("labels", term.variables)
        if key not in self._codings:
            groups = self.groups(term)
            rows = representatives(groups.codes, groups.size)
            factors = [self.factor(variable) for variable in term.variables]
            labels = ([f.levels[code] for code in f.codes[rows].tolist()] for f in factors)
            self._codings[key] = [":".join(own) for own in zip(*labels, strict=True)]
        return list(self._codings[key])

    @cached_property
    def _offset_coding(self) -> list[Coding]:
        if self.offset is None:
            return []
        distinct, codes = np.unique(self.offset, return_inverse=True)
        return [Coding(codes, len(distinct))]

    def largest_first(self, random: Sequence[Term]) -> list[Term]:
        return sorted(random, key=lambda term: -self.groups(term).size)

    def cells(self, variables: Sequence[Variable], random: Sequence[Term] = ()) -> Cells:
        """In the order of the groups of the largest random term."""
        key = (frozenset(variables), tuple(random))
        if key not in self._cells:
            codings = [*map(self.groups, self.largest_first(random)), *map(self.coding, variables)]
            coded = [(c.codes, c.size) for c in codings + self._offset_coding]
            self._cells.clear()  # the last is enough: a round of interactions shares its cells
            self._cells[key] = self._collapse(*combine(coded, len(self)))
        return self._cells[key]

    def _collapse(self, of_row: Ints, size: int) -> Cells:
        rows = representatives(of_row, size)
        weight = sum_by(of_row, self.weight, size)
        totals = self.response if self.shift is None else self.response + self.shift
        totals = totals if self.weight is None else totals * self.weight
        offset = 0.0 if self.offset is None else self.offset[rows]
        return Cells(of_row, rows, weight, sum_by(of_row, totals, size) / weight, offset)
