"""The density in each of some cells, with what its error and its bias correction need."""

from collections.abc import Callable, Sequence
from functools import partial
from typing import Any

import numpy as np
import pandas as pd
from scipy import sparse

from fishidx.base.arrays import Floats, Mask, quadratic_forms, ratio
from fishidx.base.parallel import cached
from fishidx.index.inputs import IndexModel
from fishidx.index.parts.part import PartFit, Parts, by_likelihood
from fishidx.index.parts.predict import new_rows, require_estimable
from fishidx.models.covariance import Gradients
from fishidx.models.differences import Eta, derivative, two_derivatives
from fishidx.models.families.family import Exposure
from fishidx.models.prediction import NewRows


class Mean:
    """A function of one likelihood's parameters in each cell, such as its mean catch.

    It is NaN where a part has no rows of the cell's level, and certain in a dropped level.
    """

    def __init__(
        self, rows: NewRows | None, eta: Eta, function: Callable[[Eta], Floats], unknown: Mask
    ) -> None:
        self.rows, self.eta, self.function, self.is_free = rows, eta, function, ~unknown
        self.value = np.where(unknown, np.nan, function(eta) if rows else np.nan)

    def fix(self, cells: Mask, value: float) -> None:
        self.value[cells], self.is_free[cells] = value, False

    @cached
    def derivatives(self) -> dict[int, Floats]:
        """In each of the family's parameters that can change it."""
        if self.rows is None:
            return {}
        family, estimated = self.rows.fit.family, self.rows.fit.likelihood.estimated
        moves = family.shapes_move_mean or family.has_bias_correction
        which = estimated if moves else estimated[: family.n_predictors]
        return {k: np.where(self.is_free, derivative(self.function, self.eta, k), 0) for k in which}

    def gradients(self, sums: Any, times: Floats | float = 1.0) -> Gradients:
        """Of sums over the cells of its value times these factors."""
        if self.rows is None:
            return Gradients()
        by_eta = {k: np.nan_to_num(values * times) for k, values in self.derivatives.items()}
        return self.rows.gradients({k: _columns_times(sums, by_eta[k]) for k in by_eta})

    def bias(self) -> Floats | float:
        """Its mean over the latent coefficients less its value at their modes, by the closed form
        of Thorson and Kristensen's (2016) epsilon method: trace(m'' C) / 2 + m' Z shift."""
        if self.rows is None or (shift := self.rows.fit.shift) is None:
            return 0.0
        covariances = self.rows.conditional_covariances
        first, second = two_derivatives(
            self.function, self.eta, range(len(covariances)), self.function(self.eta)
        )
        total = np.einsum("abn,abn->n", second, covariances) / 2
        total += np.sum(first * self.rows.matrix.times(shift), axis=0)
        return np.where(self.is_free, total, 0)


def _columns_times(matrix: Any, factors: Floats) -> Any:
    return matrix @ sparse.diags_array(factors) if sparse.issparse(matrix) else matrix * factors


class Surface:
    """The density is the product of the likelihoods' mean catches, over the effort."""

    def __init__(
        self,
        parts: Parts,
        cells: pd.DataFrame,
        named: pd.DataFrame,
        effort: Floats,
        model: IndexModel,
    ) -> None:
        self.cells, self.named, self.effort, self.model = cells, named, effort, model
        # What the variance of Lo's estimator has beyond that of the delta method.
        self.excess_variance: Floats | float = 0.0
        self.presence: Mean | None = None
        self.means = [self._mean(group) for group in by_likelihood(parts)]
        if self.presence:
            # A level that never has a catch adds nothing, though its positive rate is unknown.
            empty, unknown = self.presence.value == 0, np.isnan(self.means[-1].value)
            for level in (level for level in parts["presence"].augmented if level.response == 0):
                empty |= unknown & level.rows(cells)
            for mean in (self.presence, *self.means):
                mean.fix(empty, 0.0)
        self.density = np.prod([mean.value for mean in self.means], axis=0) / effort

    def _mean(self, parts: Sequence[PartFit]) -> Mean:
        fit, exposure, rows, eta = parts[0].fit, Exposure(self.effort), None, []
        lacking = [np.ones(len(self.cells), dtype=bool)]
        if fit:
            rows, lacking = new_rows(parts, self.cells, self.model, self.named)
            for k, layout in fit.likelihood.layouts.items():
                name = parts[min(k, len(parts) - 1)].name
                require_estimable(name, layout, rows.designs[k][~lacking[k]])
            eta = rows.at(exposure)
        family = fit.family if fit else parts[0].family
        function: Callable[[Eta], Floats] = partial(family.mean_catch, exposure=exposure)
        if rows and family.has_bias_correction and self.model.bias_correction:
            function = self._corrected(parts[0], rows, self.model.bias_correction)
        mean = Mean(rows, eta, function, np.any(lacking, axis=0))
        if parts[0].name == "presence":
            is_alone = len(parts) == 1
            self.presence = mean if is_alone else Mean(rows, eta, parts[0].family.mean, lacking[0])
        for part in parts:
            for level in reversed(part.dropped):  # the first to be dropped has the last word
                for fixed in (mean, self.presence) if part.name == "presence" else (mean,):
                    fixed.fix(level.rows(self.cells), level.response)  # type: ignore[union-attr]
        return mean

    def _corrected(self, part: PartFit, rows: NewRows, correction: str) -> Callable[[Eta], Floats]:
        predictor, z = part.predictor, rows.eta[0]
        assert predictor is not None
        v = rows.design_variances(predictor) if correction == "lo" else np.zeros(len(z))
        s2, df = predictor.dispersion, predictor.df_residual
        rate, variance = part.family.corrected_mean(z, v, s2, df, correction)
        self.excess_variance = variance - rate**2 * v
        catch = rate * self.effort
        return lambda eta: catch * np.exp(eta[0] - z)

    def _with_others(self) -> list[tuple[Mean, Floats]]:
        """Each mean, with the density's derivative in it."""
        values = [mean.value for mean in self.means]
        return [
            (mean, np.prod([1 / self.effort, *values[:i], *values[i + 1 :]], axis=0))
            for i, mean in enumerate(self.means)
        ]

    def gradients(self, sums: Any) -> Gradients:
        of_means = (mean.gradients(sums, others) for mean, others in self._with_others())
        return sum(of_means, Gradients())

    @cached
    def bias(self) -> Floats:
        return np.sum([others * mean.bias() for mean, others in self._with_others()], axis=0)

    def cv(self) -> Floats:
        """Of each cell's density, given that the fields have the rest of the error."""
        variance, by_source = np.zeros(len(self.cells)), dict[Any, Floats]()
        for mean, others in self._with_others():
            if rows := mean.rows:
                by_eta = np.nan_to_num(others * np.array(list(mean.derivatives.values())))
                covariances, source = rows.conditional_covariances, rows.fit.errors.parameters
                first = by_eta[: len(covariances)]
                variance += np.einsum("an,abn,bn->n", first, covariances, first)
                for k, values in zip(mean.derivatives, by_eta, strict=True):
                    gradients = values[:, None] * rows.by_parameters(k)
                    by_source[source] = gradients + by_source.get(source, 0)
        variance += sum(quadratic_forms(m, s.covariance) for s, m in by_source.items())
        return np.sqrt(np.expm1(np.minimum(ratio(variance, self.density**2), 700)))
