"""Tasks that are slow to make. Once there are many, other processes begin on the first."""

import gc
import pickle
from collections.abc import Callable
from concurrent.futures import Future
from typing import Any

from fishidx.base import messages, parallel

_MANY_TASKS = 40  # even of small indices, that pays for starting the processes


class Queue:
    def __init__(self, function: Callable[[Any], Any], expected: int = 0) -> None:
        """`expected` is how many tasks are known to be coming."""
        self.function, self.expected = function, expected
        self._pool: Any = None
        self._tasks: list[Any] = []
        self._sent: list[Future[bytes]] = []

    def add(self, task: Any) -> None:
        self._tasks.append(task)
        if not self._pool and len(self._tasks) == (
            1 if self.expected >= _MANY_TASKS else _MANY_TASKS
        ):
            self._pool = _helpers(parallel.local_jobs() - 1, self.function)
        for pending in self._tasks[len(self._sent) :] if self._pool else ():
            packed = pickle.dumps(
                (self.function, pending), 5
            )  # here, before anything can change it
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


def _helpers(count: int, function: Callable[[Any], Any]) -> Any:
    from joblib.externals.loky import ProcessPoolExecutor

    if count < 1:
        return None
    return ProcessPoolExecutor(
        count, initializer=_settle_in, initargs=(function, gc.get_threshold())
    )


def _settle_in(function: Callable[[Any], Any], thresholds: tuple[int, ...]) -> None:
    """The function has brought its modules, which need never be searched for garbage."""
    gc.freeze()
    gc.set_threshold(*thresholds)


def _perform_packed(packed: bytes) -> bytes:
    return pickle.dumps(parallel.perform_alone(*pickle.loads(packed)), 5)
