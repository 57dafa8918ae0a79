"""The fixed effects alone, at given shapes, by iteratively reweighted least squares (IRLS)."""

from dataclasses import dataclass
from typing import NamedTuple

import numpy as np
from scipy import linalg

from fishidx.base.arrays import Floats, Mask
from fishidx.base.errors import ModelError
from fishidx.models.differences import Eta
from fishidx.models.families.family import Family
from fishidx.models.matrices.blocks import Stack
from fishidx.models.solvers.positive import is_positive_definite, solve_positive

_MAX_ITERATIONS = 200
_LONGEST_STEP = 10.0  # on the linear predictor


class Solution(NamedTuple):
    beta: Floats
    iterations: int
    # Under separation the likelihood has a limit and no maximum. These are then the coefficients
    # that run off, and the rows that go with them.
    diverging: Mask | None = None
    separated: Mask | None = None


class _Point(NamedTuple):
    beta: Floats
    eta: Eta
    value: float
    score: Floats
    curvature: Floats


@dataclass(frozen=True)
class Glm:
    matrix: Stack
    family: Family
    y: Floats
    weight: Floats
    offsets: Eta  # for the shapes, their whole values
    firth: bool = False

    def solve(self, start: Floats | None = None) -> Solution:
        point = self._at(self._least_squares() if start is None else start)
        for iteration in range(1, _MAX_ITERATIONS + 1):
            gradient = self.matrix.transpose_times(point.score)
            step = solve_positive(self.matrix.gram(point.curvature), gradient)
            change = np.array(self.matrix.times(step))
            largest, gain = np.abs(change).max(), gradient @ step
            if largest < (1e-8 if self.firth else 1e-5):  # the step squares the error
                return Solution(point.beta + step, iteration)
            if gain < 1e-9 + 1e-14 * abs(point.value) and largest > 0.01 and not self.firth:
                if not (separated := self._running_off(change)).any():
                    return Solution(point.beta, iteration)
                diverging = np.abs(step) > 1e-3 * np.abs(step).max()
                return Solution(point.beta, iteration, diverging, separated)
            # Rows far out in a tail may move far, but not those that carry the information.
            reach = np.abs(change[np.abs(point.eta[: len(change)]) < 20]).max(initial=1.0)
            point = self._improve(point, step * min(1.0, _LONGEST_STEP / reach))
        raise ModelError(f"the fit did not converge in {_MAX_ITERATIONS} iterations")

    def has_maximum(self, beta: Floats) -> bool:
        """Whether one Newton step from these coefficients proves that nothing separates.

        The scores that the step predicts are orthogonal to the design. If each row at an end of the
        range keeps its sign, no direction moves them all outwards (Stiemke's lemma).
        """
        point = self._at(beta)
        if len(point.score) > 1 or not is_positive_definite(
            gram := self.matrix.gram(point.curvature)
        ):
            return False
        step = solve_positive(gram, self.matrix.transpose_times(point.score))
        lost, score = np.abs(point.curvature[0] * self.matrix.times(step)), np.abs(point.score)
        at_end = (self.y == self.family.floor) | (self.y == self.family.ceiling)
        # With room for rounding, which far out in a tail is all that is left of a score.
        return bool((((lost < 0.8 * score) & (score > 1e-6 * self.weight)) | ~at_end).all())

    def eta(self, beta: Floats) -> Eta:
        predictors = self.matrix.times(beta)
        pairs = zip(predictors, self.offsets, strict=False)
        return [*(values + offset for values, offset in pairs), *self.offsets[len(predictors) :]]

    def _least_squares(self) -> Floats:
        """Of the family's first guess on the link scale, one predictor at a time."""
        first = np.atleast_2d(self.family.start(self.y, self.weight))
        k, beta = len(first), []
        information = self.family.information(self.y, [*first, *self.offsets[k:]])
        for j, matrix in enumerate(self.matrix.matrices):
            weight = self.weight * information.reshape(k, k, -1)[j, j]
            totals = matrix.transpose_times(weight * (first[j] - self.offsets[j]))
            beta.append(solve_positive(matrix.gram(weight), totals))
        return np.concatenate(beta)

    def _at(self, beta: Floats) -> _Point:
        eta, k = self.eta(beta), self.family.n_predictors
        kernel, score, curvature = self.family.derivatives(self.y, eta)
        score = self.weight * score.reshape(k, -1)
        curvature = self.weight * curvature.reshape(k, k, -1)
        point = _Point(beta, eta, float(self.weight @ kernel), score, curvature)
        return self._penalised(point) if self.firth else point

    def _penalised(self, point: _Point) -> _Point:
        """Add half the log-determinant of the information (Firth 1993)."""
        here, above, below = (
            self.family.information(self.y, [point.eta[0] + h]) for h in (0, 1e-5, -1e-5)
        )
        (matrix,) = self.matrix.matrices
        try:
            root = linalg.cho_factor(matrix.gram(self.weight * here))
        except linalg.LinAlgError:
            return point._replace(value=-np.inf)
        covariance = linalg.cho_solve(root, np.eye(matrix.width))
        variances = self.weight * matrix.quadratic_forms(covariance)
        return point._replace(
            value=point.value + np.log(np.diag(root[0])).sum(),
            score=point.score + 0.5 * variances * (above - below) / 2e-5,
            # That of the equivalent fit to data with the leverages added as trials.
            curvature=point.curvature + variances * here * here,
        )

    def _improve(self, point: _Point, step: Floats) -> _Point:
        """Halve the step until the likelihood does not fall, so that no cycle is possible."""
        for _ in range(60):
            trial = self._at(point.beta + step)
            if trial.value >= point.value - 1e-13 * (1 + abs(point.value)):
                return trial
            step = step / 2
        raise ModelError("the fit did not converge: no step improves the likelihood")

    def _running_off(self, change: Floats) -> Mask:
        """The rows at an end of the response's range that each step moves further out."""
        least = 1e-4 * np.abs(change).max()
        down, up = self.y == self.family.floor, self.y == self.family.ceiling
        return ((down & (change < -least)) | (up & (change > least))).any(axis=0)
