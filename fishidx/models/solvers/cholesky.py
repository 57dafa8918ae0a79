"""The Cholesky factorisation of a sparse matrix F, and chosen entries of its inverse.

The general route treats F as dense. Where some coefficients fall into blocks that touch at most
their neighbours, those are eliminated first, and only the rest, the border, is dense:

    F = | Y   B |      S = (C - B' Y^-1 B)^-1      F^-1 = | Y^-1 + G S G'   -G S |
        | B'  C |      G = Y^-1 B                         | -S G'            S   |
"""

from typing import Any, NamedTuple

import numpy as np
from scipy import linalg, sparse

from fishidx.base import limits
from fishidx.base.arrays import Floats, Ints, renumber, representatives, sum_by
from fishidx.base.errors import DataError
from fishidx.base.parallel import cached
from fishidx.models.matrices.blocks import dense
from fishidx.models.matrices.latent import Pattern
from fishidx.models.solvers.banded import BlockTridiagonal, inverse_from_cholesky
from fishidx.models.solvers.crossed import BlockDiagonal

SMALL_BLOCK = 40
_ROWS_AT_ONCE = 128


class _Entries(NamedTuple):
    """Those in Y, B or C: which they are, and their row and column there. Rows are in order."""

    which: Ints
    rows: Ints
    columns: Ints


class Solver:
    """For all matrices of one pattern.

    `blocks` has each coefficient's block, or -1 for the border. Within a block they are put in the
    order of `ranks`. If the pattern does not bear the blocks out, the matrix is taken as dense.
    """

    def __init__(self, pattern: Pattern, blocks: Ints, ranks: Floats) -> None:
        first, second = blocks[pattern.rows], blocks[pattern.columns]
        reach = np.abs(first - second)[(first >= 0) & (second >= 0)].max(initial=0)
        self._order(blocks if reach <= 1 else np.full(pattern.size, -1), ranks)
        is_crossed = reach == 0 and self.block_size <= SMALL_BLOCK
        self.inner_solver = BlockDiagonal if is_crossed or not self.n_inner else BlockTridiagonal
        if self.n_border > limits.CROSSED_LEVELS:
            raise DataError(
                f"Apart from the largest, the random terms have {self.n_border:,} levels, and the "
                f"limit is {limits.CROSSED_LEVELS:,}. Remove a term, or merge its levels."
            )
        self.slots, self.entries = self.locate(pattern)

    def _order(self, blocks: Ints, ranks: Floats) -> None:
        """Blocks are padded to one size, with coefficients that touch nothing."""
        order = np.lexsort([ranks, blocks])
        border, inner = np.split(order, [int(np.sum(blocks < 0))])
        sizes = np.bincount(blocks[inner])
        self.n_blocks, self.block_size = len(sizes), int(sizes.max(initial=1))
        self.n_inner, self.n_border = self.n_blocks * self.block_size, len(border)
        self.position = np.empty(len(blocks), np.intp)
        self.position[inner] = np.flatnonzero(np.arange(self.block_size) < sizes[:, None])
        self.position[border] = self.n_inner + np.arange(len(border))

    def locate(self, pattern: Pattern) -> tuple[Ints, list[_Entries]]:
        """Each entry's number among the upper triangle's distinct ones, and where those are."""
        first, second, n = self.position[pattern.rows], self.position[pattern.columns], self.n_inner
        size = n + self.n_border
        keys = np.minimum(first, second) * size + np.maximum(first, second)
        slots, count = renumber(keys, size**2)
        rows, columns = np.divmod(keys[representatives(slots, count)], size)
        entries = []
        for in_border in ((0, 0), (0, 1), (1, 1)):
            which = np.flatnonzero(((rows >= n) == in_border[0]) & ((columns >= n) == in_border[1]))
            entries.append(
                _Entries(which, rows[which] - n * in_border[0], columns[which] - n * in_border[1])
            )
        return slots, entries


class Cholesky:
    """Of T + T', where T has these values on the solver's pattern."""

    def __init__(self, solver: Solver, values: Floats) -> None:
        self.solver, (inner, cross, border) = solver, solver.entries
        values = sum_by(solver.slots, values, 0)
        self.inner = solver.inner_solver(
            solver.n_blocks, solver.block_size, inner.rows, inner.columns, values[inner.which]
        )
        self.log_determinant = self.inner.log_determinant
        if not solver.n_border:
            return
        self.cross = _matrix(cross, values, (solver.n_inner, solver.n_border))
        self.gain = self.inner.solve(self.cross)
        schur = dense(_matrix(border, values, (solver.n_border, solver.n_border)))
        schur += schur.T
        schur -= dense(self.cross.T @ self.gain)
        self.root = linalg.cholesky(schur.T, lower=True, overwrite_a=True, check_finite=False)
        self.log_determinant += 2 * np.log(self.root.diagonal()).sum()

    def solve(self, right: Floats) -> Floats:
        """F^-1 right, for a vector or a matrix."""
        solver, n = self.solver, self.solver.n_inner
        both = np.zeros((n + solver.n_border, *right.shape[1:]))
        both[solver.position] = right
        both[:n] = self.inner.solve(both[:n])
        if solver.n_border:
            reduced = both[n:] - self.cross.T @ both[:n]
            both[n:] = linalg.cho_solve((self.root, True), reduced, check_finite=False)
            both[:n] -= self.gain @ both[n:]
        return both[solver.position]

    @cached
    def inverse(self) -> Floats:
        """The entries of F^-1 on the solver's pattern."""
        return self._inverse_at(*self.solver.entries)[self.solver.slots]

    def inverse_at(self, pattern: Pattern) -> Floats:
        """Those on another pattern, which may link any coefficients but blocks far apart."""
        slots, entries = self.solver.locate(pattern)
        return self._inverse_at(*entries)[slots]

    def _inverse_at(self, inner: _Entries, cross: _Entries, border: _Entries) -> Floats:
        values = np.empty(len(inner.which) + len(cross.which) + len(border.which))
        values[inner.which] = self.inner.inverse_at(inner.rows, inner.columns)
        if not self.solver.n_border:
            return values
        of_border = inverse_from_cholesky(self.root)
        values[border.which] = of_border[border.rows, border.columns]
        for low in range(0, self.solver.n_inner, _ROWS_AT_ONCE):
            in_y, in_b = (_in_rows(entries, low) for entries in (inner, cross))
            if in_y.which.size or in_b.which.size:
                product = self.gain[low : low + _ROWS_AT_ONCE] @ of_border
                values[in_b.which] = -product[in_b.rows - low, in_b.columns]
                added = self.gain[low : in_y.columns.max(initial=low) + 1] @ product.T
                values[in_y.which] += added[in_y.columns - low, in_y.rows - low]
        return values


def _in_rows(entries: _Entries, low: int) -> _Entries:
    at = slice(*np.searchsorted(entries.rows, [low, low + _ROWS_AT_ONCE]))
    return _Entries(*(column[at] for column in entries))


def _matrix(entries: _Entries, values: Floats, shape: tuple[int, int]) -> Any:
    """Dense, unless it is both large and nearly empty."""
    if shape[0] * shape[1] > max(20 * len(entries.which), 100_000):
        starts = np.searchsorted(entries.rows, np.arange(shape[0] + 1))
        return sparse.csr_array((values[entries.which], entries.columns, starts), shape)
    matrix = np.zeros(shape)
    matrix[entries.rows, entries.columns] = values[entries.which]
    return matrix
