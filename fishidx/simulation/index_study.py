"""The bias and coverage of an index, when its analysis is run on draws from a known truth."""

import hashlib
from collections.abc import Sequence
from dataclasses import dataclass, replace

import numpy as np
import pandas as pd

from fishidx.base.arrays import Floats, Ints
from fishidx.base.errors import FishidxError
from fishidx.base.pieces import as_frame
from fishidx.index.diagnostics.sampling import fingerprint_table
from fishidx.index.inputs import IndexData, IndexModel
from fishidx.index.results.by_year import scaled, scaling_years
from fishidx.index.standardizing import estimate, index_tables
from fishidx.simulation.study import Study, stream, summarise, sums_of
from fishidx.simulation.truth import Truth

_QUANTITIES = ("index", "scaled", "canonical")


@dataclass(frozen=True)
class IndexExperiment:
    name: str
    truth: Truth
    data: IndexData  # the trips that the analysis uses
    rows: Ints  # where they stand among those of the truth
    years: Ints  # and where their years do; -1 where it has none
    model: IndexModel
    within_year: str | None = None  # its column
    batch_size: int = 20
    is_vectorised: bool = False

    @property
    def index(self) -> Floats:
        return np.append(self.truth.index, np.nan)[self.years]

    @property
    def identity(self) -> str:
        digest = hashlib.sha256(as_frame(fingerprint_table(self.data)).to_csv().encode("utf-8"))
        arrays, redrawn = [self.rows, self.index], []
        for true in self.truth.likelihoods:
            arrays += [*true.eta, true.certain, *(x.codes for r in true.redrawn for x in r.lookups)]
            redrawn += [true.family, *(term.theta for term in true.redrawn)]
        if grid := self.model.grid:
            arrays += [grid.weights, pd.util.hash_pandas_object(grid.cells).to_numpy()]
        for array in arrays:
            digest.update(np.ascontiguousarray(array).tobytes())
        return f"{self.name} {digest.hexdigest()} {redrawn} {self.model.settings.model_dump_json()}"

    @property
    def targets(self) -> Floats:
        return self._quantities(self.index)

    def _quantities(self, index: Floats) -> Floats:
        base = scaling_years(self.index, self.data.years, self.model.settings.index.base_years)
        relative = scaled(index, base)
        return np.concatenate([np.where(index > 0, index, np.nan), relative, relative])

    def sums(self, seed: int, batch: int, replicates: int) -> Floats:
        rng = stream(seed, self.name, batch)
        draws = np.stack([self._replicate(rng) for _ in range(replicates)])
        (index, se, lower, upper), targets = draws.transpose(1, 0, 2), self.targets
        return sums_of(np.where(np.isnan(targets), np.nan, index), se, lower, upper, targets)

    def _replicate(self, rng: np.random.Generator) -> Floats:
        """The estimate, its standard error and its interval, for each quantity and year."""
        catch, true = self.truth.draw(rng)
        data = replace(self.data, catch=catch[self.rows])
        try:
            table = index_tables(data, estimate(data, self.model))["index"]
        except FishidxError:
            return np.full((4, len(_QUANTITIES) * len(self.index)), np.nan)
        table["scaled_se"] = table["scaled"] * table["cv"]
        names = (
            ["index", "se", "lower", "upper"],
            ["scaled", "scaled_se", "scaled_lower", "scaled_upper"],
            ["scaled", "scaled_se", "canonical_lower", "canonical_upper"],
        )
        # A draw with a truth of its own is put on the scale of the fitted one.
        change = self.targets / self._quantities(np.append(true, np.nan)[self.years])
        return np.hstack([table[columns].to_numpy(float).T for columns in names]) * change


def index_summary(study: Study, experiments: Sequence[IndexExperiment]) -> pd.DataFrame:
    tables = []
    for experiment, sums in zip(experiments, study.run(experiments), strict=True):
        labels = {
            "scenario": experiment.name,
            "estimator": experiment.model.settings.family,
            "quantity": np.repeat(_QUANTITIES, len(experiment.index)),
            "year": experiment.data.year_values * len(_QUANTITIES),
            "truth": experiment.targets,
        }
        tables.append(_folded(pd.DataFrame(labels).join(summarise(sums, experiment.targets))))
    return pd.concat(tables, ignore_index=True)


def _folded(table: pd.DataFrame) -> pd.DataFrame:
    """The canonical intervals are those of `scaled` too, so their coverage is in its rows."""
    canonical = table[table["quantity"] == "canonical"][["coverage", "coverage_mcse"]]
    beside = canonical.add_prefix("canonical_").set_axis(canonical.index - len(canonical))
    return table.drop(canonical.index).join(beside)
