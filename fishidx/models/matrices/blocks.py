"""A sparse design matrix as a sum of small tables that each row looks up.

Factors take few joint values, however many rows there are. So X'WX needs only the total weight
of each pair of table rows, and no product with one row per observation is ever formed.
"""

import itertools
from dataclasses import dataclass
from typing import Any

import numpy as np
from scipy import sparse

from fishidx.base.arrays import Floats, Ints, sum_by


@dataclass(frozen=True)
class Block:
    codes: Ints  # each observation's row in the table
    table: Any  # an array, or a sparse array
    columns: Ints  # of the whole matrix

    @property
    def size(self) -> int:
        return int(self.table.shape[0])


def dense(matrix: Any) -> Floats:
    return matrix.toarray() if sparse.issparse(matrix) else matrix


def cross_totals(rows: Ints, n_rows: int, columns: Ints, n_columns: int, weights: Floats) -> Any:
    """The total weight at each pair of codes; sparse where most pairs cannot occur."""
    if n_rows * n_columns > max(8 * len(weights), 100_000):
        return sparse.csr_array((weights, (rows, columns)), shape=(n_rows, n_columns))
    pairs = rows * n_columns
    pairs += columns
    return sum_by(pairs, weights, n_rows * n_columns).reshape(n_rows, n_columns)


@dataclass(frozen=True)
class BlockMatrix:
    blocks: list[Block]
    width: int

    def keep(self, columns: Ints) -> "BlockMatrix":
        if len(columns) == self.width:
            return self
        position = np.full(self.width, -1)
        position[columns] = np.arange(len(columns))
        blocks = []
        for block in self.blocks:
            if (own := np.flatnonzero(position[block.columns] >= 0)).size:
                blocks.append(Block(block.codes, block.table[:, own], position[block.columns[own]]))
        return BlockMatrix(blocks, len(columns))

    def times(self, beta: Floats) -> Floats:
        """X beta"""
        first, *rest = ((b.table @ beta[b.columns]).take(b.codes) for b in self.blocks)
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
        result = np.zeros((self.width, self.width))
        totals: dict[int, Floats] = {}
        for (i, a), (j, b) in itertools.combinations(enumerate(self.blocks), 2):
            pairs = cross_totals(a.codes, a.size, b.codes, b.size, weights)
            product = dense(a.table.T @ (pairs @ b.table))
            result[np.ix_(a.columns, b.columns)] = product
            result[np.ix_(b.columns, a.columns)] = product.T
            totals[i], totals[j] = pairs.sum(axis=1), pairs.sum(axis=0)
        for i, block in enumerate(self.blocks):
            total = totals[i] if totals else sum_by(block.codes, weights, block.size)
            own = block.table.T @ (block.table * total[:, None])
            result[np.ix_(block.columns, block.columns)] = dense(own)
        return result

    def totals_by(self, codes: Ints, size: int, weights: Floats) -> Floats:
        """Z' diag(weights) X, where Z marks each observation's group."""
        result = np.zeros((size, self.width))
        for block in self.blocks:
            pairs = cross_totals(codes, size, block.codes, block.size, weights)
            result[:, block.columns] = dense(pairs @ block.table)
        return result

    def quadratic_forms(self, middle: Floats) -> Floats:
        """x' middle x, for each row x."""
        n, step = len(self.blocks[0].codes), max(2_000_000 // self.width, 1)
        result = np.empty(n)
        for start in range(0, n, step):
            rows = np.zeros((min(step, n - start), self.width))
            for block in self.blocks:
                rows[:, block.columns] = dense(block.table[block.codes[start : start + step]])
            result[start : start + step] = np.einsum("ij,ij->i", rows @ middle, rows)
        return result
