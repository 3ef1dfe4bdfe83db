"""Keys typed into the terminal, each stamped as it arrives, without waiting for Enter."""

import os
import queue
import sys
import threading
import time

from drivers.clock import Clock
from drivers.keys import KeyPress, key_name

if sys.platform == "win32":
    import ctypes
    import msvcrt
else:
    import select
    import termios
    import tty


def is_interactive() -> bool:
    if sys.stdin is None or not sys.stdin.isatty():
        return False
    if sys.platform == "win32":
        # There NUL, the input of many a script, passes for a terminal. Only a console has a mode.
        handle = ctypes.c_void_p(msvcrt.get_osfhandle(sys.stdin.fileno()))
        return bool(ctypes.windll.kernel32.GetConsoleMode(handle, ctypes.byref(ctypes.c_ulong())))
    else:
        return True


class TerminalKeys:
    def __init__(self, clock: Clock) -> None:
        self._clock = clock
        self._presses: queue.SimpleQueue[KeyPress] = queue.SimpleQueue()
        self._closing = threading.Event()
        if sys.platform != "win32":
            self._mode = termios.tcgetattr(sys.stdin)
            tty.setcbreak(sys.stdin)
        self._thread = threading.Thread(target=self._listen, daemon=True)
        self._thread.start()

    def poll(self) -> list[KeyPress]:
        return [self._presses.get() for _ in range(self._presses.qsize())]

    def close(self) -> None:
        self._closing.set()
        self._thread.join()
        # The terminal may be gone by now.
        if sys.platform != "win32" and is_interactive():
            termios.tcsetattr(sys.stdin, termios.TCSAFLUSH, self._mode)

    def _listen(self) -> None:
        while not self._closing.is_set():
            try:
                typed = _read()
            except (OSError, EOFError):
                return
            # Arrow keys, and a number pad without Num Lock, send sequences that begin with
            # Escape. They must not abort the session.
            if len(typed) > 1 and typed.startswith("\x1b"):
                continue
            for character in typed:
                self._presses.put(KeyPress(key_name(character), self._clock.now()))


def _read() -> str:
    if sys.platform == "win32":
        if not msvcrt.kbhit():
            time.sleep(0.001)
            return ""
        # 0xE0 is a letter too, with no second half to wait for. kbhit sees a second half only
        # after getch, not after getwch.
        byte = msvcrt.getch()
        if byte in b"\x00\xe0" and msvcrt.kbhit():  # the first half of a special key
            msvcrt.getch()
            return ""
        return byte.decode("ascii", "ignore")
    else:
        if not select.select([sys.stdin], [], [], 0.05)[0]:
            return ""
        if not (typed := os.read(sys.stdin.fileno(), 64)):
            raise EOFError
        return typed.decode(errors="ignore")
