"""Robust standard errors: the sandwich estimator, with latent terms, clusters and a floor.

The rows' share of a covariance is taken from their own scores, each divided by the root of 1 less
its leverage (HC2 of MacKinnon and White 1985). The shares of the prior, of the shapes and of the
variances stay as the model has them. A sample that happens to lack a huge catch would look precise,
so the result is never less than what the model gives with Pearson's dispersion.
"""

import itertools
from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from fishidx.base.arrays import (
    Floats,
    Ints,
    combine,
    count_distinct,
    quadratic_forms,
    ratio,
    sum_by,
)
from fishidx.base.parallel import cached
from fishidx.models.covariance import Gradients, NewLevel, Parameters
from fishidx.models.fit import Fit
from fishidx.models.influence import Gram, Influence, Sensitivity, left_by

_MOST_TIMES = 4.0  # so that one huge catch does not raise the floor of every estimate


class Clusters(NamedTuple):
    """Of one fit's rows. The numbers are the same in all the fits of a model."""

    codes: Ints
    size: int
    periods: Ints  # such as years, each of which has an estimate of its own


class Sandwich:
    """For fits that may share their clusters, such as the two parts of a delta model."""

    def __init__(self, fits: Sequence[Influence], clusters: Sequence[Clusters] = ()) -> None:
        self.fits = [_Scores(*pair) for pair in itertools.zip_longest(fits, clusters)]

    def rows_of(self, fit: Fit | None) -> Influence | None:
        return next((scores.rows for scores in self.fits if scores.rows.fit is fit), None)

    def covariance(self, gradients: Gradients, n: int) -> Floats:
        """It does not depend on how the estimates are combined, as by a reference level."""
        return _floored(*self.with_floor(gradients, n))

    def covariance_of_series(self, gradients: Gradients, n: int) -> Floats:
        """For like estimates, such as years. What one lacks of its floor counts as its own error,
        even where all lack it, but that may at most double its variance about their mean."""
        sandwich, floor = self.with_floor(gradients, n)
        centring, lacking = np.eye(n) - 1 / n, floor - sandwich
        most = np.maximum(quadratic_forms(centring, lacking), 0) + quadratic_forms(centring, floor)
        own = np.diag(np.clip(lacking.diagonal(), 0, np.maximum(most, 0)))
        return larger(sandwich + own, _floored(sandwich, floor))

    def with_floor(self, gradients: Gradients, n: int) -> tuple[Floats, Floats]:
        """The sandwich, and the least that it may be."""
        sandwich = gradients.of(NewLevel).covariance(n) + self._nuisance(gradients).covariance(n)
        floor, by_cluster = gradients.covariance(n), []
        sensitivities = [scores.rows.sensitivity(gradients, n) for scores in self.fits]
        for scores, of in zip(self.fits, sensitivities, strict=True):
            sandwich += scores.rows.from_prior(of)
        # With sampling weights the model's own errors are a sandwich already.
        if is_sampled := any(s.rows.fit.model.observations.is_weighted_sample for s in self.fits):
            floor = sandwich.copy()
        for scores, of in zip(self.fits, sensitivities, strict=True):
            rows = scores.rows
            sandwich += rows.from_rows(of, scores.independent)
            lacking = 1 if is_sampled else 1 - rows.fit.overdispersion / rows.dispersion
            if abs(lacking) > 1e-4:
                floor += lacking * rows.from_rows(of, scores.expected)
            if scores.clusters:
                totals, exchangeable = scores.by_cluster(of)
                by_cluster.append(totals)
                floor += exchangeable
        if by_cluster:
            sandwich += (totals := np.sum(by_cluster, axis=0)) @ totals.T
        return sandwich, floor

    def _nuisance(self, gradients: Gradients) -> Gradients:
        """The part of the parameters' error that the shapes and the variances account for."""
        shares = {}
        for source, matrix in gradients.of(Parameters).by_source.items():
            covariance, others = source.covariance, np.ones(len(source.covariance), dtype=bool)
            for rows in (s.rows for s in self.fits if s.rows.fit.errors.parameters is source):
                others[rows.fit.errors.places[: rows.means.width]] = False
            explained = np.linalg.lstsq(
                covariance[np.ix_(others, others)], covariance[others], None
            )[0]
            shares[Parameters(covariance[:, others] @ explained)] = matrix
        return Gradients(shares)


class _Scores:
    """One fit's, scaled up for what the fit has taken out of them."""

    def __init__(self, rows: Influence, clusters: Clusters | None) -> None:
        self.rows, self.clusters = rows, clusters
        left, self.is_unknown = left_by(_leverage(rows, clusters) if clusters else rows.leverage)
        self.adjusted = rows.score / np.sqrt(left)
        if (pseudo := rows.fit.model.observations.pseudo) is not None:
            self.is_unknown |= np.atleast_2d(pseudo) != 0

    @cached
    def independent(self) -> Gram:
        """A row that decides a coefficient has no residual, so it keeps the model's variance."""
        products = self.adjusted[:, None] * self.adjusted * (self.clusters is None)
        if self.is_unknown.any():
            products += self._on_diagonal(self.rows.score_variance * self.is_unknown)
        return self.rows.gram(products)

    @cached
    def expected(self) -> Gram:
        rows = self.rows
        if rows.k == 1:
            return rows.gram(rows.score_variance[None])
        information = rows.fit.family.information(rows.fit.model.observations.y, rows.fit.eta)
        return rows.gram(rows.weight**2 * rows.dispersion * information)

    def _on_diagonal(self, values: Floats) -> Floats:
        return np.eye(self.rows.k)[:, :, None] * values

    def _totals(self, values: Floats) -> Floats:
        assert self.clusters is not None
        return sum_by(self.clusters.codes, values.sum(axis=0), self.clusters.size)

    @cached
    def correlation(self) -> float:
        """Between the scores of two rows of one cluster, on average."""
        variance = self.rows.score_variance
        found, most = (
            np.sum(self._totals(values) ** 2) - variance.sum()
            for values in (self.adjusted, np.sqrt(variance))
        )
        return float(np.clip(found / most, 0, 1)) if most > 1e-9 * variance.sum() else 0.0

    def by_cluster(self, of: Sensitivity) -> tuple[Floats, Floats]:
        """Each cluster's share of each estimate's error. Also what the mean correlation within
        clusters adds to the covariance of independent rows (Moulton 1986)."""
        rows, sd, found, expected = self.rows, np.sqrt(self.rows.score_variance), [], []
        for j in range(of.fixed.shape[1]):
            effects = rows.effects_on(of, j)
            found.append(self._totals(effects * self.adjusted))
            expected.append(self._totals(effects * sd))
        together = np.inner(expected, expected) - rows.from_rows(of, self.expected)
        return np.array(found), self.correlation * together


def _leverage(rows: Influence, clusters: Clusters) -> Floats:
    """Of each row's cluster. One that spans several periods is judged by its share of each, since
    a comparison of periods does not depend on its own level."""
    codes, size, periods = clusters
    n_periods = int(periods.max()) + 1
    cells, n_cells = combine([(codes, size), (periods, n_periods)], len(codes))
    weight = np.abs(rows.curvature).sum(axis=0)
    share = ratio(
        sum_by(cells, weight, n_cells)[cells], sum_by(periods, weight, n_periods)[periods]
    )
    spans = (count_distinct(codes, periods, size) > 1)[codes]
    # Rows that stand alone cost nothing to solve for.
    alone = rows.group_leverage(np.where(spans, size + np.arange(len(codes)), codes))
    return np.maximum(alone, np.nan_to_num(share) * spans)


def _floored(sandwich: Floats, floor: Floats) -> Floats:
    """If the sandwich exceeds the floor on average, the floor is first raised by that much."""
    shares = _common_axes(sandwich, floor)[1]
    times = np.minimum(shares / np.maximum(1 - shares, 1e-9), _MOST_TIMES)
    return larger(sandwich, floor * max(times.sum() / max(len(times), 1), 1))


def larger(first: Floats, second: Floats) -> Floats:
    """A covariance that is at least as large as both, for every combination of the estimates."""
    root, shares = _common_axes(first, second)
    return root * np.maximum(shares, 1 - shares) @ root.T


def _common_axes(first: Floats, second: Floats) -> tuple[Floats, Floats]:
    """A root of their sum, along whose columns neither has any correlation; and the share of each
    column's variance that the first has."""
    sd = np.sqrt(np.abs(first.diagonal()) + np.abs(second.diagonal()))
    units = np.outer(sd, sd) + ~(np.outer(sd, sd) > 0)
    sizes, axes = np.linalg.eigh((first + second) / units)
    sizes, axes = sizes[sizes > 1e-10], axes[:, sizes > 1e-10]
    shares, turn = np.linalg.eigh(axes.T @ (first / units) @ axes / np.sqrt(np.outer(sizes, sizes)))
    return sd[:, None] * (axes * sizes**0.5) @ turn, shares
