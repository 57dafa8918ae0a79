"""From fixed terms to the columns of a design matrix."""

import itertools
import math
from collections.abc import Sequence
from dataclasses import dataclass
from functools import cached_property

import numpy as np
from scipy import sparse

from fishidx.base import limits
from fishidx.base.arrays import Floats, Ints, Mask, combine, representatives
from fishidx.base.errors import DataError
from fishidx.models.matrices.blocks import Block, BlockMatrix
from fishidx.models.matrices.smooths.coding import SmoothCoding
from fishidx.models.sample import CovariateCoding, FactorCoding, Sample
from fishidx.models.variables import INTERCEPT, Term, Variable, variables_of

_PLAIN_CELLS = 60_000  # up to which one plain table is quicker than several small ones
_BLOCK_ROWS = 256  # joint values that one table may have; its cross-totals then stay in cache


@dataclass(frozen=True)
class FactorAxis:
    """How a factor enters one term."""

    variable: Variable
    coding: FactorCoding
    reference: int | None  # the level without a column; None where the term needs them all

    @cached_property
    def labels(self) -> list[str]:
        return [level for i, level in enumerate(self.coding.levels) if i != self.reference]

    def entries(self, codes: Ints) -> tuple[Ints, Floats]:
        """The columns and values of these levels."""
        codes = codes.astype(np.intp)[:, None]
        if self.reference is None:
            return codes, np.ones(codes.shape)
        return np.maximum(codes - (codes >= self.reference), 0), 1.0 * (codes != self.reference)

    def rows(self, codes: Ints) -> Floats:
        levels = np.arange(self.coding.size)
        return 1.0 * (codes[:, None] == levels[levels != self.reference])


@dataclass(frozen=True)
class CovariateAxis:
    """How a covariate enters one term: scaled, and centred where that changes no fitted value."""

    variable: Variable
    coding: CovariateCoding
    centred: bool

    @property
    def labels(self) -> list[str]:
        width = self.coding.columns.shape[1]
        return [str(i + 1) for i in range(width)] if self.variable.basis else [""]

    @property
    def shift(self) -> Floats:
        return self.coding.centre * self.centred

    @property
    def scale(self) -> Floats:
        sd = self.coding.scale
        return sd if self.centred else np.where(np.isfinite(sd), sd, 1.0)

    def standardized(self, columns: Floats) -> Floats:
        return (columns - self.shift) / self.scale

    def entries(self, codes: Ints) -> tuple[Ints, Floats]:
        values = self.standardized(self.coding.columns[codes])
        return np.broadcast_to(np.arange(values.shape[1]), values.shape), values


@dataclass(frozen=True)
class SmoothAxis:
    variable: Variable
    coding: SmoothCoding

    @property
    def labels(self) -> list[str]:
        return [str(i + 1) for i in range(self.coding.columns.shape[1])]

    def entries(self, codes: Ints) -> tuple[Ints, Floats]:
        values = self.coding.columns[codes]
        return np.broadcast_to(np.arange(values.shape[1]), values.shape), values


Axis = FactorAxis | CovariateAxis | SmoothAxis


@dataclass(frozen=True)
class TermLayout:
    """A term's columns: every combination of its axes' labels, the last varying fastest."""

    term: Term
    axes: tuple[Axis, ...]
    start: int

    @cached_property
    def shape(self) -> tuple[int, ...]:
        return tuple(len(axis.labels) for axis in self.axes)

    @cached_property
    def width(self) -> int:
        return math.prod(self.shape)

    @property
    def columns(self) -> Ints:
        return np.arange(self.start, self.start + self.width)

    @property
    def levels(self) -> list[tuple[str, ...]]:
        return list(itertools.product(*(axis.labels for axis in self.axes)))

    def entries(self, rows: Ints) -> tuple[Ints, Floats]:
        if len(self.axes) == 1:
            return self.axes[0].entries(self.axes[0].coding.codes[rows])
        columns, values = np.zeros((len(rows), 1), dtype=np.intp), np.ones((len(rows), 1))
        for axis, width in zip(self.axes, self.shape, strict=True):
            axis_columns, axis_values = axis.entries(axis.coding.codes[rows])
            columns = (columns[:, :, None] * width + axis_columns[:, None]).reshape(len(rows), -1)
            values = (values[:, :, None] * axis_values[:, None]).reshape(len(rows), -1)
        return columns, values


class Design:
    def __init__(self, sample: Sample, terms: Sequence[Term]) -> None:
        self.sample = sample
        self.terms = (INTERCEPT, *terms)
        self.layouts: list[TermLayout] = []
        self.width = 0
        for term in self.terms:
            axes = tuple(self._axis(term, variable) for variable in term.variables)
            self.layouts.append(TermLayout(term, axes, self.width))
            self.width += self.layouts[-1].width
        if self.width > limits.FIXED_COLUMNS:
            widest = max(self.layouts, key=lambda layout: layout.width)
            raise DataError(
                f"The model has {self.width:,} fixed-effect columns, and the limit is "
                f"{limits.FIXED_COLUMNS:,}. `{widest.term.name}` makes {widest.width:,} of them. "
                f"Remove it if it is an identifier, or write (1 | {widest.term.name})."
            )

    def _axis(self, term: Term, variable: Variable) -> Axis:
        if variable.smooth:
            return SmoothAxis(variable, self.sample.smooth(variable))
        if not self.sample.is_factor(variable):
            return CovariateAxis(variable, self.sample.covariate(variable), self._centrable(term))
        coding = self.sample.factor(variable)
        if term.without(variable) not in self.terms:
            return FactorAxis(variable, coding, None)
        sought = self.sample.reference.get(variable.name)
        reference = coding.levels.index(sought) if sought in coding.levels else 0
        return FactorAxis(variable, coding, reference)

    def _centrable(self, term: Term) -> bool:
        """Centring adds multiples of the lower terms' columns, so the model must have them all."""
        lower = (itertools.combinations(term.variables, size) for size in range(len(term)))
        return all(Term(variables) in self.terms for variables in itertools.chain(*lower))

    @cached_property
    def names(self) -> list[tuple[Term, tuple[str, ...]]]:
        """Each column's term and levels."""
        return [(layout.term, levels) for layout in self.layouts for levels in layout.levels]

    @cached_property
    def penalised(self) -> Mask:
        """The penalised columns of smooths. All others are fixed effects."""
        is_penalised = np.zeros(self.width, dtype=bool)
        for layout in self.layouts:
            if layout.axes and isinstance(axis := layout.axes[0], SmoothAxis):
                n_curves = math.prod(layout.shape[1:])
                is_penalised[layout.columns] = np.repeat(~axis.coding.basis.free, n_curves)
        return is_penalised

    def is_nested(self, term: Term) -> bool:
        """As in `region / subarea`, where only some combinations of the levels can exist."""
        factors = [v for v in term.variables if self.sample.is_factor(v)]
        return len(factors) > 1 and any(Term((v,)) not in self.terms for v in factors)

    def terms_of(self, columns: Ints) -> list[Term]:
        return list(dict.fromkeys(self.names[column][0] for column in columns))

    def matrix(self, rows: Ints) -> BlockMatrix:
        if len(rows) * self.width <= _PLAIN_CELLS and not any(term.smooth for term in self.terms):
            return BlockMatrix([self._plain(rows)], self.width)
        return BlockMatrix([self._block(pack, rows) for pack in self._packs()], self.width)

    def _plain(self, rows: Ints) -> Block:
        table, every = np.zeros((len(rows), self.width)), np.arange(len(rows))
        for layout in (layout for layout in self.layouts if layout.width):
            columns, values = layout.entries(rows)
            table.ravel()[(every * self.width + layout.start)[:, None] + columns] = values
        return Block(every, table, np.arange(self.width))

    def _joint_values(self, layouts: Sequence[TermLayout]) -> int:
        sizes = {axis.variable: axis.coding.size for layout in layouts for axis in layout.axes}
        return math.prod(sizes.values())

    def _packs(self) -> list[list[TermLayout]]:
        """Terms that share a table. Those with many-valued covariates share one more."""
        packs: list[list[TermLayout]] = []
        continuous: list[TermLayout] = []
        layouts = [layout for layout in self.layouts if layout.width and not layout.term.smooth]
        for layout in sorted(layouts, key=lambda layout: -self._joint_values([layout])):
            has_covariate = any(isinstance(axis, CovariateAxis) for axis in layout.axes)
            if has_covariate and self._joint_values([layout]) > _BLOCK_ROWS:
                continuous.append(layout)
                continue
            for pack in packs:
                if self._joint_values([*pack, layout]) <= max(
                    _BLOCK_ROWS, self._joint_values(pack)
                ):
                    pack.append(layout)
                    break
            else:
                packs.append([layout])
        packs += [[layout] for layout in self.layouts if layout.term.smooth]
        return [continuous, *packs] if continuous else packs

    def _block(self, pack: list[TermLayout], rows: Ints) -> Block:
        if len(pack[0].axes) == 1 and isinstance(axis := pack[0].axes[0], SmoothAxis):
            return Block(axis.coding.codes[rows], axis.coding.columns, pack[0].columns)
        codings = [self.sample.coding(v) for v in variables_of(layout.term for layout in pack)]
        codes, size = combine([(coding.codes[rows], coding.size) for coding in codings], len(rows))
        examples = rows[representatives(codes, size)]
        starts = np.cumsum([0, *(layout.width for layout in pack)])
        entries = [layout.entries(examples) for layout in pack]
        columns = np.hstack(
            [layout + start for (layout, _), start in zip(entries, starts, strict=False)]
        )
        values = np.hstack([layout for _, layout in entries])
        where = np.concatenate([layout.columns for layout in pack])
        if size * len(where) <= max(20_000, 4 * values.size):
            table = np.zeros((size, len(where)))
            table[np.arange(size)[:, None], columns] = values
            return Block(codes, table, where)
        pointers = np.arange(size + 1) * values.shape[1]
        shape = (size, len(where))
        table = sparse.csr_array((values.ravel(), columns.ravel(), pointers), shape)
        return Block(codes, table, where)

    def to_raw_units(self) -> sparse.csr_array:
        """The matrix that turns fitted coefficients into those of the covariates as given."""
        position = {
            frozenset(zip(term.variables, levels, strict=True)): column
            for column, (term, levels) in enumerate(self.names)
        }
        change = sparse.lil_array((self.width, self.width))
        for layout in self.layouts:
            for column, index in zip(layout.columns, np.ndindex(layout.shape), strict=True):
                pieces = [_expansion(axis, i) for axis, i in zip(layout.axes, index, strict=True)]
                for choice in itertools.product(*pieces):
                    name = frozenset(label for label, _ in choice if label)
                    change[position[name], column] = math.prod(factor for _, factor in choice)
        return change.tocsr()


def _expansion(axis: Axis, i: int) -> list[tuple[tuple[Variable, str] | None, float]]:
    """(x - shift) / scale, as a multiple of x and a multiple of 1."""
    label = (axis.variable, axis.labels[i])
    if not isinstance(axis, CovariateAxis):
        return [(label, 1.0)]
    constant = [(None, -axis.shift[i] / axis.scale[i])] if axis.centred else []
    return [(label, 1 / axis.scale[i]), *constant]
