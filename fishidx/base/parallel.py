"""Run one function on many tasks: here, in local processes or on a Dask cluster.

Tasks carry their own data and seeds, results come back in order, and linear algebra uses one
thread everywhere, so the numbers do not depend on where the work was done.
"""

import functools
import itertools
import logging
import time
from collections import deque
from collections.abc import Callable, Iterable, Iterator
from contextlib import AbstractContextManager, ExitStack, contextmanager
from contextvars import ContextVar
from dataclasses import dataclass
from typing import Any, TypeVar

import numpy as np

from fishidx.base import messages
from fishidx.base.errors import FishidxError, RunError

Task = TypeVar("Task")
Answer = TypeVar("Answer")
Outcome = tuple[Any, list[messages.Message]]

_WORTH_PROCESSES = 6.0  # seconds of work left; starting processes costs about two
_CONNECT_SECONDS = 10
_WORKER_SECONDS = 600  # a batch queue may be slow to start the first worker


@dataclass(frozen=True)
class _Workers:
    jobs: int | None = None
    client: Any = None


_ALONE = _Workers(jobs=1)
_workers: ContextVar[_Workers] = ContextVar("workers", default=_ALONE)


@functools.cache
def _thread_pools() -> Any:
    import scipy.linalg  # noqa: F401  (its BLAS must be loaded to be limited)
    from threadpoolctl import ThreadpoolController

    return ThreadpoolController()


def one_thread() -> AbstractContextManager[Any]:
    """Threaded BLAS rounds differently from machine to machine, and is slower on small blocks."""
    return _thread_pools().limit(limits=1, user_api="blas")


def _reuse_memory() -> None:
    """Once a block this large has been freed, glibc keeps smaller ones in place of returning each
    temporary array to the system. That saves a sixth of a large fit, and is harmless elsewhere."""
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
        client = stack.enter_context(_connect(scheduler)) if scheduler else None
        stack.enter_context(_using(_Workers(jobs, client)))
        yield


def run(
    function: Callable[[Task], Answer], tasks: Iterable[Task], total: int, label: str
) -> Iterator[Answer]:
    """The answer to each task, in order. Only a few tasks are in memory at a time."""
    if total == 1 and not _workers.get().client:
        yield from map(function, tasks)  # which leaves the workers to the task itself
        return
    outcomes = _outcomes(functools.partial(_perform, function), iter(tasks), total)
    for answer, said in messages.track(outcomes, label, total):
        for message in said:
            messages.send(message)
        if isinstance(answer, _Raised):
            raise answer.error
        yield answer


@dataclass(frozen=True)
class _Raised:
    error: FishidxError


def _perform(function: Callable[[Any], Any], task: Any) -> Outcome:
    with _using(_ALONE), messages.muted(), messages.recorded() as said:
        try:
            return function(task), said
        except FishidxError as error:  # returned, so that its messages arrive with it
            return _Raised(error), said


def _outcomes(
    perform: Callable[[Any], Outcome], tasks: Iterator[Any], total: int
) -> Iterator[Outcome]:
    chosen = _workers.get()
    if chosen.client:
        yield from _on_cluster(chosen.client, perform, tasks)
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
    from concurrent.futures.process import BrokenProcessPool

    import joblib

    pool = joblib.Parallel(n_jobs=jobs, return_as="generator", max_nbytes=None)
    try:
        yield from pool(joblib.delayed(perform)(task) for task in tasks)
    except BrokenProcessPool as error:
        raise RunError(
            "A worker process died, most likely for lack of memory. Try a smaller `--jobs`."
        ) from error


@contextmanager
def _connect(address: str) -> Iterator[Any]:
    try:
        import distributed
    except ImportError as error:
        raise RunError(
            "`--scheduler` needs Dask. Install fishidx with its extra: pip install '.[cluster]'"
        ) from error
    logging.getLogger("distributed").setLevel(logging.CRITICAL)
    try:
        client = distributed.Client(address, timeout=_CONNECT_SECONDS, set_as_default=False)
    except (OSError, ValueError) as error:
        raise RunError(
            f"Cannot reach a Dask scheduler at {address}. Check the address and that "
            "`dask scheduler` is running, or leave out `--scheduler` to work on this machine."
        ) from error
    with client:
        _await_workers(client, address)
        yield client


def _await_workers(client: Any, address: str) -> None:
    if client.nthreads():
        return
    messages.note(f"Waiting for a worker to join the scheduler at {address}.")
    try:
        client.wait_for_workers(1, timeout=_WORKER_SECONDS)
    except TimeoutError as error:
        raise RunError(f"No worker joined {address}. Start one: dask worker {address}") from error


def _on_cluster(
    client: Any, perform: Callable[[Any], Outcome], tasks: Iterator[Any]
) -> Iterator[Outcome]:
    from concurrent.futures import CancelledError

    from distributed import KilledWorker

    pending: deque[Any] = deque()
    try:
        while True:
            room = max(4 * sum(client.nthreads().values()), 4) - len(pending)
            for task in itertools.islice(tasks, max(room, 0)):
                # Bound into the call, so that Dask does not search the task for keys of its own.
                pending.append(client.submit(functools.partial(perform, task), pure=False))
            if not pending:
                return
            yield pending.popleft().result()
    except (KilledWorker, CancelledError, OSError) as error:
        raise RunError(
            f"The Dask cluster failed ({type(error).__name__}). See its logs, and run again."
        ) from error
