"""Small dense matrices that should be positive definite, such as the Hessian of the parameters."""

import numpy as np
from scipy import linalg

from fishidx.base.arrays import Floats
from fishidx.base.errors import ModelError


def _unit_diagonal(matrix: Floats) -> tuple[Floats, Floats]:
    scale = np.sqrt(np.abs(np.diag(matrix))) + (np.diag(matrix) == 0)
    return matrix / np.outer(scale, scale), scale


def is_positive_definite(matrix: Floats) -> bool:
    root, failed = linalg.lapack.dpotrf(_unit_diagonal(matrix)[0])
    return not failed and bool((np.diag(root) > 1e-7).all())


def made_positive(matrix: Floats) -> Floats:
    """The matrix with each curvature made positive, so that its Newton step goes downhill."""
    if is_positive_definite(matrix):
        return matrix
    if not np.isfinite(matrix).all():
        raise ModelError("the fit did not converge: the likelihood overflowed")
    unit, scale = _unit_diagonal(matrix)
    values, vectors = linalg.eigh(unit)
    return (vectors * np.maximum(np.abs(values), 1e-12)) @ vectors.T * np.outer(scale, scale)


def solve_positive(matrix: Floats, vector: Floats) -> Floats:
    if not len(vector):
        return vector
    unit, scale = _unit_diagonal(matrix)
    _, solution, failed = linalg.lapack.dposv(unit, vector / scale)
    if failed:
        solution = np.linalg.solve(made_positive(unit), vector / scale)
    return solution / scale


def invert_positive(matrix: Floats) -> Floats:
    if not matrix.size:
        return matrix
    if not is_positive_definite(matrix):
        raise ModelError("the Hessian is singular, so the estimates have no standard errors")
    unit, scale = _unit_diagonal(matrix)
    return linalg.cho_solve(linalg.cho_factor(unit), np.eye(len(unit))) / np.outer(scale, scale)
