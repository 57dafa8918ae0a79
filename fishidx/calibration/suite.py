"""The models of counts and of mean weights, by group or by covariate, and their tests."""

import itertools
import re

import numpy as np
import pandas as pd
from scipy import special

from fishidx.base.arrays import Floats, Ints
from fishidx.calibration.estimators.beta_binomial import fit_shares
from fishidx.calibration.estimators.mean_weight import fit_weights
from fishidx.calibration.experiment import Experiment, Partition, aicc
from fishidx.calibration.pairs import catch_status, estimate_from
from fishidx.models.special import chi_square_p

Tables = tuple[list[pd.DataFrame], list[pd.DataFrame]]  # estimates, and models


def count_models(experiment: Experiment, z: float) -> Tables:
    """Mi,j has a rho for each group of partition i, and a phi for each group of partition j."""
    estimates, models = [], []
    for i, of_rho in enumerate(experiment.partitions, start=1):
        for j, of_phi in enumerate(experiment.partitions, start=1):
            of_groups, model = _count_model(experiment, f"M{i},{j}", of_rho, of_phi, z)
            estimates += of_groups
            models.append(model)
    return estimates, models


def _count_model(
    experiment: Experiment, name: str, of_rho: Partition, of_phi: Partition, z: float
) -> tuple[list[pd.DataFrame], pd.DataFrame]:
    every = experiment.counts.rows
    rho_group, n_rho = of_rho.codes[every.station], len(of_rho.names)
    phi_group, n_phi = of_phi.codes[every.station], len(of_phi.names)
    old, new = (every.any_by(counts, rho_group, n_rho) for counts in (every.old, every.new))
    status = catch_status(old, new)
    # A group in which one vessel caught all is fitted perfectly in the limit, and adds nothing.
    used = (old & new)[every.set, rho_group]
    fit = fit_shares(every.take(used), rho_group[used], np.eye(n_rho), phi_group[used], n_phi)
    status = np.where((status == "ok") & ~fit.converged[:, None], "not_converged", status)
    estimates = []
    for g, (group, stations) in enumerate(of_rho.groups().items()):
        phi_groups = np.unique(of_phi.codes[stations])  # a group may span several phi
        phi = fit.phi[:, phi_groups[0]] if len(phi_groups) == 1 else np.nan
        estimate = estimate_from(np.exp(fit.beta[:, g]), fit.se[:, g], status[:, g], phi)
        labels = {"quantity": "count", "estimator": "beta-binomial", "model": name, "group": group}
        estimates.append(experiment.estimate_table(estimate, z, **labels))
    k = (old | new).sum(axis=1) + every.any_by(every.old + every.new, phi_group, n_phi).sum(axis=1)
    overall = experiment.counts.status
    overall = np.where((overall == "ok") & ~fit.converged, "not_converged", overall)
    n = np.bincount(every.set, minlength=every.n_sets)
    scores = _scores(k, n, fit.loglik, overall)
    return estimates, experiment.table(quantity="count", model=name, **scores)


def weight_models(experiment: Experiment, z: float) -> Tables:
    """Mi has a shape and a scale for each vessel in each group of partition i."""
    fits = {group: fit_weights(experiment, at) for group, at in experiment.groups().items()}
    estimates, models = [], []
    for i, partition in enumerate(experiment.partitions, start=1):
        of_groups = [fits[group] for group in partition.names]
        labels = {"quantity": "mean_weight", "estimator": "gamma", "model": f"M{i}"}
        for group, fit in zip(partition.names, of_groups, strict=True):
            estimates.append(experiment.estimate_table(fit.estimate, z, **labels, group=group))
        loglik = np.sum([fit.loglik for fit in of_groups], axis=0)
        n = np.sum([fit.n for fit in of_groups], axis=0)
        k = 4 * np.sum([fit.n > 0 for fit in of_groups], axis=0)
        status = np.select([n == 0, np.isnan(loglik)], ["no_catch", "too_few_stations"], "ok")
        scores = _scores(k, n, loglik, status)
        models.append(experiment.table(quantity="mean_weight", model=f"M{i}", **scores))
    return estimates, models


def _scores(k: Ints, n: Ints, loglik: Floats, status: np.ndarray) -> dict[str, object]:
    loglik = np.where(status == "ok", loglik, np.nan)
    score = aicc(loglik, k, n)
    status = np.where((status == "ok") & np.isnan(score), "too_few_stations", status)
    return {"k": k, "n": n, "loglik": loglik, "aicc": score, "status": status}


def ranked(models: pd.DataFrame, by: list[str]) -> pd.DataFrame:
    """With each model's distance from the best, and the best marked: the first of equals."""
    models = models.reset_index(drop=True)
    delta = models["aicc"] - models.groupby(by)["aicc"].transform("min")
    best = (delta < 1e-7) & ~models.assign(lowest=delta < 1e-7).duplicated([*by, "lowest"])
    status = models.pop("status")
    return models.assign(delta_aicc=delta, best=best, status=status)


def likelihood_ratio_tests(models: pd.DataFrame) -> pd.DataFrame:
    """Every pair in which one model is nested in the other."""
    pairs = models.merge(models, on=["species", "quantity"], suffixes=("_0", "_1"))
    levels = {name: np.array(re.findall(r"\d", name), int) for name in models["model"].unique()}
    nested = [
        f"{a}<{b}"
        for a, b in itertools.permutations(levels, 2)
        if len(a) == len(b) and (levels[a] <= levels[b]).all()
    ]
    pairs = pairs[(pairs["model_0"] + "<" + pairs["model_1"]).isin(nested)]
    df = (pairs["k_1"] - pairs["k_0"]).to_numpy()
    statistic = np.maximum(2 * (pairs["loglik_1"] - pairs["loglik_0"]).to_numpy(), 0)
    table = pairs[["species", "quantity"]]
    table = table.assign(null=pairs["model_0"], alternative=pairs["model_1"])
    status = np.select([np.isnan(statistic), df == 0], ["not_estimable", "same_model"], "ok")
    return table.assign(statistic=statistic, df=df, p=chi_square_p(statistic, df), status=status)


def covariate_table(experiment: Experiment) -> pd.DataFrame:
    """Slopes of log rho in the covariates, fitted together. The intercept is at their means."""
    frame, every = experiment.covariates, experiment.counts.rows
    complete = frame.notna().all(axis=1).to_numpy()
    centre, sd = frame[complete].mean(), frame[complete].std()
    design = np.column_stack([np.ones(len(frame)), ((frame - centre) / sd).fillna(0)])
    rows = every.take(complete[every.station])
    n = np.bincount(rows.set, minlength=rows.n_sets)
    status = catch_status(rows.any_by(rows.old), rows.any_by(rows.new)).ravel()
    status[(status == "ok") & (n <= design.shape[1] + 1)] = "too_few_stations"
    rows = rows.take((status == "ok")[rows.set])
    fit = fit_shares(rows, rows.station, design)
    status[(status == "ok") & ~(fit.converged & (fit.se < 100).all(axis=1))] = "not_converged"
    tables = []
    for j, (term, unit) in enumerate([("(Intercept)", 1.0), *sd.items()]):
        estimate, se = np.where(status == "ok", [fit.beta[:, j], fit.se[:, j]], np.nan) / unit
        z = estimate / se
        tests = {"estimate": estimate, "se": se, "z": z, "p": 2 * special.ndtr(-np.abs(z))}
        tables.append(experiment.table(term=term, n=n, **tests, status=status))
    return pd.concat(tables)
