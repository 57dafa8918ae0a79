"""Settings of the whole process, which a command may make and a library may not."""

import atexit
import contextlib
import ctypes
import gc
import os
import sys
from collections.abc import Iterator

_ARENA_MAX = -8  # glibc's number for that setting


@contextlib.contextmanager
def importing() -> Iterator[None]:
    """Modules last, so they need not be searched for garbage. That is a tenth of a short run."""
    if "pandas" in sys.modules:
        yield
        return
    gc.disable()
    try:
        yield
    finally:
        gc.freeze()
        gc.enable()


def tune_process() -> None:
    atexit.register(gc.freeze)
    os.environ.setdefault("OPENBLAS_NUM_THREADS", "1")  # further threads would never be used
    if sys.platform == "linux":  # a heap for each thread costs a tenth more memory
        with contextlib.suppress(OSError, AttributeError):
            ctypes.CDLL(None).mallopt(_ARENA_MAX, 1)
