"""The log density that a fit gives to the catches of other trips.

It is that of the catch itself, whatever the family models, and it is averaged over the error of
the trip's linear predictor. So a model pays for what it does not know, and no more.
"""

from collections.abc import Callable
from dataclasses import dataclass, replace

import numpy as np
from scipy import special

from fishidx.base.arrays import Floats, Mask
from fishidx.index.inputs import IndexData, Model
from fishidx.index.parts.at_trips import in_lots, lacking_levels, rows_at
from fishidx.index.parts.fitting import PartFit, part_rows
from fishidx.index.parts.responses import log_jacobian
from fishidx.models.families.counts import TruncatedPoisson
from fishidx.models.families.family import Family
from fishidx.models.latent.new_rows import LatentRows
from fishidx.models.weights import sets_of

_NODES, _WEIGHTS = special.roots_hermitenorm(15)
_LOG_WEIGHTS = np.log(_WEIGHTS / _WEIGHTS.sum())


@dataclass(frozen=True)
class Scores:
    log_density: Floats
    new_level: Mask  # the trips of a level that the fit has not seen


@dataclass(frozen=True)
class _Responses:
    """Of one part. `counts` are the catches as whole numbers, where their chance is wanted."""

    family: Family
    y: Floats
    jacobian: Floats  # from the density of the response to that of the catch
    counts: Floats | None

    def log_chance(self) -> Callable[[Floats], Floats]:
        constant = self.family.constant(self.y) + self.jacobian

        def density(eta: Floats) -> Floats:
            return self.family.sets * self.family.derivatives(eta, self.y).kernel + constant

        if self.counts is None or self.family.is_count or self.family.name == "binomial":
            return density
        return lambda eta: self._rounded(eta, density(eta))

    def _rounded(self, eta: Floats, density: Floats) -> Floats:
        """The chance of a catch that rounds to the count. Any above 0 is at least 1."""
        assert self.counts is not None
        n = np.maximum(self.counts, 1)
        ends = (np.where(n > 1, 1 - 0.5 / n, 0), 1 + 0.5 / n)
        is_log = self.family.name == "normal"
        with np.errstate(divide="ignore"):
            low, high = (
                self.family.cdf(eta, self.y + np.log(own) if is_log else self.y * own)[1]
                for own in ends
            )
        usable = (self.counts > 0) & (high - low > 1e-10)  # far in a tail, the density serves
        return np.where(usable, np.log(np.maximum(high - low, 1e-10)), density)

    def averaged(self, mean: Floats, variance: Floats) -> Floats:
        """Over a normal predictor, by Gauss-Hermite quadrature about the integrand's mode."""
        precision, mode = 1 / np.maximum(variance, 1e-10), mean.copy()
        for _ in range(30):
            _, score, curvature = self.family.sets * np.array(self.family.derivatives(mode, self.y))
            curvature = np.maximum(curvature, 0) + precision
            step = (score - precision * (mode - mean)) / curvature
            mode += np.clip(step, -1, 1)
            if np.abs(step).max(initial=0) < 1e-4:
                break
        chance, nodes = self.log_chance(), mode + _NODES[:, None] / np.sqrt(curvature)
        terms = np.array([chance(eta) - 0.5 * precision * (eta - mean) ** 2 for eta in nodes])
        total = special.logsumexp(terms + (_LOG_WEIGHTS + 0.5 * _NODES**2)[:, None], axis=0)
        return total + 0.5 * np.log(precision / curvature)


def score_trips(
    parts: dict[str, PartFit], trips: IndexData, model: Model, counts: Floats | None
) -> Scores:
    total, new = np.zeros(len(trips)), np.zeros(len(trips), dtype=bool)
    for lot in in_lots(len(trips), *parts.values()):
        at = np.arange(len(trips))[lot]
        for name in parts:
            rows = at[trips.catch[at] > 0] if name == "positive" else at
            if rows.size:
                own = None if counts is None else counts[rows]
                found = _score_part(parts, name, trips.take(rows), model, own)
                total[rows] += found.log_density
                new[rows] |= found.new_level
    return Scores(total, new)


def _predictor(part: PartFit, trips: IndexData, model: Model) -> tuple[LatentRows, Floats, Floats]:
    rows, offset = (
        rows_at(part, trips.frame, model),
        part_rows(trips, model, part.name).sample.offset,
    )
    return rows, rows.predictor() + (0 if offset is None else offset), rows.covariances(rows)


def _responses(part: PartFit, trips: IndexData, model: Model, counts: Floats | None) -> _Responses:
    family = part.family
    if family.name == "normal" and part.fit:
        family = family.with_shape([np.log(part.fit.estimates.dispersion)])
    elif family.name == "poisson" and part.name == "positive":
        family = TruncatedPoisson()  # or it would spend some of its chance on zeros
    sample = part_rows(trips, model, part.name).sample
    jacobian = log_jacobian(family, trips, sample)
    return _Responses(family.of_sets(sets_of(sample.weights)), sample.response, jacobian, counts)


def _score_part(
    parts: dict[str, PartFit], name: str, trips: IndexData, model: Model, counts: Floats | None
) -> Scores:
    part, responses = parts[name], _responses(parts[name], trips, model, counts)
    mean, variance, new = np.zeros(len(trips)), np.ones(len(trips)), np.zeros(len(trips), bool)
    if part.fit:
        rows, mean, variance = _predictor(part, trips, model)
        lacking = [*lacking_levels(part, trips.frame).values(), *(x for _, x in rows.new_levels())]
        new = np.any([new, *lacking], axis=0)
    if name == "positive" and model.family.poisson_link:
        found = _given_groups(parts["presence"], rows, mean, variance, responses, trips, model)
    else:
        found = responses.averaged(mean, variance)
    return Scores(_with_limits(found, part, trips, responses, mean, variance), new)


def _with_limits(
    found: Floats,
    part: PartFit,
    trips: IndexData,
    responses: _Responses,
    mean: Floats,
    variance: Floats,
) -> Floats:
    """A level with no contrast gets half a trip of another outcome, or one would cost infinity."""
    found, plain = found.copy(), found
    for limit in reversed(part.limits):
        if (at := limit.rows(trips.frame)).any():
            other, end = 0.5 / (limit.n + 1), np.full(len(plain), limit.response)
            of_end = replace(responses, y=end, counts=None).averaged(mean, variance)
            rest = plain + np.log(other) - np.log(-np.expm1(np.minimum(of_end, -1e-12)))
            found[at] = np.where(responses.y == end, np.log1p(-other), rest)[at]
    return found


def _given_groups(
    presence: PartFit,
    weight: LatentRows,
    mean: Floats,
    variance: Floats,
    responses: _Responses,
    trips: IndexData,
    model: Model,
) -> Floats:
    """Under the Poisson link a positive rate depends on both predictors."""
    groups, centre, spread = _predictor(presence, trips, model)
    sd = np.sqrt(np.maximum(spread, 1e-10))
    along = groups.covariances(weight) / sd
    chances, joint = [], []
    for node, share in zip(_NODES, _LOG_WEIGHTS, strict=True):
        z = centre + sd * node
        log_p = np.log(presence.family.mean(z))
        rate = z - np.log(trips.effort) - log_p + mean + along * node
        chances.append(share + log_p)
        joint.append(share + log_p + responses.averaged(rate, variance - along**2))
    return special.logsumexp(joint, axis=0) - special.logsumexp(chances, axis=0)
