"""Draw paired catches under the four data models of Miller et al. (2010, section 2.3)."""

import math
from dataclasses import dataclass

import numpy as np

from fishidx.base.arrays import Floats
from fishidx.calibration.pairs import Pairs

# The parameters that each model has besides mean, rho, r and stations.
PARAMETERS = {
    "negative-multinomial": (),
    "independent-negative-binomial": (),
    "beta-negative-multinomial": ("phi",),
    "overdispersed": ("phi", "phi_mean"),
}


@dataclass(frozen=True)
class Scenario:
    model: str
    mean: float  # of the old vessel's catch
    rho: float
    r: float
    stations: int
    phi: float = math.nan
    phi_mean: float = math.nan


def draw_pairs(scenario: Scenario, replicates: int, rng: np.random.Generator) -> Pairs:
    shape = (replicates, scenario.stations)
    if scenario.model == "independent-negative-binomial":
        old, new = (_counts(scenario.mean * k, scenario.r, shape, rng) for k in (1, scenario.rho))
    else:
        total = _counts(scenario.mean * (1 + scenario.rho), scenario.r, shape, rng)
        caught, new = np.flatnonzero(total > 0), np.zeros_like(total)
        new.ravel()[caught] = rng.binomial(total.take(caught), _shares(scenario, len(caught), rng))
        old = total - new
    return Pairs(1.0 * old, 1.0 * new, np.ones(shape, dtype=bool))


def _counts(mean: float, r: float, shape: tuple[int, int], rng: np.random.Generator) -> Floats:
    return rng.poisson(mean if math.isinf(r) else rng.gamma(r, mean / r, shape), shape)


def _shares(scenario: Scenario, n: int, rng: np.random.Generator) -> Floats:
    share = np.full(n, scenario.rho / (1 + scenario.rho))
    for name in reversed(PARAMETERS[scenario.model]):
        share = _beta(share, getattr(scenario, name), rng)
    return share


def _beta(mean: Floats, precision: float, rng: np.random.Generator) -> Floats:
    if math.isinf(precision):
        return mean
    if precision == 0:
        return 1.0 * (rng.random(len(mean)) < mean)
    a, b = mean * precision, (1 - mean) * precision
    return rng.beta(np.maximum(a, 1e-300), np.maximum(b, 1e-300))
