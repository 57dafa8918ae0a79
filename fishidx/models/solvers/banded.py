"""A few large blocks, such as each year's field, of which each touches at most the next.

This is the block-tridiagonal Cholesky factorisation. Its time and memory grow in proportion to the
number of blocks. With L(t) the link from block t to the next, and Y(t) the block itself,

    D(t) = (Y(t) - L(t-1)' D(t-1) L(t-1))^-1

and the inverse follows backwards (Takahashi, Fagan and Chin 1973). With K = D(t) L(t), it is
-K V(t+1) between the two blocks, and V(t) = D(t) + K V(t+1) K' within the first.
"""

import itertools
from collections.abc import Iterator
from typing import Any

import numpy as np
from scipy import linalg, sparse

from fishidx.base.arrays import Floats, Ints

_STRIP = 48  # the fewest rows that are worth a call of their own


class BlockTridiagonal:
    """The matrix is T + T', where T has these entries. An empty diagonal entry counts as 1."""

    def __init__(self, n: int, size: int, rows: Ints, columns: Ints, values: Floats) -> None:
        self.n, self.size, self.log_determinant = n, size, 0.0
        self.inverses: list[Floats] = []
        self.links: list[Any] = []
        for _, which, row, column in self._by_block(rows, columns, range(n)):
            within, block = column < size, np.zeros((size, size))
            block[row[within], column[within]] = values[which][within]
            block[column[within], row[within]] += values[which][within]
            np.fill_diagonal(block, np.where(block.diagonal() == 0, 1, block.diagonal()))
            band = int((column - row)[within].max(initial=0))
            if self.links and (link := self.links[-1]).nnz:
                block -= link.T @ (link.T @ self.inverses[-1]).T
                band = size
            inverse, log_determinant = invert(block, band)
            self.log_determinant += log_determinant
            self.inverses.append(inverse)
            places = row[~within], column[~within] - size
            self.links.append(sparse.csr_array((values[which][~within], places), (size, size)))

    def _by_block(
        self, rows: Ints, columns: Ints, blocks: range
    ) -> Iterator[tuple[int, slice, Ints, Ints]]:
        """The entries in each block's rows, counted from its first row."""
        for t in blocks:
            which = slice(*np.searchsorted(rows, [t * self.size, (t + 1) * self.size]))
            yield t, which, rows[which] - t * self.size, columns[which] - t * self.size

    def solve(self, right: Any) -> Floats:
        """Forwards and then backwards. The right side may be sparse."""
        solved = np.empty((self.n, self.size, *right.shape[1:]))
        for t, inverse in enumerate(self.inverses):
            piece = right[t * self.size : (t + 1) * self.size]
            if t and self.links[t - 1].nnz:
                piece = piece - self.links[t - 1].T @ solved[t - 1]
            solved[t] = (piece.T @ inverse).T
        for t in reversed(range(self.n)):
            if self.links[t].nnz:
                solved[t] -= self.inverses[t] @ (self.links[t] @ solved[t + 1])
        return solved.reshape(right.shape)

    def inverse_at(self, rows: Ints, columns: Ints) -> Floats:
        values, within = np.zeros(len(rows)), np.zeros(0)
        sought = range(self.n - 1, rows.min(initial=self.n * self.size) // self.size - 1, -1)
        for t, which, row, column in self._by_block(rows, columns, sought):
            inside, later, within = column < self.size, within, self.inverses[t]
            if self.links[t].nnz:
                gain = (self.links[t].T @ within).T
                between = -gain @ later
                within = within - between @ gain.T
                values[which][~inside] = between[row[~inside], column[~inside] - self.size]
            values[which][inside] = within[row[inside], column[inside]]
        return values


def invert(matrix: Floats, band: int) -> tuple[Floats, float]:
    """The inverse and the log-determinant of a positive definite matrix, which is overwritten.

    In strips as wide as its band it is block-tridiagonal too, so the work is size^2 times the band.
    """
    n = len(matrix) // max(band, _STRIP)
    if n < 3:
        root = linalg.cholesky(matrix.T, lower=True, overwrite_a=True, check_finite=False)
        return inverse_from_cholesky(root), 2 * float(np.log(root.diagonal()).sum())
    strips = [slice(*ends) for ends in itertools.pairwise(np.arange(n + 1) * len(matrix) // n)]
    gains, log_determinant = [], 0.0
    for strip, later in itertools.zip_longest(strips, strips[1:]):
        matrix[strip, strip], share = invert(matrix[strip, strip].copy(), len(matrix))
        log_determinant += share
        if later:
            gains.append(-matrix[strip, strip] @ matrix[strip, later])
            matrix[later, later] += matrix[later, strip] @ gains[-1]
    for (strip, later), gain in reversed([*zip(itertools.pairwise(strips), gains, strict=True)]):
        beyond = gain @ matrix[later, later.start :]
        matrix[strip, later.start :], matrix[later.start :, strip] = beyond, beyond.T
        matrix[strip, strip] += gain @ matrix[later, strip]
    return matrix, log_determinant


def inverse_from_cholesky(lower: Floats) -> Floats:
    if not lower.size:
        return lower
    half = linalg.lapack.dpotri(lower, lower=True)[0]
    inverse = np.add(half, half.T, order="C")
    np.fill_diagonal(inverse, half.diagonal())
    return inverse
