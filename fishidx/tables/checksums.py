"""The checksum of each file as it was when a run read it."""

import hashlib
from collections.abc import Iterator
from contextlib import contextmanager
from contextvars import ContextVar
from pathlib import Path
from typing import NamedTuple

from fishidx.base import messages
from fishidx.base.errors import DataError


class _Seen(NamedTuple):
    stamp: tuple[int, ...]
    sha256: str


_seen: ContextVar[dict[Path, _Seen] | None] = ContextVar("seen", default=None)


def digest(path: Path) -> str:
    with path.open("rb") as file:
        return hashlib.file_digest(file, "sha256").hexdigest()


def _stamp(path: Path) -> tuple[int, ...]:
    status = path.stat()
    return status.st_size, status.st_mtime_ns, status.st_ctime_ns, status.st_ino


@contextmanager
def remembering() -> Iterator[None]:
    """Within this, each file keeps the checksum that it had when it was first read."""
    known = _seen.get()
    with messages.setting(_seen, {} if known is None else known):
        yield


@contextmanager
def reading(path: Path) -> Iterator[None]:
    """All that a run reads of a file must be of one version of it."""
    if (seen := _seen.get()) is not None and path not in seen:
        seen[path] = _Seen(_stamp(path), digest(path))
    yield
    if seen is not None and differs(path, seen[path].sha256):
        raise DataError(f"{path} was changed while fishidx was reading it. Run again.")


def as_read(path: Path) -> str:
    seen = (_seen.get() or {}).get(path)
    return seen.sha256 if seen else digest(path)


def differs(path: Path, sha256: str) -> bool:
    """Whether the file is there, and now has other contents."""
    try:
        seen = (_seen.get() or {}).get(path)
        return (seen.sha256 if seen and seen.stamp == _stamp(path) else digest(path)) != sha256
    except OSError:
        return False
