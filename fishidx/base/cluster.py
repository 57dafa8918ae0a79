"""Work on a Dask cluster, whose workers may come, go, or hold another fishidx."""

import functools
import itertools
import logging
import pkgutil
from collections import deque
from collections.abc import Callable, Iterator
from concurrent.futures import CancelledError
from contextlib import contextmanager
from dataclasses import dataclass, field
from typing import Any

from fishidx.base.errors import RunError
from fishidx.base.messages import note
from fishidx.base.version import __version__

_CONNECT_SECONDS = 10
_WORKER_SECONDS = 600  # a batch queue may be slow to start a worker
_LOOK_SECONDS = 2  # between looks at whether any worker is left


@contextmanager
def connect(address: str) -> Iterator["Cluster"]:
    try:
        import distributed
    except ImportError as error:
        raise RunError(
            "`--scheduler` needs Dask. Install fishidx with its extra: pip install '.[cluster]'"
        ) from error
    for name in ("distributed", "distributed.client"):
        logging.getLogger(name).setLevel(logging.CRITICAL)
    try:
        client = distributed.Client(address, timeout=_CONNECT_SECONDS, set_as_default=False)
    except (OSError, ValueError) as error:
        raise RunError(
            f"Cannot reach a Dask scheduler at {address}. Check the address and that "
            "`dask scheduler` is running, or leave out `--scheduler` to work on this machine."
        ) from error
    with client:
        cluster = Cluster(client, address)
        cluster.threads()
        yield cluster


@dataclass
class Cluster:
    client: Any
    address: str
    checked: set[str] = field(default_factory=set)  # the workers whose version is known

    def map(self, perform: Callable[[Any], Any], tasks: Iterator[Any]) -> Iterator[Any]:
        from distributed import KilledWorker

        pending: deque[Any] = deque()
        try:
            threads = self.threads()
            while True:
                for task in itertools.islice(tasks, max(4 * threads - len(pending), 0)):
                    # Bound into the call, so that Dask does not search the task for its own keys.
                    pending.append(self.client.submit(functools.partial(perform, task), pure=False))
                if not pending:
                    return
                answer = self._answer(pending.popleft())
                threads = self.threads(wait=False)  # a new worker may have given that answer
                yield answer
        except (KilledWorker, CancelledError, OSError) as error:
            raise RunError(
                f"The Dask cluster failed ({type(error).__name__}). See its logs, and run again."
            ) from error

    def threads(self, wait: bool = True) -> int:
        """Of all workers, once there is one and each is known to hold this version."""
        workers = self.client.nthreads()
        if wait and not workers:
            self._await_worker()
            workers = self.client.nthreads()
        if new := sorted(set(workers) - self.checked):
            self._check_versions(new)
        return max(sum(workers.values()), 1)

    def _answer(self, future: Any) -> Any:
        while True:
            try:
                return future.result(timeout=_LOOK_SECONDS)
            except TimeoutError:
                self.threads()
            except Exception:
                self.threads(wait=False)  # another version explains any failure best
                raise

    def _await_worker(self) -> None:
        lost = "All workers have left. " if self.checked else ""
        note(f"{lost}Waiting for a worker to join the scheduler at {self.address}.")
        try:
            self.client.wait_for_workers(1, timeout=_WORKER_SECONDS)
        except TimeoutError as error:
            raise RunError(
                f"No worker joined {self.address}. Start one: dask worker {self.address}"
            ) from error

    def _check_versions(self, workers: list[str]) -> None:
        """Asked through the standard library, which any version can answer."""
        versions = self.client.run(
            pkgutil.resolve_name, "fishidx:__version__", workers=workers, on_error="return"
        )
        for worker, version in versions.items():
            if isinstance(version, OSError):
                continue  # it has just left
            if version != __version__:
                held = f"fishidx {version}" if isinstance(version, str) else "no working fishidx"
                raise RunError(
                    f"The worker at {worker} has {held}, and this is fishidx {__version__}. "
                    "Install the same version on every machine, and start the workers again."
                )
            self.checked.add(worker)
