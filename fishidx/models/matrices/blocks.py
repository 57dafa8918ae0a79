"""A sparse design matrix as a sum of small tables that each row looks up.

Factors take few joint values, however many rows there are. So X'WX needs only the total weight
of each pair of table rows, and no product with one row per observation is ever formed.
"""

import itertools
from collections.abc import Sequence
from dataclasses import dataclass
from functools import cached_property
from typing import Any

import numpy as np
from scipy import sparse

from fishidx.base.arrays import Floats, Ints, added, slices_of, sum_by


@dataclass(frozen=True)
class Block:
    codes: Ints  # each observation's row in the table
    table: Any  # an array, or a sparse array
    columns: Ints  # of the whole matrix

    def __post_init__(self) -> None:
        if self.size < 2**15:  # short codes save much memory, and sort far quicker
            object.__setattr__(self, "codes", self.codes.astype(np.int16, copy=False))

    @property
    def size(self) -> int:
        return int(self.table.shape[0])

    def is_whole(self, width: int) -> bool:
        """Whether it is a plain table of all the columns, in order."""
        return isinstance(self.table, np.ndarray) and np.array_equal(self.columns, np.arange(width))

    @cached_property
    def runs(self) -> tuple[Ints, Ints]:
        """The observations in the order of their codes, and where each code starts."""
        counts = np.bincount(self.codes, minlength=self.size)
        return np.argsort(self.codes, kind="stable"), np.r_[0, np.cumsum(counts)]

    def totals_with(self, codes: Ints, size: int, weights: Floats) -> Any:
        """The total weight at each pair of a row of the table and another code."""
        if not _is_sparse(self.size, size, len(weights)):
            return cross_totals(self.codes, self.size, codes, size, weights)
        order, starts = self.runs  # a pair may then stand several times, which products allow
        return sparse.csr_array((weights[order], codes[order], starts), shape=(self.size, size))


def dense(matrix: Any) -> Floats:
    return matrix.toarray() if sparse.issparse(matrix) else matrix


def _is_sparse(n_rows: int, n_columns: int, n: int) -> bool:
    return n_rows * n_columns > max(8 * n, 100_000)


def cross_totals(rows: Ints, n_rows: int, columns: Ints, n_columns: int, weights: Floats) -> Any:
    """The total weight at each pair of codes; sparse where most pairs cannot occur."""
    if _is_sparse(n_rows, n_columns, len(weights)):
        return sparse.csr_array((weights, (rows, columns)), shape=(n_rows, n_columns))
    pairs = np.multiply(rows, n_columns, dtype=np.intp)
    pairs += columns
    return sum_by(pairs, weights, n_rows * n_columns).reshape(n_rows, n_columns)


@dataclass(frozen=True)
class BlockMatrix:
    blocks: list[Block]
    width: int

    @classmethod
    def of(cls, table: Any, codes: Ints | None = None) -> "BlockMatrix":
        """One table, with a row for each observation unless there are `codes`."""
        rows, width = table.shape
        codes = np.arange(rows) if codes is None else codes
        return cls([Block(codes, table, np.arange(width))], width)

    def keep(self, columns: Ints) -> "BlockMatrix":
        if len(columns) == self.width:
            return self
        position = np.full(self.width, -1)
        position[columns] = np.arange(len(columns))
        blocks = []
        for block in self.blocks:
            if (kept := np.flatnonzero(position[block.columns] >= 0)).size:
                table = block.table[:, kept]
                table = table if sparse.issparse(table) else np.ascontiguousarray(table)
                blocks.append(Block(block.codes, table, position[block.columns[kept]]))
        return BlockMatrix(blocks, len(columns))

    def times(self, beta: Floats) -> Floats:
        """X beta"""
        first, *rest = [(b.table @ beta[b.columns]).take(b.codes) for b in self.blocks] or [0.0]
        for more in rest:
            first += more
        return first

    def transpose_times(self, values: Floats) -> Floats:
        """X' values"""
        result = np.zeros(self.width)
        for block in self.blocks:
            result[block.columns] = block.table.T @ sum_by(block.codes, values, block.size)
        return result

    def gram(self, weights: Floats) -> Floats:
        """X' diag(weights) X"""
        if len(self.blocks) == 1 and (only := self.blocks[0]).is_whole(self.width):
            return _weighted_gram(only.table, sum_by(only.codes, weights, only.size))
        result = np.zeros((self.width, self.width))
        totals: dict[int, Floats] = {}
        for (i, a), (j, b) in itertools.combinations(enumerate(self.blocks), 2):
            if len(a.columns) < len(b.columns):  # the sparse product is with the narrower table
                (i, a), (j, b) = (j, b), (i, a)
            pairs = a.totals_with(b.codes, b.size, weights)
            product = dense(a.table.T @ (pairs @ b.table))
            result[np.ix_(a.columns, b.columns)] = product
            result[np.ix_(b.columns, a.columns)] = product.T
            totals[i], totals[j] = pairs.sum(axis=1), pairs.sum(axis=0)
        for i, block in enumerate(self.blocks):
            total = totals[i] if totals else sum_by(block.codes, weights, block.size)
            diagonal = block.table.T @ (block.table * total[:, None])
            result[np.ix_(block.columns, block.columns)] = dense(diagonal)
        return result

    def totals_by(self, codes: Ints, size: int, weights: Floats) -> Floats:
        """Z' diag(weights) X, where Z marks each observation's group."""
        result = np.zeros((size, self.width))
        for block in self.blocks:
            totals = block.totals_with(codes, size, weights)
            result[:, block.columns] = dense(totals.T @ block.table)
        return result

    def cross(self, other: "BlockMatrix", weights: Floats) -> Floats:
        """X' diag(weights) Y"""
        result = np.zeros((self.width, other.width))
        for a, b in itertools.product(self.blocks, other.blocks):
            pairs = a.totals_with(b.codes, b.size, weights)
            result[np.ix_(a.columns, b.columns)] = dense(a.table.T @ (pairs @ b.table))
        return result

    def left_times(self, left: Any) -> Floats:
        """A matrix, which may be sparse, times X."""
        result = np.zeros((left.shape[0], self.width))
        for block in self.blocks:
            n = len(block.codes)
            picks = sparse.csr_array((np.ones(n), block.codes, np.arange(n + 1)), (n, block.size))
            result[:, block.columns] = dense(left @ picks @ block.table)
        return result

    def rows(self, which: Ints | slice = slice(None)) -> Floats:
        result = np.zeros((len(self.blocks[0].codes[which]), self.width))
        for block in self.blocks:
            result[:, block.columns] = dense(block.table[block.codes[which]])
        return result

    def quadratic_forms(self, middle: Floats) -> Floats:
        """x' middle x, for each row x."""
        result = np.zeros(len(self.blocks[0].codes))
        for a in self.blocks:
            rows = np.arange(a.size)
            within = a.table @ middle[np.ix_(a.columns, a.columns)]
            result += paired_rows(within, rows, a.table, rows)[a.codes]
        for a, b in itertools.combinations(sorted(self.blocks, key=lambda b: -len(b.columns)), 2):
            left = a.table @ middle[np.ix_(a.columns, b.columns)]
            result += 2 * paired_rows(left, a.codes, b.table, b.codes)
        return result

    def bilinear_forms(self, middle: Floats, other: "BlockMatrix") -> Floats:
        """x' middle y, for each row x and the other matrix's row y."""
        return added(
            other.paired_with(block.table @ middle[block.columns], block.codes)
            for block in self.blocks
        )

    def paired_with(self, table: Floats, codes: Ints) -> Floats:
        """Each row's product with the row of a table that its code names."""
        products = (paired_rows(table[:, b.columns], codes, b.table, b.codes) for b in self.blocks)
        return added(products) if self.blocks else np.zeros(len(codes))


def _weighted_gram(table: Floats, weights: Floats) -> Floats:
    if not weights.min(initial=0) >= 0:
        return table.T @ (table * weights[:, None])
    half = table * np.sqrt(weights)[:, None]
    return half.T @ half  # of which BLAS computes one triangle


def paired_rows(left: Floats, of_left: Ints, right: Any, of_right: Ints) -> Floats:
    """The product of one row of each table, for each observation."""
    if not _is_sparse(len(left), right.shape[0], len(of_left)):
        return (right @ left.T)[of_right, of_left]
    left = np.ascontiguousarray(left)  # or each `take` would copy all of it
    step, result = max(50_000 // left.shape[1], 1), np.empty(len(of_left))
    for at in (slice(start, start + step) for start in range(0, len(of_left), step)):
        picked = (
            dense(right[of_right[at]]) if sparse.issparse(right) else right.take(of_right[at], 0)
        )
        result[at] = np.einsum("ij,ij->i", left.take(of_left[at], 0), picked)
    return result


class Stack:
    """The design matrices of several linear predictors, with their coefficients end to end."""

    def __init__(self, matrices: Sequence[BlockMatrix]) -> None:
        self.matrices, self.slices = matrices, slices_of([matrix.width for matrix in matrices])
        self.width = sum(matrix.width for matrix in matrices)

    def times(self, beta: Floats) -> list[Floats]:
        return [
            matrix.times(beta[at]) for matrix, at in zip(self.matrices, self.slices, strict=True)
        ]

    def transpose_times(self, values: Sequence[Floats] | Floats) -> Floats:
        pairs = zip(self.matrices, values, strict=True)
        return np.concatenate([matrix.transpose_times(column) for matrix, column in pairs])

    def gram(self, weights: Floats) -> Floats:
        """X'WX, where weights[k, j] has each row's weight between predictors k and j."""
        result = np.empty((self.width, self.width))
        for k, (matrix, at) in enumerate(zip(self.matrices, self.slices, strict=True)):
            result[at, at] = matrix.gram(weights[k, k])
            for j, earlier in enumerate(self.slices[:k]):
                result[earlier, at] = self.matrices[j].cross(matrix, weights[j, k])
                result[at, earlier] = result[earlier, at].T
        return result
