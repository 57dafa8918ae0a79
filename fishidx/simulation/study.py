"""Run the replicates of many scenarios in batches, and resume from those already finished."""

import hashlib
import itertools
from collections.abc import Callable, Sequence
from dataclasses import dataclass, field
from typing import Any, Protocol

import numpy as np

from fishidx.base import messages, parallel
from fishidx.base.arrays import Floats
from fishidx.base.text import plural
from fishidx.base.version import __version__


class Experiment(Protocol):
    """One scenario. It is sent to the workers whole."""

    @property
    def identity(self) -> str:
        """Everything that decides its results, apart from the seed and the replicates."""

    @property
    def batch_size(self) -> int: ...

    @property
    def is_vectorised(self) -> bool: ...

    def sums(self, seed: int, batch: int, replicates: int) -> Floats: ...


@dataclass(frozen=True)
class Study:
    seed: int
    replicates: int
    load: Callable[[str], Any] = lambda key: None
    save: Callable[[str, Any], None] = lambda key, content: None
    _done: dict[str, Floats] = field(default_factory=dict, init=False)  # planning repeats some

    def run(self, experiments: Sequence[Experiment], label: str = "Simulating") -> list[Floats]:
        """Each experiment's sums. Batches are added in order, so workers do not change them."""
        keys = [self._key(experiment) for experiment in experiments]
        done = self._done
        stored = {
            key: np.array(saved)
            for key in keys
            if key not in done and (saved := self.load(key)) is not None
        }
        if stored:
            messages.note(
                f"Resuming: {plural(len(stored), 'scenario')} of {len(keys)} had finished."
            )
        done |= stored
        todo = {
            key: experiment
            for key, experiment in zip(keys, experiments, strict=True)
            if key not in done
        }
        starts = {key: range(0, self.replicates, values.batch_size) for key, values in todo.items()}
        tasks = (
            (values, self.seed, batch, min(values.batch_size, self.replicates - start))
            for key, values in todo.items()
            for batch, start in enumerate(starts[key])
        )
        total, vectorised = (
            sum(map(len, starts.values())),
            all(e.is_vectorised for e in experiments),
        )
        answers = parallel.run(_batch, tasks, total, label, vectorised)
        for key in todo:
            done[key] = np.asarray(sum(itertools.islice(answers, len(starts[key]))))
            self.save(key, done[key].tolist())
        list(answers)  # lets the workers and the progress bar finish
        return [done[key] for key in keys]

    def _key(self, experiment: Experiment) -> str:
        text = f"{__version__} {np.__version__} {self.seed} {self.replicates} {experiment.identity}"
        return hashlib.sha256(text.encode("utf-8")).hexdigest()[:32]


def _batch(task: tuple[Experiment, int, int, int]) -> Floats:
    with messages.muted():
        return task[0].sums(*task[1:])


def stream(seed: int, name: str, batch: int) -> np.random.Generator:
    """Random numbers that depend on the scenario itself, and not on its place in the study."""
    return np.random.default_rng([seed, batch, *hashlib.sha256(name.encode("utf-8")).digest()[:8]])
