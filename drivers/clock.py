"""The one clock of a session. Everything that waits or stamps is handed one."""

import time
import typing
from collections.abc import Callable

from drivers import lsl

POLL_S = 0.005


class Clock(typing.Protocol):
    def now(self) -> float:
        """Seconds on this computer's LSL clock."""

    def sleep(self, duration_s: float) -> None: ...

    def wait_for(self, condition: Callable[[], bool], timeout_s: float) -> bool:
        """Wait for something that another process does, such as samples arriving."""


class RealClock:
    def now(self) -> float:
        return lsl.local_clock()

    def sleep(self, duration_s: float) -> None:
        if duration_s > 0:
            time.sleep(duration_s)

    def wait_for(self, condition: Callable[[], bool], timeout_s: float) -> bool:
        return poll(condition, timeout_s)


def poll(condition: Callable[[], bool], timeout_s: float, interval_s: float = POLL_S) -> bool:
    """Whether the condition came true within so many real seconds."""
    deadline = time.monotonic() + timeout_s
    while not condition():
        if time.monotonic() >= deadline:
            return False
        time.sleep(interval_s)
    return True
