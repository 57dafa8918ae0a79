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
    """Modules last, so the first that are loaded need never be searched for garbage."""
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
    gc.set_threshold(50_000, 20)  # collecting garbage would be a tenth of a short run
    atexit.register(gc.freeze)
    os.environ.setdefault("OPENBLAS_NUM_THREADS", "1")  # more are started only to be idle
    sys.setswitchinterval(2e-4)  # or a thread waits 5 ms for its turn after each array operation
    if sys.platform == "linux":  # a heap for each thread costs a tenth more time and memory
        with contextlib.suppress(OSError, AttributeError):
            ctypes.CDLL(None).mallopt(_ARENA_MAX, 1)
