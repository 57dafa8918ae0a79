"""What was caught where: tallies, means, Kendall's tau and the binomial model's fit."""

import numpy as np
import pandas as pd
from scipy import special

from fishidx.base.arrays import Floats, Mask, ratio, sum_by
from fishidx.calibration.estimators.count_factors import binomial_estimate, pearson_statistic
from fishidx.calibration.estimators.mean_weight import weighed
from fishidx.calibration.estimators.negative_binomial import fit_size
from fishidx.calibration.experiment import Experiment
from fishidx.models.special import chi_square_p


def station_table(experiment: Experiment) -> pd.DataFrame:
    return pd.concat([_tallies(experiment, *group) for group in experiment.groups().items()])


def _tallies(experiment: Experiment, group: str, stations: Mask) -> pd.DataFrame:
    pairs = experiment.counts.at(stations)
    old, new, n = pairs.old > 0, pairs.new > 0, pairs.n_stations
    sampled = [fraction[:, stations] for fraction in experiment.sampled]
    whole = [pairs.old / sampled[0], pairs.new / sampled[1]]
    tau, tau_p = np.transpose(list(map(_kendall, *pairs.rates, pairs.counted)))
    table = experiment.table(
        group=group,
        both=(old & new).sum(axis=1),
        old_only=(old & ~new).sum(axis=1),
        new_only=(~old & new).sum(axis=1),
        neither=(~old & ~new & pairs.counted).sum(axis=1),
        old_mean_count=ratio(whole[0].sum(axis=1), n),
        new_mean_count=ratio(whole[1].sum(axis=1), n),
    )
    for i, (vessel, counts) in enumerate(zip(("old", "new"), whole, strict=True)):
        weights = np.full(counts.shape, np.nan)
        if experiment.weights:
            weights = experiment.weights[i][:, stations] / sampled[i]
        usable, n_known = weighed(counts, weights), np.isfinite(weights).sum(axis=1)
        table[f"{vessel}_mean_biomass"] = ratio(np.nansum(weights, axis=1), n_known)
        usable_weight = np.where(usable, weights, 0).sum(axis=1)
        table[f"{vessel}_mean_weight"] = ratio(usable_weight, (counts * usable).sum(axis=1))
    size = fit_size([whole[0] + whole[1]], pairs.counted)[0]
    return table.assign(tau=tau, tau_p=tau_p, r=np.where(pairs.status == "no_catch", np.nan, size))


def _kendall(old: Floats, new: Floats, counted: Mask) -> tuple[float, float]:
    """tau-b and its large-sample p. From the table of distinct catches, it is ten times quicker
    than SciPy's, which would take a quarter of a large run."""
    (a, row), (b, column) = (np.unique(rates[counted], return_inverse=True) for rates in (old, new))
    n = len(row)
    if n < 3 or len(a) < 2 or len(b) < 2:
        return np.nan, np.nan
    table = sum_by(row * len(b) + column, None, len(a) * len(b)).reshape(len(a), len(b))
    before = np.cumsum(table, axis=0) - table
    smaller = np.cumsum(before, axis=1) - before
    excess = np.sum(table * (2 * smaller + before - before.sum(axis=1, keepdims=True)))
    sizes = (np.array([float(n)]), table.sum(axis=1), table.sum(axis=0))
    pairs = [np.sum(t * (t - 1)) for t in sizes]
    triples = [np.sum(t * (t - 1) * (t - 2)) for t in sizes]
    untied, old_ties, new_ties = (np.sum(t * (t - 1) * (2 * t + 5)) for t in sizes)
    variance = (untied - old_ties - new_ties) / 18 + pairs[1] * pairs[2] / (2 * pairs[0])
    variance += triples[1] * triples[2] / (9 * triples[0])
    tau = 2 * excess / np.sqrt((pairs[0] - pairs[1]) * (pairs[0] - pairs[2]))
    return tau, 2 * special.ndtr(-abs(excess) / np.sqrt(variance))


def goodness_of_fit(experiment: Experiment) -> pd.DataFrame:
    """Pearson's test of a binomial model with one factor for each group of a partition."""
    tables = []
    for number, partition in enumerate(experiment.partitions, start=1):
        groups = [experiment.counts.at(of_group) for of_group in partition.groups().values()]
        tests = [pearson_statistic(group, binomial_estimate(group).rho) for group in groups]
        statistic, df = sum(test for test, _ in tests), sum(np.maximum(n - 1, 0) for _, n in tests)
        status = experiment.counts.status
        status = np.where((status == "ok") & (df == 0), "too_few_stations", status)
        statistic = np.where(status == "ok", statistic, np.nan)
        test = {"statistic": statistic, "df": df, "p": chi_square_p(statistic, df)}
        tables.append(experiment.table(partition=number, **test, status=status))
    return pd.concat(tables)


def share_table(experiment: Experiment, beta_binomial_rho: Floats) -> pd.DataFrame:
    """Each station's share for the new vessel, and the shares that two models expect."""
    rows, finest = experiment.counts.rows, experiment.partitions[-1]
    total = rows.old + rows.new
    species = np.array(experiment.species, dtype=object)[rows.set]
    table = pd.DataFrame({"species": species, "total": total, "share": rows.new / total})
    table["expected"] = rows.expected_shares(binomial_estimate(experiment.counts).rho)
    table["expected_beta_binomial"] = rows.expected_shares(beta_binomial_rho)
    return table.assign(group=np.array(finest.names, dtype=object)[finest.codes[rows.station]])
