"""Let the engine's thread go first, so that no other program makes a frame late."""

import ctypes
import os
import sys
from collections.abc import Iterator
from contextlib import contextmanager, suppress

NICENESS = -15
_WINDOWS_HIGHEST, _WINDOWS_NORMAL = 2, 0


@contextmanager
def high_priority() -> Iterator[None]:
    """Where the system allows it: Linux and macOS ask for the privilege."""
    if sys.platform == "win32":
        kernel = ctypes.windll.kernel32
        thread = ctypes.c_void_p(kernel.GetCurrentThread())
        kernel.SetThreadPriority(thread, _WINDOWS_HIGHEST)
        try:
            yield
        finally:
            kernel.SetThreadPriority(thread, _WINDOWS_NORMAL)
    else:
        before = os.getpriority(os.PRIO_PROCESS, 0)
        with suppress(PermissionError):
            os.setpriority(os.PRIO_PROCESS, 0, min(before, NICENESS))
        try:
            yield
        finally:
            os.setpriority(os.PRIO_PROCESS, 0, before)
