"""The log density that a fit gives to the catches of other trips.

It is that of the catch itself, whatever the family models, and it is averaged over the error of
the trip's linear predictors. So a model pays for what it does not know, and no more.
"""

from collections.abc import Sequence
from dataclasses import dataclass, replace

import numpy as np
from scipy import special

from fishidx.base.arrays import Floats, Mask
from fishidx.index.inputs import IndexData, IndexModel
from fishidx.index.parts.part import PartFit, Parts, by_likelihood, exposure_of
from fishidx.index.parts.predict import in_lots, new_rows, require_estimable
from fishidx.models.differences import Eta, take_rows
from fishidx.models.families.family import Exposure, Family

_NODES, _WEIGHTS = special.roots_hermitenorm(15)
_LOG_WEIGHTS = np.log(_WEIGHTS / _WEIGHTS.sum())


@dataclass(frozen=True)
class Scores:
    log_density: Floats
    new_level: Mask  # the trips of a level that the fit has not seen


@dataclass(frozen=True)
class _Catches:
    """Under a family of one predictor. `counts` are the catches as whole numbers, where their
    probability is wanted."""

    family: Family
    catch: Floats
    exposure: Exposure
    counts: Floats | None

    def log_density(self, eta: Eta, constant: Floats | float) -> Floats:
        family, y = self.family, self.family.response(self.catch, self.exposure)
        jacobian = family.log_jacobian(self.catch, self.exposure)
        density = family.derivatives(y, eta).kernel + constant + jacobian
        if self.counts is None or family.is_discrete:
            return density
        # The probability of a catch that rounds to the count. Any above 0 is at least 1.
        n = np.maximum(self.counts, 1)
        with np.errstate(divide="ignore"):
            low, high = (
                family.cdf(family.response(self.catch * end, self.exposure), eta)
                for end in (np.where(n > 1, 1 - 0.5 / n, 0), 1 + 0.5 / n)
            )
        usable = (self.counts > 0) & (high - low > 1e-10)  # far in a tail, the density serves
        return np.where(usable, np.log(np.maximum(high - low, 1e-10)), density)

    def averaged(self, eta: Eta, variance: Floats) -> Floats:
        """Over a normal linear predictor, by adaptive Gauss-Hermite quadrature."""
        (mean, *shapes), y = eta, self.family.response(self.catch, self.exposure)
        precision, mode = 1 / np.maximum(variance, 1e-10), mean.copy()
        for _ in range(30):
            _, score, curvature = self.family.derivatives(y, [mode, *shapes])
            curvature = np.maximum(curvature, 0) + precision
            step = (score - precision * (mode - mean)) / curvature
            mode += np.clip(step, -1, 1)
            if np.abs(step).max(initial=0) < 1e-4:
                break
        constant, nodes = self.family.constant(y, eta), mode + _NODES[:, None] / np.sqrt(curvature)
        terms = [
            self.log_density([z, *shapes], constant) - 0.5 * precision * (z - mean) ** 2
            for z in nodes
        ]
        total = special.logsumexp(terms + (_LOG_WEIGHTS + 0.5 * _NODES**2)[:, None], axis=0)
        return total + 0.5 * np.log(precision / curvature)


def score_trips(parts: Parts, trips: IndexData, model: IndexModel, counts: Floats | None) -> Scores:
    total, new = np.zeros(len(trips)), np.zeros(len(trips), dtype=bool)
    for lot in in_lots(len(trips), list(parts.values())):
        for group in by_likelihood(parts):
            rows = np.arange(len(trips))[lot]
            if model.family.is_given_a_catch(group[0].name):
                rows = rows[trips.catch[rows] > 0]
            if rows.size:
                scores = _score(group, trips.take(rows), model, *take_rows([counts], rows))
                total[rows] += scores.log_density
                new[rows] |= scores.new_level
    return Scores(total, new)


def _score(
    parts: Sequence[PartFit], trips: IndexData, model: IndexModel, counts: Floats | None
) -> Scores:
    """For the parts of one likelihood."""
    fit, n, exposure = parts[0].fit, len(trips), exposure_of(trips, model, parts[0].name)
    family, new = fit.family if fit else parts[0].family, np.zeros(n, dtype=bool)
    eta: Eta = [np.zeros(n), *(shape.start for shape in family.shapes)]
    covariances = np.ones((1, 1, n))
    if fit:
        rows, lacking = new_rows(parts, trips.frame, model)
        for k, part in enumerate(parts):
            require_estimable(part.name, fit.likelihood.layouts[k], rows.designs[k])
        eta = rows.at(exposure)
        eta = family.overdispersed(eta, fit.overdispersion)[1] if family.is_gaussian else eta
        covariances, new = rows.covariances(), np.any([rows.has_new_level, *lacking], axis=0)
    y, total = family.response(trips.catch, exposure), np.zeros(n)
    if first := family.marginal(0, y, eta):
        catches = _Catches(first[0].for_prediction, trips.catch, exposure, counts)
        total += _with_dropped_levels(catches, first[2], covariances[0, 0], parts[0], trips)
    if len(parts) > 1:
        used = trips.catch > 0 if model.family.is_given_a_catch(parts[1].name) else np.ones(n, bool)
        catch, counts, *rest = take_rows([trips.catch, counts, *exposure], used)
        catches, eta = _Catches(family, catch, Exposure(*rest), counts), take_rows(eta, used)
        total[used] += _given_the_first(catches, y[..., used], eta, covariances[..., used])
    return Scores(total, new)


def _with_dropped_levels(
    catches: _Catches, eta: Eta, variance: Floats, part: PartFit, trips: IndexData
) -> Floats:
    """A separated level gets half a trip of another outcome, or one would cost infinity."""
    scores = plain = catches.averaged(eta, variance)
    for level in reversed(part.dropped):
        if (rows := level.rows(trips.frame)).any():
            other, end = 0.5 / (level.n + 1), np.full(len(plain), level.response)
            of_end = replace(catches, catch=end, counts=None).averaged(eta, variance)
            rest = plain + np.log(other) - np.log(-np.expm1(np.minimum(of_end, -1e-12)))
            is_at_end = catches.family.response(catches.catch, catches.exposure) == end
            scores = np.where(rows, np.where(is_at_end, np.log1p(-other), rest), scores)
    return scores


def _given_the_first(catches: _Catches, y: Floats, eta: Eta, covariances: Floats) -> Floats:
    """The second part's log density, where it depends on both predictors."""
    sd = np.sqrt(np.maximum(covariances[0, 0], 1e-10))
    along, weights, joint = covariances[0, 1] / sd, [], []
    for node, log_weight in zip(_NODES, _LOG_WEIGHTS, strict=True):
        moved = [eta[0] + sd * node, eta[1] + along * node, *eta[2:]]
        first, second = (catches.family.marginal(k, y, moved) for k in (0, 1))
        assert second is not None
        weights.append(log_weight + (first[0].logpdf(*first[1:]) if first else 0 * sd))
        variance = covariances[1, 1] - along**2
        density = replace(catches, family=second[0]).averaged(second[2], variance)
        joint.append(weights[-1] + density)
    return special.logsumexp(joint, axis=0) - special.logsumexp(weights, axis=0)
