"""The finished scenarios of a study, kept until its results are in place."""

import json
import os
import shutil
from pathlib import Path
from typing import Any

from fishidx.base.errors import RunError
from fishidx.tables.runs.folder import write_durably

_FOLDER = ".fishidx-checkpoints"


def load(out: Path | None, key: str) -> Any:
    try:
        return json.loads((out / _FOLDER / f"{key}.json").read_text("utf-8")) if out else None
    except (OSError, ValueError):
        return None


def save(out: Path | None, key: str, content: Any) -> None:
    if out is None:
        return
    staged = out / _FOLDER / f"{key}.{os.getpid()}"
    try:
        write_durably(staged, json.dumps(content).encode("utf-8"))
        staged.replace(staged.with_suffix(".json"))
    except OSError as error:
        raise RunError(
            f"Cannot write to {out} ({error.strerror}). Free some space and run again."
        ) from error


def discard(out: Path) -> None:
    shutil.rmtree(out / _FOLDER, ignore_errors=True)
