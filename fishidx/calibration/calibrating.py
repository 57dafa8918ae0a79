"""The whole analysis of an experiment, as tables."""

import functools

import numpy as np
import pandas as pd

from fishidx.base import parallel
from fishidx.base.messages import warn
from fishidx.calibration import stations, suite
from fishidx.calibration.estimators.count_factors import ESTIMATORS
from fishidx.calibration.experiment import ALL, Experiment
from fishidx.calibration.lengths.curves import LengthData
from fishidx.calibration.lengths.length_tables import length_tables
from fishidx.calibration.panel import recommend
from fishidx.calibration.pooling import FEWEST_SPECIES, pool_factors
from fishidx.spec.settings.calibrate import Calibrate

Tables = dict[str, pd.DataFrame]
_SPECIES_AT_ONCE = 50


def analyse(
    experiment: Experiment,
    settings: Calibrate,
    pools: dict[str, list[int]],
    lengths: list[LengthData],
) -> Tables:
    starts = range(0, len(experiment.species), _SPECIES_AT_ONCE)
    batches = (experiment.of(slice(i, i + _SPECIES_AT_ONCE)) for i in starts)
    work = functools.partial(_each_species, settings=settings)
    tables = _stacked(list(parallel.run(work, batches, len(starts), "Species")))
    tables["models"] = suite.ranked(tables["models"], ["species", "quantity"])
    tables["lrt"] = suite.likelihood_ratio_tests(tables["models"])
    if pools:
        pooled = [_pool(experiment, name, members, settings.z) for name, members in pools.items()]
        tables["pooled"] = pd.concat(pooled)
    factors = recommend(tables, experiment.seasons, settings.panel)
    tables = {"factors": factors.assign(includes_effort=settings.effort is None), **tables}
    if lengths:
        groups = experiment.groups()
        curves = (length.of_group(*group) for length in lengths for group in groups.items())
        total = len(lengths) * len(groups)
        tables |= _stacked(list(parallel.run(length_tables, curves, total, "Length curves")))
    return {name: _by_species(table, experiment.species) for name, table in tables.items()}


def _stacked(batches: list[Tables]) -> Tables:
    names = dict.fromkeys(name for batch in batches for name in batch)
    pieces = {name: [batch[name] for batch in batches if name in batch] for name in names}
    return {name: pd.concat(tables, ignore_index=True) for name, tables in pieces.items()}


def _by_species(table: pd.DataFrame, species: list[str]) -> pd.DataFrame:
    order = np.argsort(pd.Index(species).get_indexer(table["species"]), kind="stable")
    return table[["species", *table.columns.drop("species")]].iloc[order].reset_index(drop=True)


def _each_species(experiment: Experiment, settings: Calibrate) -> Tables:
    estimates, models = suite.count_models(experiment, settings.z)
    overall = estimates[0]["rho"].to_numpy()  # of M1,1
    estimates = _simple_estimates(experiment, settings) + estimates
    if experiment.weights:
        weights = suite.weight_models(experiment, settings.z)
        estimates, models = estimates + weights[0], models + weights[1]
    tables = {
        "estimates": pd.concat(estimates),
        "models": pd.concat(models),
        "stations": stations.station_table(experiment),
        "goodness_of_fit": stations.goodness_of_fit(experiment),
        "shares": stations.share_table(experiment, overall),
    }
    if settings.covariates:
        tables["covariates"] = suite.covariate_table(experiment)
    return tables


def _simple_estimates(experiment: Experiment, settings: Calibrate) -> list[pd.DataFrame]:
    """The panel's rule always needs the ratio. The beta-binomial comes with the model suite."""
    chosen = {"ratio", *settings.estimators} - {"beta-binomial"}
    tables = []
    for group, of_group in experiment.groups().items():
        pairs = experiment.counts.at(of_group)
        for name, estimator in ESTIMATORS.items():
            if name in chosen and (group == ALL or name != "glmm"):
                labels = {"quantity": "count", "estimator": name, "model": None, "group": group}
                tables.append(experiment.estimate_table(estimator(pairs), settings.z, **labels))
    return tables


def _pool(experiment: Experiment, name: str, members: list[int], z: float) -> pd.DataFrame:
    pool = experiment.of(np.array(members))
    pairs = pool.counts
    table = pool.table(pool=name, both=pairs.n_both)
    if (pairs.status == "ok").sum() < FEWEST_SPECIES:
        warn(
            f"The pool `{name}` needs {FEWEST_SPECIES} species that each vessel caught. It gives "
            "no factors."
        )
        return table.assign(rho=np.nan, se=np.nan, status="too_few_species")
    return table.join(pool_factors(pairs, z)).assign(status="pooled")
