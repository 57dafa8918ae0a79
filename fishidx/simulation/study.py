"""Run the replicates of many scenarios in batches, and resume from those already finished."""

import hashlib
import itertools
from collections.abc import Sequence
from pathlib import Path
from typing import Protocol

import numpy as np
import pandas as pd

from fishidx.base import messages, parallel
from fishidx.base.arrays import Floats, ratio
from fishidx.base.text import plural
from fishidx.base.version import __version__
from fishidx.tables.runs import checkpoints


def sums_of(
    estimate: Floats, se: Floats, lower: Floats, upper: Floats, truth: Floats | float
) -> Floats:
    """Replicates are the first axis. Sums of separate batches add up to those of the whole."""
    usable = np.isfinite(estimate) & np.isfinite(se)
    d, v = np.where(usable, estimate - truth, 0), np.where(usable, se, 0) ** 2
    covered = usable & (lower <= truth) & (truth <= upper)
    terms = (np.ones_like(d), usable, d, d**2, d**3, d**4, v, v**2, v * d, v * d**2, covered)
    return np.array([term.sum(axis=0) for term in terms], dtype=float).T


def summarise(sums: Floats, truth: Floats | float) -> pd.DataFrame:
    """Each measure with its Monte Carlo standard error, for each row of sums."""
    total, n, *rest = np.atleast_2d(sums).T
    d1, d2, d3, d4, v1, v2, vd, vdd, covered = (ratio(values, n) for values in rest)
    many = np.where(n > 1, n, np.nan)
    m2 = np.maximum(d2 - d1**2, 0)
    m3, m4 = d3 - 3 * d1 * d2 + 2 * d1**3, d4 - 4 * d1 * d3 + 6 * d1**2 * d2 - 3 * d1**4
    variance, of_square = m2 * many / (many - 1), m4 - m2**2
    of_v, between = v2 - v1**2, vdd - 2 * d1 * vd + d1**2 * v1 - v1 * m2
    mean, relative = truth + d1, ratio(v1, variance)
    cv = ratio(np.sqrt(variance), mean)
    of_relative = ratio(of_v - 2 * relative * between + relative**2 * of_square, variance**2)
    # Each pair is a measure and the variance of one replicate's influence on it.
    measures = {
        "bias": (d1, variance),
        "relative_bias": (ratio(d1, truth), ratio(variance, np.square(truth))),
        "variance": (variance, of_square),
        "cv": (cv, cv**2 * (ratio(of_square, 4 * m2**2) + cv**2 - ratio(m3, m2 * mean))),
        "variance_bias": (v1 - variance, of_v - 2 * between + of_square),
        "relative_variance_bias": (relative - 1, of_relative),
        "coverage": (covered, covered * (1 - covered)),
    }
    table = {"replicates": total.astype(int), "estimable": n / total}
    table["estimable_mcse"] = np.sqrt(n * (total - n) / total**3)
    for name, (value, influence) in measures.items():
        table[name], table[f"{name}_mcse"] = value, np.sqrt(np.maximum(influence, 0) / many)
    return pd.DataFrame(table).assign(status=np.where(n > 1, "ok", "not_estimable"))


class Simulation(Protocol):
    """One scenario. It is sent to the workers whole."""

    @property
    def identity(self) -> str:
        """Everything that decides its results, apart from the seed and the replicates."""

    @property
    def batch_size(self) -> int: ...

    @property
    def is_vectorised(self) -> bool: ...

    def sums(self, seed: int, batch: int, replicates: int) -> Floats: ...


class Study:
    """Each finished scenario is saved in the folder `out`, if there is one."""

    def __init__(self, seed: int, replicates: int, out: Path | None) -> None:
        self.seed, self.replicates, self.out = seed, replicates, out
        self._done: dict[str, Floats] = {}  # planning repeats some scenarios

    def run(self, experiments: Sequence[Simulation], label: str = "Simulating") -> list[Floats]:
        """Each experiment's sums. Batches are added in order, so workers do not change them."""
        keys, done = [self._key(experiment) for experiment in experiments], self._done
        saved = {key: checkpoints.load(self.out, key) for key in keys if key not in done}
        if resumed := {key: np.array(sums) for key, sums in saved.items() if sums is not None}:
            finished = plural(len(resumed), "scenario")
            messages.note(f"Resuming: {finished} of {len(keys)} had finished.")
        done |= resumed
        todo = {key: each for key, each in zip(keys, experiments, strict=True) if key not in done}
        starts = {key: range(0, self.replicates, each.batch_size) for key, each in todo.items()}
        tasks = (
            (each, self.seed, batch, min(each.batch_size, self.replicates - start))
            for key, each in todo.items()
            for batch, start in enumerate(starts[key])
        )
        vectorised = all(experiment.is_vectorised for experiment in experiments)
        answers = parallel.run(_batch, tasks, sum(map(len, starts.values())), label, vectorised)
        for key in todo:
            done[key] = np.asarray(sum(itertools.islice(answers, len(starts[key]))))
            checkpoints.save(self.out, key, done[key].tolist())
        list(answers)  # lets the workers and the progress bar finish
        return [done[key] for key in keys]

    def _key(self, experiment: Simulation) -> str:
        text = f"{__version__} {np.__version__} {self.seed} {self.replicates} {experiment.identity}"
        return hashlib.sha256(text.encode("utf-8")).hexdigest()[:32]


def _batch(task: tuple[Simulation, int, int, int]) -> Floats:
    with messages.muted():
        return task[0].sums(*task[1:])


def stream(seed: int, name: str, batch: int) -> np.random.Generator:
    """Random numbers that depend on the scenario itself, and not on its place in the study."""
    return np.random.default_rng([seed, batch, *hashlib.sha256(name.encode("utf-8")).digest()[:8]])
