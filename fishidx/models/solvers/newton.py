"""Newton's method for a generalized linear model."""

from dataclasses import dataclass

import numpy as np
from scipy import linalg

from fishidx.base.arrays import Floats, Mask
from fishidx.base.errors import ModelError
from fishidx.models.families.family import Family
from fishidx.models.matrices.blocks import BlockMatrix
from fishidx.models.sample import Cells
from fishidx.models.solvers.minimize import is_positive_definite, solve_positive

_MAX_ITERATIONS = 200
_LONGEST_STEP = 10.0  # on the linear predictor


@dataclass(frozen=True)
class Solution:
    beta: Floats
    eta: Floats  # of each cell
    iterations: int
    # Under separation the likelihood has a limit and no maximum. These then give the direction
    # in which the coefficients run off, and the cells that go with them.
    direction: Floats | None = None
    separated: Mask | None = None


@dataclass(frozen=True)
class _Point:
    beta: Floats
    eta: Floats
    value: float
    score: Floats
    curvature: Floats


def fit_glm(
    matrix: BlockMatrix,
    cells: Cells,
    family: Family,
    start: Floats | None = None,
    firth: bool = False,
) -> Solution:
    """Maximise the likelihood at the family's present shape."""
    problem = _Problem(matrix, cells, family, firth)
    point = problem.at(problem.first_guess() if start is None else start)
    for iteration in range(1, _MAX_ITERATIONS + 1):
        gradient = matrix.transpose_times(point.score)
        step = solve_positive(matrix.gram(point.curvature), gradient)
        change = matrix.times(step)
        largest, gain = np.abs(change).max(), gradient @ step
        if largest < (1e-8 if firth else 1e-5):  # the step squares the error
            return Solution(point.beta + step, point.eta + change, iteration)
        if gain < 1e-9 + 1e-14 * abs(point.value) and largest > 0.01 and not firth:
            if (separated := problem.running_off(change)).any():
                return Solution(point.beta, point.eta, iteration, step, separated)
            return Solution(point.beta, point.eta, iteration)
        # Rows far out in a tail may move far, but not those that carry the information.
        reach = np.abs(change[np.abs(point.eta) < 20]).max(initial=1.0)
        point = problem.improve(point, step * min(1.0, _LONGEST_STEP / reach))
    raise ModelError(f"the fit did not converge in {_MAX_ITERATIONS} iterations")


def has_maximum(matrix: BlockMatrix, cells: Cells, family: Family, beta: Floats) -> bool:
    """Whether one Newton step from these coefficients proves that nothing separates.

    The scores that the step predicts are orthogonal to the design. If each cell at an end of the
    range keeps its sign, no direction moves them all outwards (Stiemke's lemma).
    """
    point = _Problem(matrix, cells, family, False).at(beta)
    if not is_positive_definite(gram := matrix.gram(point.curvature)):
        return False
    lost = point.curvature * matrix.times(solve_positive(gram, matrix.transpose_times(point.score)))
    at_end = (cells.response == family.floor) | (cells.response == family.ceiling)
    # With room for rounding, which far out in a tail is all that is left of a score.
    kept = (np.abs(lost) < 0.8 * np.abs(point.score)) & (np.abs(point.score) > 1e-6 * cells.weight)
    return bool((kept | ~at_end).all())


@dataclass(frozen=True)
class _Problem:
    matrix: BlockMatrix
    cells: Cells
    family: Family
    firth: bool

    def first_guess(self) -> Floats:
        """Weighted least squares on the link scale."""
        cells = self.cells
        eta = self.family.start(cells.response, cells.weight)
        weight = cells.weight * self.family.information(eta)
        totals = self.matrix.transpose_times(weight * (eta - cells.offset))
        return solve_positive(self.matrix.gram(weight), totals)

    def at(self, beta: Floats) -> _Point:
        weight = self.cells.weight
        eta = self.matrix.times(beta) + self.cells.offset
        kernel, score, curvature = self.family.derivatives(eta, self.cells.response)
        point = _Point(beta, eta, float(weight @ kernel), weight * score, weight * curvature)
        return self._penalised(point) if self.firth else point

    def _penalised(self, point: _Point) -> _Point:
        """Add half the log-determinant of the information (Firth 1993)."""
        information, weight = self.family.information, self.cells.weight
        gram = self.matrix.gram(weight * information(point.eta))
        try:
            factor = linalg.cho_factor(gram)
        except linalg.LinAlgError:
            return _Point(point.beta, point.eta, -np.inf, point.score, point.curvature)
        spread = weight * self.matrix.quadratic_forms(linalg.cho_solve(factor, np.eye(len(gram))))
        here, above, below = (information(point.eta + h) for h in (0, 1e-5, -1e-5))
        value = point.value + np.log(np.diag(factor[0])).sum()
        score = point.score + 0.5 * spread * (above - below) / 2e-5
        # The curvature of the equivalent fit to data with the leverages added as trials.
        return _Point(point.beta, point.eta, value, score, point.curvature + spread * here * here)

    def improve(self, point: _Point, step: Floats) -> _Point:
        """Halve the step until the likelihood does not fall, so that no cycle is possible."""
        for _ in range(60):
            trial = self.at(point.beta + step)
            if trial.value >= point.value - 1e-13 * (1 + abs(point.value)):
                return trial
            step = step / 2
        raise ModelError("the fit did not converge: no step improves the likelihood")

    def running_off(self, change: Floats) -> Mask:
        """The cells at the edge of the response's range that each step moves further out."""
        y, family = self.cells.response, self.family
        least = 1e-4 * np.abs(change).max()
        return ((y == family.floor) & (change < -least)) | (
            (y == family.ceiling) & (change > least)
        )
