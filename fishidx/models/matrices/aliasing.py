"""Columns that repeat earlier ones, and what can be estimated all the same."""

from dataclasses import dataclass

import numpy as np
from scipy import linalg

from fishidx.base.arrays import Floats, Ints, Mask

_TOLERANCE = 1e-10  # the share of a column's sum of squares that must be its own


@dataclass(frozen=True)
class Aliasing:
    kept: Ints
    dropped: Ints
    null: Floats  # for each dropped column, a change of coefficients that changes no fitted value

    def estimable(self, rows: Floats) -> Mask:
        """Which linear functions of the coefficients do not depend on the columns dropped."""
        return ~self.offending(rows).any(axis=1)

    def among(self, columns: Ints, width: int) -> "Aliasing":
        """As part of a wider matrix, whose other columns are all kept."""
        if len(columns) == width:
            return self
        null = np.zeros((width, len(self.dropped)))
        null[columns] = self.null
        dropped = columns[self.dropped]
        return Aliasing(np.delete(np.arange(width), dropped), dropped, null)

    def offending(self, rows: Floats) -> Mask:
        return np.abs(rows @ self.null) > 1e-6


def find_aliasing(gram: Floats) -> Aliasing:
    """Later columns give way to earlier ones, as in R and SAS."""
    norms = np.sqrt(np.diag(gram))
    norms = np.where(norms > 0, norms, 1.0)
    unit = gram / np.outer(norms, norms)
    kept = _independent(unit)
    dropped = np.delete(np.arange(len(gram)), kept)
    null = np.zeros((len(gram), len(dropped)))
    if dropped.size:
        factor = linalg.cho_factor(unit[np.ix_(kept, kept)])
        null[kept] = -linalg.cho_solve(factor, unit[np.ix_(kept, dropped)])
        null[dropped, np.arange(len(dropped))] = 1
        null /= norms[:, None]
        null /= np.abs(null).max(axis=0)
    return Aliasing(kept, dropped, null)


def _independent(unit: Floats) -> Ints:
    """A Cholesky factorisation that passes over each column whose pivot has vanished."""
    whole, failed = linalg.lapack.dpotrf(unit)
    if not failed and np.diag(whole).min() ** 2 > _TOLERANCE:
        return np.arange(len(unit))
    kept: list[int] = []
    rows = np.zeros_like(unit)
    for j in range(len(unit)):
        done = rows[: len(kept)]
        rest = unit[j, j:] - done[:, j] @ done[:, j:]
        if rest[0] > _TOLERANCE:
            rows[len(kept), j:] = rest / np.sqrt(rest[0])
            kept.append(j)
    return np.array(kept, dtype=np.intp)
