"""Dense matrices of which only a band about the diagonal is filled, or is wanted."""

import itertools

import numpy as np
from scipy import linalg

from fishidx.base.arrays import Floats

_STRIP = 48  # the fewest rows that are worth a call of their own


def invert(matrix: Floats, band: int) -> tuple[Floats, float]:
    """The inverse and the log-determinant of a positive definite matrix, which is overwritten.

    In strips as wide as the band it is block-tridiagonal, so the work is size^2 times the band.
    """
    n = len(matrix) // max(band, _STRIP)
    if n < 3:
        return _invert_whole(matrix)
    strips = [slice(*own) for own in itertools.pairwise(np.arange(n + 1) * len(matrix) // n)]
    gains, log_determinant = [], 0.0
    for own, later in itertools.zip_longest(strips, strips[1:]):
        matrix[own, own], share = _invert_whole(matrix[own, own].copy())
        log_determinant += share
        if later:
            gains.append(-matrix[own, own] @ matrix[own, later])
            matrix[later, later] += matrix[later, own] @ gains[-1]
    for (own, later), gain in reversed([*zip(itertools.pairwise(strips), gains, strict=True)]):
        beyond = gain @ matrix[later, later.start :]
        matrix[own, later.start :], matrix[later.start :, own] = beyond, beyond.T
        matrix[own, own] += gain @ matrix[later, own]
    return matrix, log_determinant


def _invert_whole(matrix: Floats) -> tuple[Floats, float]:
    if not matrix.size:
        return matrix, 0.0
    lower, failed = linalg.lapack.dpotrf(matrix.T, lower=True, overwrite_a=True)
    if failed:
        raise np.linalg.LinAlgError("not positive definite")
    log_determinant = 2 * float(np.log(lower.diagonal()).sum())
    lower = linalg.lapack.dpotri(lower, lower=True, overwrite_c=True)[0]
    inverse = np.add(lower, lower.T, order="C")
    np.fill_diagonal(inverse, lower.diagonal())
    return inverse, log_determinant


def take_in_band(matrix: Floats, left: Floats, right: Floats, band: int) -> Floats:
    """Take left right' from the matrix, at least within the band."""
    for low in range(0, len(matrix), _STRIP):
        rows, columns = slice(low, low + _STRIP), slice(max(low - band, 0), low + _STRIP + band)
        matrix[rows, columns] -= left[rows] @ right[columns].T
    return matrix


def take_symmetric(matrix: Floats, left: Floats, right: Floats, band: int) -> Floats:
    """The same in half the work, where the result is symmetric."""
    for low in range(0, len(matrix), _STRIP):
        rows, columns = slice(low, low + _STRIP), slice(low, low + _STRIP + band)
        matrix[rows, columns] -= left[rows] @ right[columns].T
        matrix[columns, rows] = matrix[rows, columns].T
    return matrix
