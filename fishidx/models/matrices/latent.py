"""Z, the map from all latent coefficients to the linear predictors.

Each row has a few of the many coefficients of random effects and fields, which it looks up, and all
the coefficients of the smooths. A symmetric matrix such as Z'WZ is kept as a list of entries T, and
is T + T'. An entry may be listed more than once.
"""

import itertools
from collections.abc import Sequence
from dataclasses import dataclass
from typing import Any, NamedTuple

import numpy as np
from scipy import sparse

from fishidx.base.arrays import Floats, Ints, renumber, representatives, slices_of, sum_by
from fishidx.base.parallel import cached
from fishidx.models.matrices.blocks import BlockMatrix, Stack, dense


class Lookup(NamedTuple):
    """Each row takes one of a term's coefficients, times a weight. None is a weight of 1."""

    codes: Ints
    weight: Floats | None = None

    def weighted(self, values: Floats) -> Floats:
        return values if self.weight is None else values * self.weight

    def times(self, b: Floats) -> Floats:
        return self.weighted(b.take(self.codes, axis=0).T).T


class Sparse(NamedTuple):
    predictor: int
    at: slice  # the term's coefficients, among all
    lookup: Lookup

    @property
    def size(self) -> int:
        return self.at.stop - self.at.start


class Dense(NamedTuple):
    predictor: int
    at: Ints
    matrix: BlockMatrix


class Pattern(NamedTuple):
    """Where the entries of a symmetric matrix stand."""

    rows: Ints
    columns: Ints
    size: int

    def times(self, values: Floats, right: Floats) -> Floats:
        if right.ndim == 1:
            below = sum_by(self.rows, values * right[self.columns], self.size)
            return below + sum_by(self.columns, values * right[self.rows], self.size)
        half = sparse.csr_array((values, (self.rows, self.columns)), (self.size, self.size))
        return half @ right + half.T @ right


@dataclass(frozen=True)
class LatentMatrix:
    sparse: Sequence[Sparse]
    dense: Sequence[Dense]
    shape: tuple[int, int, int]  # the predictors, the rows and the coefficients

    def times(self, b: Floats) -> Floats:
        """Z b, with a row for each predictor."""
        total = np.zeros(self.shape[:2])
        for k, at, lookup in self.sparse:
            total[k] += lookup.times(b[at])
        for k, places, matrix in self.dense:
            total[k] += matrix.times(b[places])
        return total

    def transpose_times(self, values: Floats) -> Floats:
        total = np.zeros(self.shape[2])
        for column in self.sparse:
            weighted = column.lookup.weighted(values[column.predictor])
            total[column.at] += sum_by(column.lookup.codes, weighted, column.size)
        for k, at, matrix in self.dense:
            total[at] += matrix.transpose_times(values[k])
        return total

    def cross(self, fixed: Stack, weights: Floats) -> Floats:
        """Z'WX"""
        total = np.zeros((self.shape[2], fixed.width))
        for j, (matrix, columns) in enumerate(zip(fixed.matrices, fixed.slices, strict=True)):
            for column in self.sparse:
                total[column.at, columns] += _totals(column, matrix, weights[column.predictor, j])
            for k, at, smooths in self.dense:
                total[at, columns] += smooths.cross(matrix, weights[k, j])
        return total

    def right_times(self, k: int, right: Floats) -> Floats:
        """Predictor k's rows of Z, times a matrix."""
        total = np.zeros((self.shape[1], right.shape[1]))
        for _, at, lookup in (column for column in self.sparse if column.predictor == k):
            total += lookup.times(right[at])
        for _, places, matrix in (columns for columns in self.dense if columns.predictor == k):
            total += matrix.rows() @ right[places]
        return total

    def left_times(self, k: int, left: Any) -> Floats:
        """A matrix, which may be sparse, times predictor k's rows of Z."""
        n, total = self.shape[1], np.zeros((left.shape[0], self.shape[2]))
        for column in (column for column in self.sparse if column.predictor == k):
            entries = column.lookup.weighted(np.ones(n)), column.lookup.codes, np.arange(n + 1)
            total[:, column.at] += dense(left @ sparse.csr_array(entries, (n, column.size)))
        for _, at, matrix in (columns for columns in self.dense if columns.predictor == k):
            total[:, at] += matrix.left_times(left)
        return total

    def bilinear_forms(self, k: int, middle: Floats, other: BlockMatrix) -> Floats:
        """z' middle x, for each of predictor k's rows z and the other matrix's row x."""
        total = np.zeros(self.shape[1])
        for _, at, lookup in (column for column in self.sparse if column.predictor == k):
            total += lookup.weighted(other.paired_with(middle[at], lookup.codes))
        for _, places, matrix in (columns for columns in self.dense if columns.predictor == k):
            total += matrix.bilinear_forms(middle[places], other)
        return total

    def paired_with(self, k: int, table: Floats, codes: Ints) -> Floats:
        """Each of predictor k's rows, times the row of a table that its code names."""
        total = np.zeros(self.shape[1])
        for _, at, lookup in (column for column in self.sparse if column.predictor == k):
            total += lookup.weighted(table[:, at][codes, lookup.codes])
        for _, places, matrix in (columns for columns in self.dense if columns.predictor == k):
            total += matrix.paired_with(table[:, places], codes)
        return total

    @cached
    def _pairs(self) -> list["_Pair"]:
        pairs = itertools.combinations_with_replacement([*self.sparse, *self.dense], 2)
        return [_pair(first, second) for first, second in pairs]

    @cached
    def pattern(self) -> Pattern:
        """Of Z'WZ."""
        rows, columns = np.hstack([np.zeros((2, 0), np.intp), *(p.places() for p in self._pairs)])
        return Pattern(rows, columns, self.shape[2])

    def gram(self, weights: Floats) -> Floats:
        """The entries of Z'WZ."""
        return np.concatenate(
            [p.totals(weights[p.predictors]) * (0.5 if p.is_square else 1) for p in self._pairs]
        )

    def covariances(self, entries: Floats) -> Floats:
        """Those of each row's predictors, Z S Z', given the entries of S on the pattern."""
        total = np.zeros((self.shape[0], *self.shape[:2]))
        for pair, at in zip(self._pairs, slices_of([p.size for p in self._pairs]), strict=True):
            values = pair.forms(entries[at])
            total[pair.predictors] += values
            if not pair.is_square:
                total[pair.predictors[::-1]] += values
        return total


def _totals(column: Sparse, matrix: BlockMatrix, weights: Floats) -> Floats:
    return matrix.totals_by(column.lookup.codes, column.size, column.lookup.weighted(weights))


class _Pair:
    """The entries of Z'WZ between two sets of columns, of which the second is dense."""

    def __init__(self, first: Any, second: Any) -> None:
        self.first, self.second, self.is_square = first, second, first is second
        self.predictors = first.predictor, second.predictor
        self.rows = np.r_[first.at]
        self.size = len(self.rows) * len(np.r_[second.at])

    def places(self) -> Ints:
        return np.array(np.meshgrid(self.rows, self.second.at, indexing="ij")).reshape(2, -1)

    def totals(self, weights: Floats) -> Floats:
        first, matrix = self.first, self.second.matrix
        if isinstance(first, Sparse):
            return _totals(first, matrix, weights).ravel()
        block = matrix.gram(weights) if self.is_square else first.matrix.cross(matrix, weights)
        return block.ravel()

    def forms(self, entries: Floats) -> Floats:
        first, matrix, table = self.first, self.second.matrix, entries.reshape(len(self.rows), -1)
        if isinstance(first, Sparse):
            return first.lookup.weighted(matrix.paired_with(table, first.lookup.codes))
        if self.is_square:
            return matrix.quadratic_forms(table)
        return first.matrix.bilinear_forms(table, matrix)


class _SparsePair(_Pair):
    """Only the pairs of coefficients that some row has are entries."""

    def __init__(self, first: Sparse, second: Sparse) -> None:
        super().__init__(first, second)
        a, b = first.lookup, second.lookup
        weight = a.weight if b.weight is None else a.weighted(b.weight)
        if self.is_square:
            self.lookup, self.size = Lookup(a.codes, weight), first.size
            self._places = np.array([self.rows, self.rows])
            return
        keys = a.codes * second.size + b.codes
        if weight is not None:  # a row with no weight must not link two coefficients
            keys[weight == 0] = keys[np.argmax(weight != 0)]
        slots, self.size = renumber(keys, first.size * second.size)
        self.lookup = Lookup(slots, weight)
        pairs = np.divmod(keys[representatives(slots, self.size)], second.size)
        self._places = np.add(pairs, [[first.at.start], [second.at.start]])

    def places(self) -> Ints:
        return self._places

    def totals(self, weights: Floats) -> Floats:
        return sum_by(self.lookup.codes, self.lookup.weighted(weights), self.size)

    def forms(self, entries: Floats) -> Floats:
        return self.lookup.times(entries)


def _pair(first: Any, second: Any) -> _Pair:
    return (_SparsePair if isinstance(second, Sparse) else _Pair)(first, second)
