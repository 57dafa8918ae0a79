"""Many small independent blocks, such as each vessel's effects, factorised all at once."""

import math
from typing import Any

import numpy as np
from scipy import sparse

from fishidx.base.arrays import Floats, Ints


class BlockDiagonal:
    """The matrix is T + T', where T has these entries. An empty diagonal entry counts as 1."""

    def __init__(self, n: int, size: int, rows: Ints, columns: Ints, values: Floats) -> None:
        self.size, blocks = size, np.zeros((n, size, size))
        blocks.reshape(-1, size)[rows, columns % size] = values
        blocks += blocks.transpose(0, 2, 1)
        diagonal = np.einsum("gii->gi", blocks)
        diagonal[diagonal == 0] = 1
        self.log_determinant = 2 * np.log(np.einsum("gii->gi", np.linalg.cholesky(blocks))).sum()
        self.inverses = 1 / blocks if size == 1 else np.linalg.inv(blocks)

    def solve(self, right: Any) -> Any:
        n = len(self.inverses)
        if sparse.issparse(right):
            return sparse.bsr_array((self.inverses, np.arange(n), np.arange(n + 1))).tocsr() @ right
        columns = right.reshape(n, self.size, math.prod(right.shape[1:]))
        solved = self.inverses * columns if self.size == 1 else self.inverses @ columns
        return solved.reshape(right.shape)

    def inverse_at(self, rows: Ints, columns: Ints) -> Floats:
        values = self.inverses.reshape(-1, self.size)[rows, columns % self.size]
        return values * (rows // self.size == columns // self.size)
