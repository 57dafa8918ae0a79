"""A fit's parameters at new rows, with its latent terms and its errors."""

from collections.abc import Mapping
from typing import Any

import numpy as np
import pandas as pd

from fishidx.base.arrays import Floats, Mask, added
from fishidx.base.parallel import cached
from fishidx.models.covariance import Gradients, NewLevel
from fishidx.models.families.family import Exposure
from fishidx.models.fit import Fit, FittedPredictor
from fishidx.models.likelihood import latent_matrix
from fishidx.models.matrices.blocks import BlockMatrix, dense
from fishidx.models.matrices.latent import LatentMatrix
from fishidx.models.terms.term import Unsampled


class NewRows:
    """`designs` has each predictor's rows of its design. A latent term that `rows` does not give
    the columns for stands at zero. `eta` has no offsets."""

    def __init__(self, fit: Fit, designs: Mapping[int, Floats], rows: pd.DataFrame) -> None:
        self.fit, self.designs, self.rows, likelihood = fit, designs, rows, fit.likelihood
        shape = fit.family.n_predictors, len(rows), len(fit.b)
        self.matrix = LatentMatrix([], [], shape)
        if likelihood.latent:
            lookups = [term.design(rows) for _, term in likelihood.terms]
            matrices = {k: BlockMatrix.of(design) for k, design in designs.items()}
            self.matrix = latent_matrix(likelihood.latent.terms, lookups, matrices, shape)
        self.eta: list[Any] = [
            designs[k][:, likelihood.columns[k]] @ fit.x[likelihood.place_of(k)]
            if k in designs
            else fit.constant(k)
            for k in range(len(likelihood.offsets))
        ]
        for k, values in enumerate(self.matrix.times(fit.b) if likelihood.latent else ()):
            self.eta[k] = self.eta[k] + values

    def at(self, exposure: Exposure) -> list[Any]:
        """`eta` with the offsets of this exposure."""
        offsets = self.fit.family.offsets(exposure)
        return [eta + offset for eta, offset in zip(self.eta, offsets, strict=True)]

    @cached
    def unsampled(self) -> list[tuple[int, NewLevel, Unsampled]]:
        """A level that no row of the fit has stands at zero, with its term's whole variance."""
        return [
            (k, NewLevel((id(fitted.term), new.level)), new)
            for k, predictor in self.fit.predictors.items()
            for fitted in predictor.terms
            for new in fitted.term.unsampled(self.rows, fitted.theta)
        ]

    @property
    def has_new_level(self) -> Mask:
        new = np.zeros(len(self.rows), dtype=bool)
        for _, _, level in self.unsampled:
            new[level.rows] = True
        return new

    def _by_x(self, k: int, weights: Any) -> Floats:
        """The partial derivatives in x of weighted sums of parameter k, a row for each sum."""
        likelihood = self.fit.likelihood
        by_x = np.zeros((weights.shape[0], len(self.fit.x)))
        if k in self.designs:
            by_x[:, likelihood.place_of(k)] = (weights @ self.designs[k])[:, likelihood.columns[k]]
        elif k in likelihood.estimated:
            by_x[:, likelihood.place_of(k).start] = weights.sum(axis=1)
        return by_x

    def gradients(self, weights: Mapping[int, Any]) -> Gradients:
        """Of sums over the rows. Each of the family's parameters has a matrix of sums by rows."""
        by_x = added(self._by_x(k, matrix) for k, matrix in weights.items())
        by_b = np.zeros((len(by_x), len(self.fit.b)))
        for k in range(self.fit.family.n_predictors if by_b.size else 0):
            by_b += self.matrix.left_times(k, weights[k])
        total = self.fit.errors.gradients(by_x, by_b)
        for k, source, level in self.unsampled:
            total += Gradients({source: dense(weights[k][:, level.rows] @ level.loadings)})
        return total

    def by_parameters(self, k: int) -> Floats:
        """The whole derivatives of each row's parameter k in the estimated parameters."""
        errors, likelihood = self.fit.errors, self.fit.likelihood
        by_x = np.zeros((len(self.rows), len(self.fit.x)))
        if k in likelihood.estimated:
            is_constant = k not in self.designs
            by_x[:, likelihood.place_of(k)] = (
                1 if is_constant else self.designs[k][:, likelihood.columns[k]]
            )
        return errors.by_parameters(by_x, self.matrix.right_times(k, errors.follow))

    @cached
    def conditional_covariances(self) -> Floats:
        """Of each row's predictors, given the parameters."""
        errors, pattern = self.fit.errors, self.matrix.pattern
        if errors.modes is None:
            return self.matrix.covariances(np.zeros(0))
        entries = errors.modes.cholesky.inverse_at(pattern) * errors.inflation
        scale = errors.modes.scale
        return self.matrix.covariances(entries * scale[pattern.rows] * scale[pattern.columns])

    def covariances(self) -> Floats:
        """Of each row's predictors, from every source of error."""
        whole = np.array([self.by_parameters(k) for k in range(self.fit.family.n_predictors)])
        total = np.einsum("anp,bnp->abn", whole @ self.fit.errors.parameters.covariance, whole)
        for k, _, level in self.unsampled:
            total[k, k, level.rows] += np.sum(level.loadings**2, axis=1)
        return total + self.conditional_covariances

    def design_variances(self, predictor: FittedPredictor) -> Floats:
        """Without the part of the random effects' error that the other coefficients leave."""
        k, design = predictor.k, self.designs[predictor.k]
        if self.matrix.sparse:
            sparse_part = LatentMatrix(self.matrix.sparse, [], self.matrix.shape)
            design = design + sparse_part.right_times(k, predictor.regression)
        return predictor.variances(design)
