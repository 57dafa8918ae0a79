"""The rows of Z that lie in one step of a chain."""

from collections.abc import Sequence
from dataclasses import dataclass, field
from typing import NamedTuple

import numpy as np
from scipy import sparse

from fishidx.base.arrays import Floats, Ints
from fishidx.models.latent.priors import Lookup
from fishidx.models.matrices.blocks import BlockMatrix


class Covariances(NamedTuple):
    """F^-1 within a step, by the border, and within the border; and the scales of both."""

    within: Floats
    by_border: Floats
    border: Floats
    scale: Floats
    border_scale: Floats


def join_maps(
    maps: Sequence[Lookup | BlockMatrix | Floats | None], slices: Sequence[slice], n: int = 0
) -> tuple[Lookup, Floats, Ints]:
    """The terms' maps side by side: the sparse ones, the dense ones, and the columns of those."""
    looked, dense, columns = [], [], [np.zeros(0, np.intp)]
    for own, at in zip(maps, slices, strict=True):
        if isinstance(own, Lookup):
            looked.append(Lookup(own.which + at.start, own.weight))
        elif own is not None:
            dense.append(own.rows() if isinstance(own, BlockMatrix) else own)
            columns.append(np.arange(at.start, at.stop))
    none = np.zeros((len(looked[0].which) if looked else len(dense[0]) if dense else n, 0))
    index = np.hstack([none.astype(np.intp), *(own.which for own in looked)])
    lookup = Lookup(index, np.hstack([none, *(own.weight for own in looked)]))
    return lookup, np.hstack([none, *dense]), np.concatenate(columns)


def as_sparse(lookup: Lookup, size: int) -> sparse.csr_array:
    n, each = lookup.which.shape
    starts = np.arange(n + 1) * each
    return sparse.csr_array((lookup.weight.ravel(), lookup.which.ravel(), starts), shape=(n, size))


@dataclass(frozen=True)
class Rows:
    step: Lookup
    border: Lookup
    dense: Floats  # further columns of the border
    dense_columns: Ints
    _sparse: list[sparse.csr_array] = field(default_factory=list, repr=False)

    def products(self, weights: Floats, m: int, width: int) -> list[sparse.csr_array]:
        """Z'WZ within the step, by the border, and within the border."""
        if not self._sparse:
            self._sparse.extend([as_sparse(self.step, m), as_sparse(self.border, width)])
            self._sparse.extend([own.T.tocsr() for own in self._sparse])
        step, border, *turned = self._sparse
        by_step, by_border = (
            sparse.csr_array((own.data * weights[own.indices], own.indices, own.indptr), own.shape)
            for own in turned
        )
        found = [by_step @ step, by_step @ border, by_border @ border]
        if self.dense.size:
            k = len(self.dense_columns)
            into = sparse.csr_array((np.ones(k), self.dense_columns, np.arange(k + 1)), (k, width))
            mixed = sparse.csr_array(by_border @ self.dense) @ into
            own = into.T @ sparse.csr_array(self.dense.T * weights @ self.dense) @ into
            found[1] = found[1] + sparse.csr_array(by_step @ self.dense) @ into
            found[2] = found[2] + mixed + mixed.T + own
        return found

    def variances(self, known: Covariances) -> Floats:
        """z' s F^-1 s z, for each row z."""
        border, dense = (
            _weighted(self.border, known.border_scale),
            self.dense * known.border_scale[self.dense_columns],
        )
        total = _between(border, known.border, border)
        by_dense = 2 * border.times(known.border[:, self.dense_columns])
        by_dense += dense @ known.border[np.ix_(self.dense_columns, self.dense_columns)]
        if len(known.scale):
            step = _weighted(self.step, known.scale)
            total += _between(step, known.within, step) + 2 * _between(
                step, known.by_border, border
            )
            by_dense += 2 * step.times(known.by_border[:, self.dense_columns])
        return total + np.einsum("ij,ij->i", by_dense, dense)


def _weighted(lookup: Lookup, scale: Floats) -> Lookup:
    return Lookup(lookup.which, lookup.weight * scale[lookup.which])


def _between(left: Lookup, matrix: Floats, right: Lookup) -> Floats:
    entries = matrix.take(left.which[:, :, None] * matrix.shape[1] + right.which[:, None])
    return np.einsum("ij,ij->i", np.einsum("ijk,ik->ij", entries, right.weight), left.weight)
