"""Factors for rare species, by partial pooling over a group of similar ones.

log rho is normal across the group. Each species brings its own beta-binomial likelihood, on a
grid, so one that only a single vessel caught counts too. The group's mean and SD are
integrated out, with a flat and a half-normal prior, so that the intervals allow for both.
"""

import numpy as np
import pandas as pd
from scipy import special

from fishidx.base.arrays import Floats
from fishidx.calibration.estimators.likelihood import ShareLikelihood
from fishidx.calibration.pairs import Pairs

FEWEST_SPECIES = 3
_LOG_RHO = np.linspace(-6, 6, 301)
_LOG_PHI = np.linspace(-3, 7, 15)
_SDS = np.arange(0.04, 2.5, 0.08)
_PRIOR_SD = 1.0


def pool_factors(pairs: Pairs, z: float) -> pd.DataFrame:
    """A row for each set, with the group's mean factor and the SD of log rho beside it."""
    likelihood = _over_phi(_on_grid(pairs))
    kernels = np.exp(-0.5 * ((_LOG_RHO[:, None] - _LOG_RHO) / _SDS[:, None, None]) ** 2)
    kernels /= kernels.sum(axis=2, keepdims=True)
    marginal = np.maximum(kernels @ likelihood.T, 1e-250)  # by SD, mean and species
    log_joint = np.log(marginal).sum(axis=2) - 0.5 * (_SDS[:, None] / _PRIOR_SD) ** 2
    joint = special.softmax(log_joint)
    from_others = np.einsum("tms,tme->se", joint[:, :, None] / marginal, kernels, optimize=True)
    posterior = likelihood * from_others
    posterior /= posterior.sum(axis=1, keepdims=True)
    mean = posterior @ _LOG_RHO
    sd = np.sqrt(np.maximum(posterior @ _LOG_RHO**2 - mean**2, 0))
    below = np.cumsum(posterior, axis=1) - posterior / 2
    lower, upper = np.exp([np.interp(special.ndtr([-z, z]), cdf, _LOG_RHO) for cdf in below]).T
    rho, pool_rho = np.exp(mean), np.exp(joint.sum(axis=0) @ _LOG_RHO)
    table = pd.DataFrame({"rho": rho, "se": rho * sd, "lower": lower, "upper": upper})
    return table.assign(pool_rho=pool_rho, pool_sd=joint.sum(axis=1) @ _SDS)


def _on_grid(pairs: Pairs) -> Floats:
    """The likelihood by species, log rho and log phi, over its largest for each species."""
    copies = pairs.of(np.repeat(np.arange(len(pairs)), len(_LOG_PHI)))  # one for each phi
    log_phi = np.tile(_LOG_PHI, len(pairs))
    likelihood = ShareLikelihood.without_covariates(copies.rows)
    points = (np.column_stack([np.full(len(copies), log_rho), log_phi]) for log_rho in _LOG_RHO)
    values = np.array([likelihood.value(x) for x in points])
    values = values.reshape(len(_LOG_RHO), len(pairs), len(_LOG_PHI)).transpose(1, 0, 2)
    return np.exp(values - values.max(axis=(1, 2), keepdims=True))


def _over_phi(likelihood: Floats) -> Floats:
    """A rare species cannot show its own phi, so log phi too is normal across the group (by EM)."""
    by_phi, centre, sd = likelihood.sum(axis=1), 1.0, 1.5
    for _ in range(50):
        prior = special.softmax(-0.5 * ((_LOG_PHI - centre) / sd) ** 2)
        shares = np.mean(by_phi * prior / (by_phi @ prior)[:, None], axis=0)
        centre = float(shares @ _LOG_PHI)
        sd = max(float(np.sqrt(shares @ (_LOG_PHI - centre) ** 2)), 0.7)
    values = likelihood @ prior
    return values / values.max(axis=1, keepdims=True)
