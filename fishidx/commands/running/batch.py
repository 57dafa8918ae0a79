"""Many results in one run: a list of targets, `by`, and what happens when some of them fail."""

import gc
import pickle
from collections.abc import Callable, Iterator, Mapping, Sequence
from concurrent.futures import Future
from dataclasses import dataclass, field
from typing import Any

import numpy as np
import pandas as pd

from fishidx.audit.log import describe
from fishidx.base import limits, messages, parallel
from fishidx.base.arrays import Mask, representatives
from fishidx.base.errors import DataError, FishidxError, SpecError, failure_status
from fishidx.base.labels import codes_of, group_codes, level_values
from fishidx.base.pieces import Piece, as_frame, joined, size_of
from fishidx.base.text import ticked
from fishidx.prepare.trips import Trips

_MANY_TASKS = 40  # even of small indices, that pays for starting the processes
Keys = dict[str, object]  # a group's columns and their values
Tables = dict[str, pd.DataFrame]
Unstacked = Mapping[str, pd.DataFrame | Piece]  # one group's tables


def each_group(trips: Trips, by: Sequence[str]) -> Iterator[tuple[Keys, Mask]]:
    """The rows of each combination of the columns, which have nothing missing."""
    columns = {trips.table.resolve(name): trips.table.factor(name) for name in by}
    codes, size = group_codes(list(columns.values()), len(trips.table))
    if size > limits.GROUPS:
        raise SpecError(
            f"`by` makes {size:,} groups of {ticked(columns)}, and the limit is {limits.GROUPS:,}. "
            "Group by a column with fewer values, or split the run with `keep`."
        )
    values = {
        name: np.array(level_values(codes_of(column)[1]), dtype=object)[codes_of(column)[0]]
        for name, column in columns.items()
    }
    for code, row in enumerate(representatives(codes, size)):
        yield {name: value[row] for name, value in values.items()}, codes == code


def stack_groups(groups: Sequence[tuple[Keys, Unstacked]]) -> Tables:
    """Each table of all the groups, with the grouping columns first."""
    keys, stacked = _concatenate([pd.DataFrame(of_group, [0]) for of_group, _ in groups]), {}
    for name in dict.fromkeys(name for _, tables in groups for name in tables):
        of_groups = {i: tables[name] for i, (_, tables) in enumerate(groups) if name in tables}
        table = _concatenate(list(of_groups.values()))
        if clash := next((column for column in keys if column in table), None):
            raise SpecError(
                f"The table `{name}` has a column `{clash}` of its own, so the groups cannot be "
                f"called that. Use `rename` under `prepare`, and name the new column in `by`."
            )
        sizes = [size_of(piece) for piece in of_groups.values()]
        beside = keys.take(np.repeat(list(of_groups), sizes))
        stacked[name] = _not_nullable(pd.concat([beside.reset_index(drop=True), table], axis=1))
    return stacked


def _concatenate(pieces: list[pd.DataFrame | Piece]) -> pd.DataFrame:
    """In the order of the columns of the widest."""
    if not any(isinstance(piece, pd.DataFrame) for piece in pieces):
        return as_frame(joined(pieces))
    tables = [as_frame(piece) for piece in pieces]
    widest = max(tables, key=lambda table: table.shape[1]).columns
    table = pd.concat(tables, ignore_index=True)
    if any(piece.shape[1] < table.shape[1] for piece in tables):
        table = pd.concat(map(_nullable, tables), ignore_index=True)
    return table[list(dict.fromkeys([*widest, *table.columns]))]


def _nullable(table: pd.DataFrame) -> pd.DataFrame:
    """So that counts stay whole numbers beside the empty cells of a group that failed."""
    return table.astype(dict.fromkeys(table.select_dtypes("int64"), "Int64"))


def _not_nullable(table: pd.DataFrame) -> pd.DataFrame:
    kinds = table.dtypes.items()
    full = [name for name, kind in kinds if kind == "Int64" and table[name].notna().all()]
    return table.astype(dict.fromkeys(full, "int64")) if full else table


@dataclass
class Batch:
    """Gathers the groups' tables. A group that failed gets a row in `main` that says why."""

    main: str
    groups: list[tuple[Keys, Unstacked]] = field(default_factory=list)
    errors: list[tuple[Keys, FishidxError]] = field(default_factory=list)

    def add(self, keys: Keys, answer: Unstacked | FishidxError) -> None:
        if isinstance(answer, FishidxError):
            self.errors.append((keys, answer))
            answer = {self.main: pd.DataFrame({"status": [failure_status(answer)]})}
        self.groups.append((keys, answer))

    def finish(self) -> tuple[Tables, list[str]]:
        """The tables, and the groups that failed. If all did, that is the run's own error."""
        if not self.groups:
            raise DataError("No trips are left to analyse.")
        if len(self.errors) == len(self.groups):
            keys, error = self.errors[0]
            if len({str(error) for _, error in self.errors}) == 1:
                raise error
            raise type(error)(f"Every group failed. The first, {describe(keys)}: {error}")
        for keys, error in self.errors:
            messages.warn(f"{describe(keys)} failed: {error}")
        return stack_groups(self.groups), [describe(keys) for keys, _ in self.errors]

    @property
    def group_columns(self) -> list[str]:
        return list(dict.fromkeys(name for keys, _ in self.groups for name in keys))


class Queue:
    """Many tasks start in other processes as they are added. A few wait for `answers`."""

    def __init__(self, function: Callable[[Any], Any], expected: int = 0) -> None:
        """`expected` is how many tasks are known to be coming."""
        self.function, self.expected = function, expected
        self._pool: Any = None
        self._tasks: list[Any] = []
        self._sent: list[Future[bytes]] = []

    def add(self, task: Any) -> None:
        self._tasks.append(task)
        start_at = 1 if self.expected >= _MANY_TASKS else _MANY_TASKS
        if not self._pool and len(self._tasks) == start_at:
            self._pool = _process_pool(parallel.local_jobs() - 1, self.function)
        for pending in self._tasks[len(self._sent) :] if self._pool else ():
            packed = pickle.dumps((self.function, pending), 5)  # before anything can change it
            with parallel.blaming_memory():
                self._sent.append(self._pool.submit(_perform_packed, packed))

    def answers(self, label: str) -> list[Any]:
        """To the tasks added since the last time, in order. Their messages come only now."""
        tasks, sent, self._tasks = self._tasks, self._sent, []
        if not sent:
            return list(parallel.run(self.function, tasks, len(tasks), label))
        # This process works back from the last, until it meets the others.
        backwards = map(self._outcome, reversed(tasks), reversed(sent))
        outcomes = list(messages.track(backwards, label, len(tasks)))
        self._sent = []
        return [parallel.delivered(*outcome) for outcome in reversed(outcomes)]

    def _outcome(self, task: Any, sent: Future[bytes]) -> parallel.Outcome:
        if sent.cancel():
            return parallel.perform_alone(self.function, task)
        with parallel.blaming_memory():
            return pickle.loads(sent.result())

    def close(self) -> None:
        for future in self._sent:
            future.cancel()
        if self._pool:
            self._pool.shutdown()


def _process_pool(count: int, function: Callable[[Any], Any]) -> Any:
    from joblib.externals.loky import ProcessPoolExecutor

    if count < 1:
        return None
    return ProcessPoolExecutor(count, initializer=_start_worker, initargs=(function,))


def _start_worker(function: Callable[[Any], Any]) -> None:
    """The function has brought its modules, which need never be searched for garbage."""
    gc.freeze()


def _perform_packed(packed: bytes) -> bytes:
    return pickle.dumps(parallel.perform_alone(*pickle.loads(packed)), 5)
