"""Put a result folder in place whole or not at all, and keep the run that it replaces.

A run is written to `.NAME.new`. The earlier folder is renamed to `.NAME.old`, the new one to
`NAME`, and the old one is then filed under `history/`. Whoever next takes the lock finishes or
undoes what a killed run left.
"""

import errno
import hashlib
import json
import os
import shutil
import time
import uuid
from collections.abc import Iterator, Mapping
from concurrent.futures import ThreadPoolExecutor
from contextlib import contextmanager, suppress
from pathlib import Path
from typing import Any

from fishidx.base.errors import RunError
from fishidx.base.messages import note, warn
from fishidx.tables.checksums import digest

RECORD = "run.json"
_QUIET_SECONDS = 2  # of waiting for a lock, before saying so
_WAIT_SECONDS = 600
_MARKER = ".fishidx.busy"  # whose existence is the lock, where the file system has none
_NO_LOCKS = (errno.ENOLCK, errno.EOPNOTSUPP, errno.ENOTSUP, errno.ENOSYS, errno.EINVAL)


def read_record(folder: Path) -> dict[str, Any] | None:
    """The folder's run.json, if fishidx wrote the folder."""
    try:
        record = json.loads((folder / RECORD).read_text(encoding="utf-8"))
    except (OSError, ValueError):
        return None
    ours = isinstance(record, dict) and {"format_version", "files"} <= record.keys()
    return record if ours else None


def history(out: Path, command: str) -> list[Path]:
    """The runs that were replaced, oldest first."""
    runs = (out / "history" / command).glob("[0-9]*")
    return sorted((run for run in runs if read_record(run)), key=_run_number)


def _run_number(run: Path) -> int:
    number = run.name.partition("_")[0]
    return int(number) if number.isdecimal() else 0


@contextmanager
def locked(out: Path) -> Iterator[None]:
    """Sole use of an output folder, with any interrupted run cleared up."""
    import filelock

    try:
        out.mkdir(parents=True, exist_ok=True)
        lock = _acquire(out)
        try:
            for old in out.glob(".fishidx-*.old"):
                _settle(out, old.name.removeprefix(".fishidx-").removesuffix(".old"))
            yield
        finally:
            lock.release()
    except filelock.Timeout as error:
        raise RunError(
            f"Another fishidx run has held {out} for {_WAIT_SECONDS // 60} minutes. "
            "Let it finish, or use another `--out`."
            + (f" If it was killed, delete {out / _MARKER}." if (out / _MARKER).exists() else "")
        ) from error
    except OSError as error:
        raise RunError(
            f"Cannot write to {out} ({error.strerror or error}). Earlier results are as they were. "
            "Free some space, close any program that has a result open, or use another `--out`."
        ) from error


def _acquire(out: Path) -> Any:
    import filelock

    hard, soft = filelock.FileLock, filelock.SoftFileLock
    lock = hard(out / ".fishidx.lock") if _has_locks(out) else soft(out / _MARKER)
    try:
        lock.acquire(timeout=_QUIET_SECONDS)
    except TimeoutError:
        note(f"Another fishidx run is using {out}. Waiting for it.")
        lock.acquire(timeout=_WAIT_SECONDS)
    return lock


def _has_locks(out: Path) -> bool:
    """Tried on a new file: without locks, the library takes a file that exists for a held lock."""
    import filelock

    path = out / f".fishidx.{uuid.uuid4().hex}"
    can_be_told = hasattr(filelock.FileLock, "fallback_to_soft")  # in later versions
    options: dict[str, Any] = {"fallback_to_soft": False} if can_be_told else {}
    try:
        lock = filelock.FileLock(path, timeout=0, **options)
        with lock:
            return not isinstance(lock, filelock.SoftFileLock)
    except (NotImplementedError, filelock.Timeout):
        return False
    except OSError as error:  # as on some network drives
        if error.errno in _NO_LOCKS:
            return False
        raise
    finally:
        with suppress(OSError):
            path.unlink()


def check_target(folder: Path) -> None:
    if folder.exists() and not read_record(folder) and (folder.is_file() or any(folder.iterdir())):
        raise RunError(
            f"{folder} exists and fishidx did not write it (it has no readable {RECORD}). "
            "Move it away, or use another `--out`."
        )


def publish(out: Path, command: str, files: Mapping[str, bytes], record: dict[str, Any]) -> Path:
    """Write a result folder. The caller holds the lock."""
    folder, new, old = out / command, _staged(out, command, "new"), _staged(out, command, "old")
    check_target(folder)
    shutil.rmtree(new, ignore_errors=True)

    def store(name: str) -> str:
        write_durably(new / name, files[name])
        return hashlib.sha256(files[name]).hexdigest()

    try:
        with ThreadPoolExecutor(4) as pool:  # most of the time is spent waiting for the disk
            hashes = dict(zip(files, pool.map(store, files), strict=True))
        text = json.dumps(record | {"files": hashes}, indent=2, ensure_ascii=False) + "\n"
        write_durably(new / RECORD, text.encode("utf-8", "replace"))
        if folder.exists():
            _rename(folder, old)
        _rename(new, folder)
    finally:
        shutil.rmtree(new, ignore_errors=True)
        _settle(out, command)
    return folder


def write_durably(path: Path, content: bytes) -> None:
    path.parent.mkdir(parents=True, exist_ok=True)
    with path.open("wb") as file:
        file.write(content)
        file.flush()
        os.fsync(file.fileno())


def _staged(out: Path, command: str, stage: str) -> Path:
    return out / f".fishidx-{command}.{stage}"


def _rename(source: Path, target: Path) -> None:
    """On Windows a virus scanner or an indexer may hold a new file for a moment."""
    for pause in (0.1, 0.3, 1.0):
        try:
            source.rename(target)
            return
        except PermissionError:
            time.sleep(pause)
    source.rename(target)


def _settle(out: Path, command: str) -> None:
    folder, old = out / command, _staged(out, command, "old")
    if not old.exists():
        return
    if not folder.exists():
        _rename(old, folder)
        return
    before, now = (read_record(path) or {"files": {}} for path in (old, folder))
    _carry_over(old, folder, {*before["files"], RECORD})
    present = {path.relative_to(old).as_posix(): path for path in old.rglob("*") if path.is_file()}
    present.pop(RECORD, None)
    edited = [name for name, path in present.items() if digest(path) != before["files"].get(name)]
    if edited or _results(before) != _results(now):
        kept = _archive(out, command, old, str(before.get("finished", "")))
        if edited:
            warn(f"{folder / edited[0]} was changed by hand. That copy is now in {kept}.")
    else:
        # By way of the staging name, so that a kill leaves no half-deleted run to be filed.
        discarded = _staged(out, command, "new")
        shutil.rmtree(discarded, ignore_errors=True)
        _rename(old, discarded)
        shutil.rmtree(discarded)


def _results(record: dict[str, Any]) -> dict[str, str]:
    """The hashes that say whether two runs differ. A moved data file changes only the spec."""
    return {name: value for name, value in record["files"].items() if name != "spec.yaml"}


def _carry_over(old: Path, folder: Path, ours: set[str]) -> None:
    """What the user put in the folder stays in the folder."""
    for path in sorted(old.rglob("*")):
        name = path.relative_to(old).as_posix()
        holds_ours = any(file.startswith(f"{name}/") for file in ours)
        if path.exists() and name not in ours and not holds_ours and not (folder / name).exists():
            (folder / name).parent.mkdir(parents=True, exist_ok=True)
            _rename(path, folder / name)


def _archive(out: Path, command: str, old: Path, finished: str) -> Path:
    runs = out / "history" / command
    runs.mkdir(parents=True, exist_ok=True)
    number = max(map(_run_number, runs.iterdir()), default=0) + 1
    kept = runs / f"{number:04}_{finished[:10]}"
    _rename(old, kept)
    return kept
