"""The whole analysis of an experiment, as tables."""

import functools

import numpy as np
import pandas as pd

from fishidx.base import parallel
from fishidx.base.messages import warn
from fishidx.calibration import stations, suite
from fishidx.calibration.estimators.count_factors import ESTIMATORS
from fishidx.calibration.experiment import ALL, Experiment, estimate_columns
from fishidx.calibration.lengths.curves import LengthData
from fishidx.calibration.lengths.length_tables import length_tables
from fishidx.calibration.panel import recommend
from fishidx.calibration.pooling import FEWEST_SPECIES, pool_factors
from fishidx.calibration.suite import covariate_table
from fishidx.spec.settings.calibrate import Calibrate

Tables = dict[str, pd.DataFrame]
_SPECIES_AT_ONCE = 50
_BY_LENGTH = [
    "group",
    "length",
    "rho",
    "se",
    "lower",
    "upper",
    "old_count",
    "new_count",
    "observed",
    "status",
]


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
        tables["pooled"] = pd.concat(
            [_pool(experiment, *pool, settings.z) for pool in pools.items()]
        )
    factors = recommend(
        tables["estimates"],
        tables["stations"],
        experiment.seasons,
        settings.panel,
        tables.get("pooled"),
    )
    tables = {"factors": factors.assign(includes_effort=settings.effort is None), **tables}
    if lengths:
        groups = experiment.groups()
        curves = (length.of_group(*group) for length in lengths for group in groups.items())
        total = len(lengths) * len(groups)
        tables |= _stacked(list(parallel.run(length_tables, curves, total, "Length curves")))
        tables["by_length"] = tables["by_length"].reindex(columns=["species", *_BY_LENGTH])
    return {name: _by_species(table, experiment.species) for name, table in tables.items()}


def _stacked(batches: list[Tables]) -> Tables:
    names = dict.fromkeys(name for batch in batches for name in batch)
    return {
        name: pd.concat([b[name] for b in batches if name in b], ignore_index=True)
        for name in names
    }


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
    return tables | ({"covariates": covariate_table(experiment)} if settings.covariates else {})


def _simple_estimates(experiment: Experiment, settings: Calibrate) -> list[pd.DataFrame]:
    """The panel's rule always needs the ratio. The beta-binomial comes with the model suite."""
    names = [
        name
        for name in ESTIMATORS
        if name in ("ratio", *settings.estimators) and name != "beta-binomial"
    ]
    tables = []
    for group, of_group in experiment.groups().items():
        pairs = experiment.counts.at(of_group)
        for name in (name for name in names if group == ALL or name != "glmm"):
            columns = estimate_columns(
                ESTIMATORS[name](pairs), settings.z, symmetric=name == "ratio"
            )
            tables.append(
                experiment.table(
                    quantity="count", estimator=name, model=None, group=group, **columns
                )
            )
    return tables


def _pool(experiment: Experiment, name: str, members: list[int], z: float) -> pd.DataFrame:
    pairs = experiment.counts.of(np.array(members))
    table = pd.DataFrame(
        {"species": [experiment.species[i] for i in members], "pool": name, "both": pairs.n_both}
    )
    if (pairs.status == "ok").sum() < FEWEST_SPECIES:
        warn(
            f"The pool `{name}` needs {FEWEST_SPECIES} species that each vessel caught. It gives "
            "no factors."
        )
        return table.assign(rho=np.nan, se=np.nan, status="too_few_species")
    return table.join(pool_factors(pairs, z)).assign(status="pooled")
