"""The estimators of the factor for counts (Miller et al. 2010, section 2.2)."""

from collections.abc import Callable

import numpy as np
import pandas as pd

from fishidx.base.arrays import Floats, Ints, ratio, sum_by
from fishidx.base.errors import FishidxError
from fishidx.calibration.estimators.beta_binomial import fit_shares
from fishidx.calibration.estimators.negative_binomial import fit_size
from fishidx.calibration.pairs import FactorEstimate, Pairs, Rows, estimate_from
from fishidx.models.families.binomial import Logit
from fishidx.models.formula import parse_formula
from fishidx.models.model import Model, Observations, Predictor
from fishidx.models.sample import Sample

# Beyond this the Laplace approximation to a few binomial trials is far off, and has false modes.
LARGEST_STATION_SD = 5.0
_STATION_EFFECT = parse_formula("(1 | station)")


def ratio_estimate(pairs: Pairs) -> FactorEstimate:
    """rho = sum(new) / sum(old), with the variance n var(new - rho old) / sum(old)^2."""
    (old, new), n = pairs.rates, pairs.n_stations
    rho = ratio(new.sum(axis=1), old.sum(axis=1))
    residuals = new - rho[:, None] * old
    variance = ratio(np.einsum("ij,ij->i", residuals, residuals) * n, n - 1)
    return estimate_from(rho, ratio(np.sqrt(variance), new.sum(axis=1)), pairs.status)


def _one_share(pairs: Pairs, binomial: bool) -> FactorEstimate:
    """The maximum-likelihood fit of logit(the new vessel's share) = log rho + offset."""
    rows = pairs.rows.take((pairs.status == "ok")[pairs.rows.set])
    fit = fit_shares(rows, np.zeros_like(rows.set), np.ones((1, 1)), binomial=binomial)
    status = np.where((pairs.status == "ok") & ~fit.converged, "not_converged", pairs.status)
    phi = np.nan if binomial else fit.phi[:, 0]
    return estimate_from(np.exp(fit.beta[:, 0]), fit.se[:, 0], status, phi)


def binomial_estimate(pairs: Pairs) -> FactorEstimate:
    if pairs.exposure is None:
        old, new = pairs.old.sum(axis=1), pairs.new.sum(axis=1)
        return estimate_from(ratio(new, old), np.sqrt(ratio(old + new, old * new)), pairs.status)
    return _one_share(pairs, binomial=True)


def pearson_statistic(pairs: Pairs, rho: Floats) -> tuple[Floats, Ints]:
    """Of the binomial model, 0 where one vessel caught all; and the stations with any catch."""
    rows = pairs.rows
    share, total = rows.expected_shares(rho), rows.old + rows.new
    terms = np.nan_to_num((rows.new - total * share) ** 2 / (total * share * (1 - share)))
    return sum_by(rows.set, terms, len(pairs)), np.bincount(rows.set, minlength=len(pairs))


def quasi_binomial_estimate(pairs: Pairs) -> FactorEstimate:
    plain = binomial_estimate(pairs)
    statistic, n = pearson_statistic(pairs, plain.rho)
    dispersion = ratio(statistic, np.maximum(n - 1, 0))
    return estimate_from(plain.rho, plain.se / plain.rho * np.sqrt(dispersion), plain.status)


def negative_binomial_estimate(pairs: Pairs) -> FactorEstimate:
    exposures = list(pairs.exposure) if pairs.exposure else None
    _, (old, new), (on_old, on_new) = fit_size([pairs.old, pairs.new], pairs.counted, exposures)
    se_log = np.sqrt(ratio(on_old + on_new, on_old * on_new))
    return estimate_from(ratio(new, old), se_log, pairs.status)


def beta_binomial_estimate(pairs: Pairs) -> FactorEstimate:
    return _one_share(pairs, binomial=False)


def glmm_estimate(pairs: Pairs) -> FactorEstimate:
    """A normal station effect on the logit (Cadigan and Dowden 2010)."""
    status = np.where((pairs.status == "ok") & (pairs.n_both == 0), "never_both", pairs.status)
    log_rho, se_log = np.zeros(len(pairs)), np.full(len(pairs), np.nan)
    for i in np.flatnonzero(status == "ok"):
        log_rho[i], se_log[i], status[i] = _glmm(pairs.of(slice(i, i + 1)).rows)
    return estimate_from(np.exp(log_rho), se_log, status)


def _glmm(rows: Rows) -> tuple[float, float, str]:
    from fishidx.models.fitting.driver import fit_model  # no other estimator needs the engine

    if len(rows.set) < 2:
        return 0.0, np.nan, "too_few_stations"
    total, sample = rows.old + rows.new, Sample(pd.DataFrame({"station": rows.station}))
    shares = Observations(rows.new / total, [0.0 if rows.offset is None else rows.offset], total)
    try:
        fit = fit_model(Model(Logit(), shares, {0: Predictor(sample, _STATION_EFFECT)}))
        predictor = fit.predictors[0]
        if fit.theta.max() > LARGEST_STATION_SD:
            return 0.0, np.nan, "unstable"
        return float(predictor.beta[0]), float(np.sqrt(predictor.covariance[0, 0])), "ok"
    except FishidxError:
        return 0.0, np.nan, "not_converged"


ESTIMATORS: dict[str, Callable[[Pairs], FactorEstimate]] = {
    "ratio": ratio_estimate,
    "binomial": binomial_estimate,
    "quasi-binomial": quasi_binomial_estimate,
    "negative-binomial": negative_binomial_estimate,
    "beta-binomial": beta_binomial_estimate,
    "glmm": glmm_estimate,
}
