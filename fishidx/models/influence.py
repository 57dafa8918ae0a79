"""How each row moves a fit: its score, its leverage, and its effect on any estimate.

Let D = [X Z] be the design of the fixed and the latent coefficients, W the rows' observed
curvature, and H = D'WD plus the prior's precision. An estimate with the gradient g in those
coefficients has the sensitivity a = H^-1 g. A row with the score u then adds (D a) u to the
estimate's error, and the prior adds the rest. The shapes and the variances are held.
"""

from typing import NamedTuple

import numpy as np
from scipy import sparse

from fishidx.base.arrays import Floats, Ints, sum_by
from fishidx.base.parallel import cached
from fishidx.models.covariance import Gradients
from fishidx.models.fit import Fit
from fishidx.models.fitting.errors import conditional_errors
from fishidx.models.matrices.blocks import paired_rows
from fishidx.models.terms.prior import Prior

_LEAST_LEFT = 0.01  # of 1 less the leverage
_SMALL_LEVERAGE = 0.05  # of a group, for which the sum over its rows is near enough
_GROUPS_AT_ONCE = 250


class Sensitivity(NamedTuple):
    """A row for each fixed or latent coefficient, and a column for each estimate."""

    fixed: Floats
    latent: Floats


class Gram(NamedTuple):
    """D'VD for some weights V: its fixed block, what lies between, and its latent entries."""

    fixed: Floats
    cross: Floats | None = None
    latent: Floats | None = None


class Influence:
    """Arrays of rows have an axis in front, for the predictors."""

    def __init__(self, fit: Fit) -> None:
        self.fit, likelihood = fit, fit.likelihood
        self.means, self.of_row = likelihood.means, likelihood.patterns.of_row
        self.latent = likelihood.latent.matrix if likelihood.latent else None
        theta, observations = fit.x[likelihood.fixed.width :], fit.model.observations
        self.prior = Prior(likelihood.latent.terms, theta) if likelihood.latent else None
        weights = likelihood.weight * likelihood.derivatives(fit.pattern_eta).curvature
        self.errors = conditional_errors(likelihood, self.prior, weights)
        self.k, self.n = fit.family.n_predictors, len(observations)
        self.weight = observations.weighted(np.ones(1)) / likelihood.dispersion
        _, score, curvature = fit.family.derivatives(observations.augmented, fit.eta)
        self.score = self.weight * score.reshape(self.k, self.n)
        if repeated := fit.compound_symmetry:  # whose effects are in the residuals of `eta`
            (lookup,) = likelihood.layouts[0].lookups(repeated.term)
            information = fit.family.information(likelihood.y, fit.pattern_eta)
            self.score -= self.weight * (information * lookup.times(repeated.b))[self.of_row]
        self.curvature = self.weight * self._diagonal(curvature)
        self.leverage = self.curvature * self._variances().take(self.of_row, axis=1)

    def _diagonal(self, values: Floats) -> Floats:
        return np.einsum("kkn->kn", values.reshape(self.k, self.k, -1))

    def _variances(self) -> Floats:
        """Of each pattern's predictors: the diagonal of D H^-1 D'."""
        covariance, follow = self.errors.parameters.covariance, self.errors.follow
        total, with_fixed = np.zeros((self.k, len(self.fit.likelihood.weight))), follow @ covariance
        if self.latent and (modes := self.errors.modes) and (latent := self.fit.likelihood.latent):
            entries = latent.scaled(latent.inverse(modes.cholesky)[0], modes.scale)
            if self.means.width:
                rows, columns, _ = self.latent.pattern
                entries += paired_rows(with_fixed, rows, follow, columns)
            total += self._diagonal(self.latent.covariances(entries))
        for k, (matrix, at) in enumerate(zip(self.means.matrices, self.means.slices, strict=True)):
            total[k] += matrix.quadratic_forms(covariance[at, at]) if matrix.width else 0
            if self.latent and matrix.width:
                total[k] += 2 * self.latent.bilinear_forms(k, with_fixed[:, at], matrix)
        return total

    @cached
    def dispersion(self) -> float:
        """Pearson's. A presence has no other variance than that of its probability."""
        last, observations = self.fit.predictors[self.k - 1], self.fit.model.observations
        df = len(last.sample) - self.leverage[-1].sum() - observations.pseudo_df * (self.k == 1)
        is_binary = self.k == 1 and self.fit.family.ceiling is not None
        total = last.pearson / last.scale
        if self.fit.compound_symmetry:
            total = float(np.sum(self.score**2 / self._information))
        pearson = total / df if df >= 1 and not is_binary else np.nan
        if not 0 < pearson < np.inf:
            return self.fit.overdispersion
        # Latent terms follow the catches, so a small statistic is then no sign of small errors.
        return max(pearson, self.fit.overdispersion) if self.latent else pearson

    @cached
    def score_variance(self) -> Floats:
        """What the family expects, with Pearson's dispersion."""
        return self.dispersion * self._information

    @property
    def _information(self) -> Floats:
        information = self.fit.family.information(self.fit.model.observations.y, self.fit.eta)
        return self.weight**2 * self._diagonal(information)

    def sensitivity(self, gradients: Gradients, n: int) -> Sensitivity:
        by_x, by_b = self.fit.errors.partial_derivatives(gradients, n)
        return self._solve(by_x[:, : self.means.width].T, by_b.T)

    def _solve(self, by_x: Floats, by_b: Floats) -> Sensitivity:
        errors = self.errors
        fixed = errors.parameters.times(by_x + errors.follow.T @ by_b)
        latent = errors.follow @ fixed + errors.modes.times(by_b) if errors.modes else by_b
        return Sensitivity(fixed, latent)

    def effects(self, of: Sensitivity, which: Ints) -> Floats:
        """Each row's effect, for a score of 1, on the one estimate that `which` names for it."""
        codes = which[self.fit.likelihood.patterns.rows]
        total = np.zeros((self.k, len(codes)))
        for k, (matrix, at) in enumerate(zip(self.means.matrices, self.means.slices, strict=True)):
            total[k] = matrix.paired_with(of.fixed[at].T, codes)
            total[k] += self.latent.paired_with(k, of.latent.T, codes) if self.latent else 0
        return total.take(self.of_row, axis=1)

    def effects_on(self, of: Sensitivity, j: int) -> Floats:
        """As `effects`, where all rows are for estimate j."""
        total = np.zeros((self.k, len(self.fit.likelihood.weight)))
        total += self.latent.times(of.latent[:, j]) if self.latent else 0
        for row, values in zip(total, self.means.times(of.fixed[:, j]), strict=True):
            row += values
        return total.take(self.of_row, axis=1)

    def gram(self, covariance: Floats) -> Gram:
        """For the covariance of each row's scores, which has two axes for the predictors."""
        size = len(self.fit.likelihood.weight)
        weights = np.array([[sum_by(self.of_row, v, size) for v in row] for row in covariance])
        if not self.latent:
            return Gram(self.means.gram(weights))
        cross = self.latent.cross(self.means, weights)
        return Gram(self.means.gram(weights), cross, self.latent.gram(weights))

    def from_rows(self, of: Sensitivity, gram: Gram) -> Floats:
        """The covariance that independent rows give the estimates."""
        total = of.fixed.T @ gram.fixed @ of.fixed
        if self.latent and gram.cross is not None and gram.latent is not None:
            mixed = of.latent.T @ gram.cross @ of.fixed
            total += (
                mixed + mixed.T + of.latent.T @ self.latent.pattern.times(gram.latent, of.latent)
            )
        return total

    def from_prior(self, of: Sensitivity) -> Floats | float:
        """The covariance that comes from not knowing the latent coefficients."""
        if self.prior is None:
            return 0.0
        unscaled = of.latent / self.prior.scale[:, None]
        return unscaled.T @ self.prior.terms.pattern.times(self.prior.entries, unscaled)

    def group_leverage(self, groups: Ints) -> Floats:
        """For each row, the share of a shift in all its group's responses that the fit takes up."""
        size, sizes = int(groups.max()) + 1, np.bincount(groups)
        leverage = np.array([sum_by(groups, values, size) for values in self.leverage])
        for k, of_predictor in enumerate(leverage):
            large = np.flatnonzero((of_predictor > _SMALL_LEVERAGE) & (sizes > 1))
            for start in range(0, len(large), _GROUPS_AT_ONCE):
                lot = large[start : start + _GROUPS_AT_ONCE]
                of_predictor[lot] = self._leverage_of(k, groups, lot)
        return np.maximum(leverage.take(groups, axis=1), self.leverage)

    def _leverage_of(self, k: int, groups: Ints, lot: Ints) -> Floats:
        number = np.full(groups.max() + 1, -1)
        number[lot] = np.arange(len(lot))
        rows, size = np.flatnonzero(number[groups] >= 0), len(self.fit.likelihood.weight)
        weights, codes = np.abs(self.curvature[k, rows]), number[groups[rows]]
        sums = sparse.csr_array((weights, (codes, self.of_row[rows])), (len(lot), size))
        by_x = np.zeros((len(lot), self.means.width))
        by_x[:, self.means.slices[k]] = self.means.matrices[k].left_times(sums)
        by_b = self.latent.left_times(k, sums) if self.latent else np.zeros((len(lot), 0))
        fixed, latent = self._solve(by_x.T, by_b.T)
        taken = np.sum(by_x.T * fixed, axis=0) + np.sum(by_b.T * latent, axis=0)
        return taken / np.maximum(sums.sum(axis=1), 1e-300)


def left_by(leverage: Floats) -> tuple[Floats, Floats]:
    """The share of its variance that a residual keeps, and whether that is next to none."""
    return np.maximum(1 - leverage, _LEAST_LEFT), 1 - leverage < _LEAST_LEFT
