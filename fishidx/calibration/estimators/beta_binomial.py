"""Fit binomial and beta-binomial regressions to many data sets at once, by Newton's method."""

from dataclasses import dataclass

import numpy as np

from fishidx.base.arrays import Floats, Ints, Mask
from fishidx.calibration.estimators.likelihood import ShareLikelihood
from fishidx.calibration.pairs import Rows

_MAX_ITERATIONS = 100


@dataclass(frozen=True)
class ShareFit:
    """The model of the new vessel's share, for each set."""

    beta: Floats
    covariance: Floats
    phi: Floats  # 0 and inf are estimates; NaN is a group with no rows
    loglik: Floats
    converged: Mask

    @property
    def se(self) -> Floats:
        return np.sqrt(np.einsum("sii->si", self.covariance))


def fit_shares(
    rows: Rows,
    pattern: Ints,
    design: Floats,
    phi_group: Ints | None = None,
    n_phi: int = 1,
    binomial: bool = False,
) -> ShareFit:
    """`pattern` is each row's row of `design`. A coefficient that no row bears on stays 0."""
    phi_group = np.zeros(len(pattern), dtype=np.intp) if phi_group is None else phi_group
    likelihood = ShareLikelihood.of(rows, pattern, design, phi_group, n_phi)
    p, both = design.shape[1], rows.any_by((rows.old > 0) & (rows.new > 0), phi_group, n_phi)
    # Where the vessels never both caught any, the likelihood rises all the way to phi = 0.
    limit = np.where(both | binomial, np.inf, -np.inf)
    x, loglik, converged = _maximise(likelihood, np.hstack([np.zeros((rows.n_sets, p)), limit]))
    if not binomial:
        start = np.hstack([np.zeros((rows.n_sets, p)), np.where(both, 1.0, -np.inf)])
        inner, inner_loglik, is_interior = _maximise(likelihood, start)
        better = ~(converged & (loglik > inner_loglik))
        x[better], loglik[better] = inner[better], inner_loglik[better]
        converged[better] = is_interior[better]
    covariance, definite = _covariance(likelihood.derivatives(x)[1])
    has_rows = likelihood.by_phi_group(np.ones(len(likelihood.set))) > 0
    phi = np.where(has_rows, np.exp(x[:, p:]), np.nan)
    return ShareFit(x[:, :p], covariance[:, :p, :p], phi, loglik, converged & definite)


def _decompose(information: Floats) -> tuple[Floats, Floats]:
    """Eigenvalues and vectors, with a unit curvature for each parameter that has no effect."""
    unidentified: Mask = ~information.any(axis=2)
    return np.linalg.eigh(information + unidentified[:, :, None] * np.eye(unidentified.shape[1]))


def _covariance(information: Floats) -> tuple[Floats, Mask]:
    values, vectors = _decompose(information)
    definite = values[:, 0] > 1e-13 * values[:, -1]
    inverse = 1 / np.where(definite[:, None], values, np.nan)
    return np.einsum("sik,sk,sjk->sij", vectors, inverse, vectors), definite


def _newton_step(gradient: Floats, information: Floats) -> Floats:
    values, vectors = _decompose(information)
    along = np.einsum("sik,si->sk", vectors, gradient) / np.maximum(np.abs(values), 1e-14)
    step = np.einsum("sik,sk->si", vectors, along)
    return step / np.maximum(np.abs(step).max(axis=1, keepdims=True) / 2, 1)


def _maximise(likelihood: ShareLikelihood, x: Floats) -> tuple[Floats, Floats, Mask]:
    """Sets leave the search as they converge, so a slow one costs the others nothing."""
    p, x = likelihood.design.shape[1], x.copy()
    largest = np.ones(len(x))
    np.maximum.at(largest, likelihood.total.expand(likelihood.set), likelihood.total.count)
    binomial_above = np.log(1e3 * np.maximum(largest, 100))  # it then adds 0.1% to no variance
    loglik, converged = likelihood.value(x), np.zeros(len(x), dtype=bool)
    active = np.arange(len(x))
    for _ in range(_MAX_ITERATIONS):
        gradient, information = likelihood.derivatives(x[active])
        step = _newton_step(gradient, information)
        done = np.abs(step).max(axis=1) < 1e-5
        x[active], loglik[active] = _line_search(likelihood, x[active], loglik[active], step)
        beyond = (x[active, p:] > binomial_above[active, None]) & (gradient[:, p:] > 0)
        if beyond.any():
            x[active, p:] = np.where(beyond, np.inf, x[active, p:])
            loglik[active], done = likelihood.value(x[active]), done & ~beyond.any(axis=1)
        converged[active[done]] = True
        going = ~done & (np.abs(x[active, :p]).max(axis=1) < 1e3)
        if not going.any():
            break
        active, likelihood = active[going], likelihood if going.all() else likelihood.keep(going)
    return x, loglik, converged


def _line_search(
    likelihood: ShareLikelihood, x: Floats, loglik: Floats, step: Floats
) -> tuple[Floats, Floats]:
    """Each set's step, halved until its likelihood does not fall."""
    x, loglik, trying = x.copy(), loglik.copy(), np.arange(len(x))
    for _ in range(30):
        value = likelihood.value(x[trying] + step)
        good = value >= loglik[trying] - 1e-8 * (1 + np.abs(loglik[trying]))
        x[trying[good]] += step[good]
        loglik[trying[good]] = value[good]
        if good.all():
            break
        trying, step, likelihood = trying[~good], step[~good] / 2, likelihood.keep(~good)
    return x, loglik
