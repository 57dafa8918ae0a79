"""The models of counts and of mean weights, by group or by covariate, and their tests."""

import itertools
import re

import numpy as np
import pandas as pd
from scipy import special

from fishidx.base.arrays import Floats, Ints, sum_by
from fishidx.calibration.estimators.beta_binomial import fit_shares
from fishidx.calibration.estimators.mean_weight import fit_weights
from fishidx.calibration.experiment import Experiment, Partition, aicc, estimate_columns
from fishidx.calibration.pairs import Rows, catch_status, estimate_from
from fishidx.models.special import chi_square_p

Tables = tuple[list[pd.DataFrame], list[pd.DataFrame]]  # estimates, and models


def count_models(experiment: Experiment, z: float) -> Tables:
    """Mi,j has a rho for each group of partition i, and a phi for each group of partition j."""
    estimates, models = [], []
    for (i, of_rho), (j, of_phi) in itertools.product(
        enumerate(experiment.partitions, 1), repeat=2
    ):
        fit, model = _count_model(experiment, f"M{i},{j}", of_rho, of_phi, z)
        estimates += fit
        models.append(model)
    return estimates, models


def _any_by_group(rows: Rows, partition: Partition, values: Floats) -> Floats:
    size = len(partition.names)
    return (
        sum_by(rows.set * size + partition.codes[rows.station], values, rows.n_sets * size).reshape(
            -1, size
        )
        > 0
    )


def _count_model(
    experiment: Experiment, name: str, of_rho: Partition, of_phi: Partition, z: float
) -> tuple[list[pd.DataFrame], pd.DataFrame]:
    every = experiment.counts.rows
    status = catch_status(
        *(_any_by_group(every, of_rho, counts) for counts in (every.old, every.new))
    )
    # A group in which one vessel caught all is fitted perfectly in the limit, and adds nothing.
    rows = every.take((status == "ok")[every.set, of_rho.codes[every.station]])
    design = np.eye(len(of_rho.names))
    fit = fit_shares(
        rows, of_rho.codes[rows.station], design, of_phi.codes[rows.station], len(of_phi.names)
    )
    status = np.where((status == "ok") & ~fit.converged[:, None], "not_converged", status)
    estimates = []
    for g, (group, stations) in enumerate(of_rho.groups().items()):
        phi_groups = np.unique(of_phi.codes[stations])  # a group may span several phi
        phi = fit.phi[:, phi_groups[0]] if len(phi_groups) == 1 else np.nan
        estimate = estimate_from(np.exp(fit.beta[:, g]), fit.se[:, g], status[:, g], phi)
        labels = {"quantity": "count", "estimator": "beta-binomial", "model": name, "group": group}
        estimates.append(experiment.table(**labels, **estimate_columns(estimate, z)))
    k = np.hstack(
        [_any_by_group(every, partition, every.old + every.new) for partition in (of_rho, of_phi)]
    ).sum(axis=1)
    overall = experiment.counts.status
    overall = np.where((overall == "ok") & ~fit.converged, "not_converged", overall)
    n = np.bincount(every.set, minlength=every.n_sets)
    return estimates, _model_rows(experiment, "count", name, k, n, fit.loglik, overall)


def weight_models(experiment: Experiment, z: float) -> Tables:
    """Mi has a shape and a scale for each vessel in each group of partition i."""
    fits = {
        group: fit_weights(experiment, of_group) for group, of_group in experiment.groups().items()
    }
    estimates, models = [], []
    for i, partition in enumerate(experiment.partitions, start=1):
        of_groups = [fits[group] for group in partition.names]
        for group, fit in zip(partition.names, of_groups, strict=True):
            labels = {
                "quantity": "mean_weight",
                "estimator": "gamma",
                "model": f"M{i}",
                "group": group,
            }
            estimates.append(experiment.table(**labels, **estimate_columns(fit.estimate, z)))
        loglik, n = (
            np.sum([getattr(fit, name) for fit in of_groups], axis=0) for name in ("loglik", "n")
        )
        k = 4 * np.sum([fit.n > 0 for fit in of_groups], axis=0)
        status = np.select([n == 0, np.isnan(loglik)], ["no_catch", "too_few_stations"], "ok")
        models.append(_model_rows(experiment, "mean_weight", f"M{i}", k, n, loglik, status))
    return estimates, models


def _model_rows(
    experiment: Experiment,
    quantity: str,
    model: str,
    k: Ints,
    n: Ints,
    loglik: Floats,
    status: np.ndarray,
) -> pd.DataFrame:
    loglik = np.where(status == "ok", loglik, np.nan)
    score = aicc(loglik, k, n)
    status = np.where((status == "ok") & np.isnan(score), "too_few_stations", status)
    return experiment.table(
        quantity=quantity, model=model, k=k, n=n, loglik=loglik, aicc=score, status=status
    )


def ranked(models: pd.DataFrame, by: list[str]) -> pd.DataFrame:
    """With each model's distance from the best, and the best marked: the first of equals."""
    models = models.reset_index(drop=True)
    delta = models["aicc"] - models.groupby(by)["aicc"].transform("min")
    best = (delta < 1e-7) & ~models.assign(lowest=delta < 1e-7).duplicated([*by, "lowest"])
    return models.drop(columns="status").assign(
        delta_aicc=delta, best=best, status=models["status"]
    )


def likelihood_ratio_tests(models: pd.DataFrame) -> pd.DataFrame:
    """Every pair in which one model is nested in the other."""
    pairs = models.merge(models, on=["species", "quantity"], suffixes=("_0", "_1"))
    levels = {name: np.array(re.findall(r"\d", name), int) for name in models["model"].unique()}
    nested = [
        (a, b)
        for a, b in itertools.permutations(levels, 2)
        if len(a) == len(b) and (levels[a] <= levels[b]).all()
    ]
    pairs = pairs[(pairs["model_0"] + "<" + pairs["model_1"]).isin([f"{a}<{b}" for a, b in nested])]
    df = (pairs["k_1"] - pairs["k_0"]).to_numpy()
    statistic = np.maximum(2 * (pairs["loglik_1"] - pairs["loglik_0"]).to_numpy(), 0)
    table = pairs[["species", "quantity"]].assign(
        null=pairs["model_0"], alternative=pairs["model_1"]
    )
    status = np.select([np.isnan(statistic), df == 0], ["not_estimable", "same_model"], "ok")
    return table.assign(statistic=statistic, df=df, p=chi_square_p(statistic, df), status=status)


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
