"""Run one function on many tasks: here, in local processes or on a Dask cluster.

Tasks carry their own data and seeds, results come back in order, and linear algebra uses one
thread everywhere, so the numbers do not depend on where the work was done.
"""

import functools
import os
import threading
import time
from collections.abc import Callable, Iterable, Iterator, Sequence
from concurrent.futures import BrokenExecutor, ThreadPoolExecutor
from contextlib import ExitStack, contextmanager
from contextvars import ContextVar, copy_context
from dataclasses import dataclass
from typing import Any, Generic, TypeVar

import numpy as np

from fishidx.base import messages
from fishidx.base.cluster import Cluster, connect
from fishidx.base.errors import FishidxError, RunError

Task = TypeVar("Task")
Answer = TypeVar("Answer")
Outcome = tuple[Any, list[messages.Message]]

_WORTH_PROCESSES = 6.0  # seconds of work left; starting processes costs about two
_FEW_TASKS = 60  # of a fifth of a second; two threads finish them before processes would
_WORTH_THREADS = range(30_000, 1_000_001)  # rows: fewer hold the interpreter, more the memory


@dataclass(frozen=True)
class _Workers:
    jobs: int | None = None
    cluster: Cluster | None = None


_ALONE = _Workers(jobs=1)
_workers: ContextVar[_Workers] = ContextVar("workers", default=_ALONE)


class cached(Generic[Answer]):
    """As `functools.cached_property`, but without the lock that it has in Python 3.11."""

    def __init__(self, method: Callable[[Any], Answer]) -> None:
        self.method, self.__doc__ = method, method.__doc__

    def __get__(self, instance: Any, owner: type | None = None) -> Answer:
        answer = instance.__dict__[self.method.__name__] = self.method(instance)
        return answer


@functools.cache
def _thread_pools() -> Any:
    import scipy.linalg  # noqa: F401  (its BLAS must be loaded to be limited)
    from threadpoolctl import ThreadpoolController

    return ThreadpoolController()


_limiting = threading.Lock()
_limits: list[Any] = []  # one for each user; the first restores the threads, once all are done


@contextmanager
def one_thread() -> Iterator[None]:
    """Threaded BLAS rounds differently from machine to machine, and is slower on small blocks."""
    with _limiting:
        _limits.append(_thread_pools().limit(limits=1, user_api="blas"))
    try:
        yield
    finally:
        with _limiting:
            _limits.pop().restore_original_limits()


def _reuse_memory() -> None:
    """Once a block this large has been freed, glibc keeps smaller ones in place of returning each
    temporary array to the system. That saves a tenth of a large fit, and is harmless elsewhere."""
    np.empty(32_000_000, dtype=np.uint8)


@contextmanager
def _using(chosen: _Workers) -> Iterator[None]:
    _reuse_memory()
    token = _workers.set(chosen)
    try:
        with one_thread():
            yield
    finally:
        _workers.reset(token)


@contextmanager
def workers(jobs: int | None, scheduler: str | None) -> Iterator[None]:
    """Say where `run` does its work. With neither, it decides by the size of the work."""
    with ExitStack() as stack:
        cluster = stack.enter_context(connect(scheduler)) if scheduler else None
        stack.enter_context(_using(_Workers(jobs, cluster)))
        yield


def run(
    function: Callable[[Task], Answer],
    tasks: Iterable[Task],
    total: int,
    label: str,
    vectorised: bool = False,
    seconds: float = 0.0,
) -> Iterator[Answer]:
    """The answer to each task, in order. Only a few tasks are in memory at a time.

    A `vectorised` task spends its time inside NumPy, where threads do not wait for each other.
    `seconds` is what a task is known to take, so that none need be timed first.
    """
    if total == 1 and not _workers.get().cluster:
        yield from map(function, tasks)  # which leaves the workers to the task itself
        return
    perform = functools.partial(perform_alone, function)
    if vectorised and total <= _FEW_TASKS and _workers.get() == _Workers():
        outcomes = _in_threads(perform, tasks)
    elif seconds * total > _WORTH_PROCESSES and _workers.get() == _Workers():
        outcomes = _in_processes(perform, iter(tasks), min(local_jobs(), total // 4))
    else:
        outcomes = _outcomes(perform, iter(tasks), total)
    for outcome in messages.track(outcomes, label, total):
        yield delivered(*outcome)


def local_jobs() -> int:
    """How many processes may work on this machine: one, where a cluster does the work."""
    import joblib

    chosen = _workers.get()
    return 1 if chosen.cluster else chosen.jobs or joblib.cpu_count()


def side_by_side(calls: Sequence[Callable[[], Answer]], rows: int, label: str = "") -> list[Answer]:
    """The answers of calls that share their data, from two threads where that pays.

    Messages and the first error come in the calls' order, as they would from one thread.
    """
    jobs = _workers.get().jobs or os.cpu_count() or 1
    if jobs < 2 or len(calls) < 2 or rows not in _WORTH_THREADS:
        answers = (call() for call in calls)
    else:  # many calls keep both cores busy, so each then works alone
        perform = _alone if len(calls) > 2 else _quietly
        answers = (delivered(*outcome) for outcome in _in_threads(perform, calls))
    return list(messages.track(answers, label, len(calls)) if label else answers)


def _alone(call: Callable[[], Any]) -> Outcome:
    with messages.setting(_workers, _ALONE):
        return _quietly(call)


def _in_threads(perform: Callable[[Any], Outcome], tasks: Iterable[Any]) -> Iterator[Outcome]:
    pool = ThreadPoolExecutor(2)
    try:
        for future in [pool.submit(copy_context().run, perform, task) for task in tasks]:
            yield future.result()
    finally:
        pool.shutdown(wait=False, cancel_futures=True)


def delivered(answer: Any, said: list[messages.Message]) -> Any:
    for message in said:
        messages.send(message)
    if isinstance(answer, _Raised):
        raise answer.error
    return answer


@dataclass(frozen=True)
class _Raised:
    error: FishidxError


def perform_alone(function: Callable[[Any], Any], task: Any) -> Outcome:
    with _using(_ALONE):
        return _quietly(functools.partial(function, task))


def _quietly(call: Callable[[], Any]) -> Outcome:
    with messages.muted(), messages.recorded() as said:
        try:
            return call(), said
        except FishidxError as error:  # returned, so that its messages arrive with it
            return _Raised(error), said


def _outcomes(
    perform: Callable[[Any], Outcome], tasks: Iterator[Any], total: int
) -> Iterator[Outcome]:
    chosen = _workers.get()
    if chosen.cluster:
        yield from chosen.cluster.map(perform, tasks)
    elif chosen.jobs is None:
        yield from _here_while_quick(perform, tasks, total)
    elif chosen.jobs == 1:
        yield from map(perform, tasks)
    else:
        yield from _in_processes(perform, tasks, chosen.jobs)


def _here_while_quick(
    perform: Callable[[Any], Outcome], tasks: Iterator[Any], total: int
) -> Iterator[Outcome]:
    start = time.monotonic()
    for done, task in enumerate(tasks, start=1):
        yield perform(task)
        spent, left = time.monotonic() - start, total - done
        if spent > 0.5 and left > 1 and spent / done * left > _WORTH_PROCESSES:
            import joblib

            yield from _in_processes(perform, tasks, min(joblib.cpu_count(), left))


def _in_processes(
    perform: Callable[[Any], Outcome], tasks: Iterator[Any], jobs: int
) -> Iterator[Outcome]:
    import joblib

    pool = joblib.Parallel(n_jobs=jobs, return_as="generator", max_nbytes=None)
    with blaming_memory():
        yield from pool(joblib.delayed(perform)(task) for task in tasks)


@contextmanager
def blaming_memory() -> Iterator[None]:
    try:
        yield
    except BrokenExecutor as error:
        raise RunError(
            "A worker process died, most likely for lack of memory. Try a smaller `--jobs`."
        ) from error
