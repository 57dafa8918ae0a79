"""The factor for the mean weight of a fish. A tow's weight is Gamma(count x shape, scale)."""

from dataclasses import dataclass

import numpy as np
from scipy import special

from fishidx.base.arrays import Floats, Ints, Mask
from fishidx.calibration.experiment import Experiment
from fishidx.calibration.pairs import FactorEstimate, catch_status
from fishidx.models.families.gamma import gamma_shape


@dataclass(frozen=True)
class WeightFit:
    estimate: FactorEstimate
    loglik: Floats  # NaN where a vessel has too few tows for its shape; 0 where neither has any
    n: Ints


def weighed(counts: Floats, weights: Floats) -> Mask:
    return (counts > 0) & (weights > 0)


def fit_weights(experiment: Experiment, stations: Mask) -> WeightFit:
    assert experiment.weights is not None
    pairs = experiment.counts.at(stations)
    sides = zip((pairs.old, pairs.new), experiment.weights, experiment.sampled, strict=True)
    old, new = (
        np.array(list(map(_one_vessel, counts, weights[:, stations], sampled[:, stations]))).T
        for counts, weights, sampled in sides
    )
    rho = new[0] / old[0]
    _, variance, loglik, n = old + new
    status = catch_status(old[3] > 0, new[3] > 0)
    status = np.where((status == "ok") & np.isnan(variance), "too_few_stations", status)
    estimate = FactorEstimate(rho, rho * np.sqrt(variance), status)
    return WeightFit(estimate, np.where(n > 0, loglik, 0.0), n.astype(int))


def _one_vessel(counts: Floats, weights: Floats, sampled: Floats) -> tuple[float, ...]:
    """The mean weight, the variance of its log, the log-likelihood and the number of tows.

    The mean is over the whole catches: it is the large catches of small fish that are subsampled.
    """
    usable = weighed(counts, weights)
    counts, weights, sampled = counts[usable], weights[usable], sampled[usable]
    if not len(counts):
        return np.nan, np.nan, np.nan, 0
    fish = np.sum(counts / sampled)
    mean, of_counted = np.sum(weights / sampled) / fish, weights.sum() / counts.sum()
    shares = counts / counts.sum()
    gap = float(shares @ np.log(of_counted * counts / weights))
    if gap < 1e-12:  # every tow has the same mean weight
        return mean, np.nan, np.nan, len(counts)
    shape = gamma_shape(counts, shares, gap)
    sizes, scaled = counts * shape, weights * shape / of_counted
    loglik = np.sum(sizes * np.log(scaled) - scaled - np.log(weights) - special.gammaln(sizes))
    return mean, np.sum(counts / sampled**2) / (shape * fish**2), float(loglik), len(counts)
