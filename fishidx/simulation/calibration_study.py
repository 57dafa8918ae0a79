"""How the calibration estimators behave, and how many stations a given CV needs."""

import math
from collections.abc import Sequence
from dataclasses import asdict, dataclass, replace

import numpy as np
import pandas as pd

from fishidx.base import limits
from fishidx.base.arrays import Z_95, Floats
from fishidx.calibration.estimators.count_factors import ESTIMATORS
from fishidx.simulation.paired_tows import Scenario, draw_pairs
from fishidx.simulation.study import Study, stream, summarise, sums_of

Named = Sequence[tuple[str, Scenario]]
_STATIONS_AT_ONCE = 300_000
_PLANNING_ROUNDS = 3
_FEWEST_STATIONS = 5


@dataclass(frozen=True)
class PairedExperiment:
    scenario: Scenario
    estimators: tuple[str, ...]
    symmetric: bool

    @property
    def identity(self) -> str:
        return repr(self)

    @property
    def batch_size(self) -> int:
        return min(max(_STATIONS_AT_ONCE // self.scenario.stations, 1), 1000)

    @property
    def is_vectorised(self) -> bool:
        return "glmm" not in self.estimators

    def sums(self, seed: int, batch: int, replicates: int) -> Floats:
        pairs = draw_pairs(self.scenario, replicates, stream(seed, repr(self.scenario), batch))
        rows = []
        for name in self.estimators:
            estimates = ESTIMATORS[name](pairs)
            lower, upper = estimates.interval(Z_95, self.symmetric or name == "ratio")
            rows.append(sums_of(estimates.rho, estimates.se, lower, upper, self.scenario.rho))
        return np.array(rows)


def summary_table(
    study: Study, scenarios: Named, estimators: Sequence[str], symmetric: bool
) -> pd.DataFrame:
    sums = study.run([PairedExperiment(s, tuple(estimators), symmetric) for _, s in scenarios])
    labels = pd.DataFrame([{"scenario": name, **asdict(scenario)} for name, scenario in scenarios])
    labels = labels.merge(pd.DataFrame({"estimator": estimators}), how="cross")
    return labels.join(summarise(np.vstack(sums), labels["rho"].to_numpy()))


def planning_table(
    study: Study, scenarios: Named, summary: pd.DataFrame, cv: float
) -> pd.DataFrame:
    """The CV falls as 1 / sqrt(stations) only in large samples, so each guess is simulated."""
    table = summary[["scenario", "estimator", "stations", "cv", "cv_mcse", "estimable"]].copy()
    known = dict(scenarios)
    for _ in range(_PLANNING_ROUNDS):
        needed = np.ceil(table["stations"] * (table["cv"] / cv) ** 2).clip(_FEWEST_STATIONS)
        needed = needed.where(table["cv"] > 0, 10 * table["stations"])  # too sparse to tell yet
        table["stations"] = needed.where(needed <= limits.STATIONS)
        rows = table[table["stations"].notna()]
        experiments = [
            PairedExperiment(replace(known[name], stations=int(stations)), (estimator,), False)
            for name, estimator, stations in rows[["scenario", "estimator", "stations"]].to_numpy()
        ]
        measures = ["cv", "cv_mcse", "estimable"]
        table[measures] = math.nan
        if experiments:
            truth = np.array([experiment.scenario.rho for experiment in experiments])
            summaries = summarise(np.vstack(study.run(experiments, "Planning")), truth)
            table.loc[rows.index, measures] = summaries[measures].to_numpy()
    reached = (table["cv"] - cv).abs() <= 0.05 * cv + 2 * table["cv_mcse"]
    enough = (table["stations"] == _FEWEST_STATIONS) & (table["cv"] < cv)
    status = np.where(reached | enough, "ok", "not_settled")
    status = np.where(table["stations"].isna(), "too_many_stations", status)
    table.insert(2, "wanted_cv", cv)
    return table.astype({"stations": "Int64"}).assign(status=status)
