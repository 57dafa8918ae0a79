"""Whether the factor changes with measures of the tow: a beta-binomial regression."""

import numpy as np
import pandas as pd
from scipy import special

from fishidx.base.arrays import sum_by
from fishidx.calibration.estimators.beta_binomial import fit_shares
from fishidx.calibration.experiment import Experiment
from fishidx.calibration.pairs import catch_status


def covariate_table(experiment: Experiment) -> pd.DataFrame:
    """Slopes of log rho in the covariates, fitted together. The intercept is at their means."""
    frame, every = experiment.covariates, experiment.counts.rows
    complete = frame.notna().all(axis=1).to_numpy()
    centre, spread = frame[complete].mean(), frame[complete].std()
    design = np.column_stack([np.ones(len(frame)), ((frame - centre) / spread).fillna(0)])
    rows = every.take(complete[every.station])
    n = np.bincount(rows.set, minlength=rows.n_sets)
    status = catch_status(
        *(sum_by(rows.set, counts, rows.n_sets) > 0 for counts in (rows.old, rows.new))
    )
    status[(status == "ok") & (n <= design.shape[1] + 1)] = "too_few_stations"
    rows = rows.take((status == "ok")[rows.set])
    fit = fit_shares(rows, rows.station, design)
    status[(status == "ok") & ~(fit.converged & (fit.se < 100).all(axis=1))] = "not_converged"
    tables = []
    for j, (term, unit) in enumerate([("(Intercept)", 1.0), *spread.items()]):
        estimate, se = (
            np.where(status == "ok", values[:, j] / unit, np.nan) for values in (fit.beta, fit.se)
        )
        z = estimate / se
        tests = {"estimate": estimate, "se": se, "z": z, "p": 2 * special.ndtr(-np.abs(z))}
        tables.append(experiment.table(term=term, n=n, **tests, status=status))
    return pd.concat(tables)
