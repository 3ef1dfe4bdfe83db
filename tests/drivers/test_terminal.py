import ctypes
from types import SimpleNamespace

import pytest

from drivers import terminal


class Console:
    """The C runtime of Windows, which hands over a special key in two halves."""

    def __init__(self, *keys):
        self.keys = [list(key) for key in keys]
        self.waiting = []

    def press_next(self):
        self.waiting = self.keys.pop(0)

    def kbhit(self):
        return bool(self.waiting)

    def getch(self):
        assert self.waiting, "the real one would wait for a key, and closing would hang"
        return bytes([self.waiting.pop(0)])

    def get_osfhandle(self, number):
        return 7


def on_windows(monkeypatch, console, has_mode=True):
    stdin = SimpleNamespace(isatty=lambda: True, fileno=lambda: 0)
    kernel32 = SimpleNamespace(GetConsoleMode=lambda handle, mode: int(has_mode))
    monkeypatch.setattr(terminal, "sys", SimpleNamespace(platform="win32", stdin=stdin))
    monkeypatch.setattr(terminal, "msvcrt", console, raising=False)
    monkeypatch.setattr(terminal, "ctypes", ctypes, raising=False)
    monkeypatch.setattr(ctypes, "windll", SimpleNamespace(kernel32=kernel32), raising=False)


@pytest.mark.parametrize("has_mode", [True, False])
def test_on_windows_input_from_nul_is_no_terminal(monkeypatch, has_mode):
    on_windows(monkeypatch, Console(), has_mode)
    assert terminal.is_interactive() == has_mode


def test_on_windows_neither_an_arrow_nor_the_letter_e0_costs_or_adds_a_key(monkeypatch):
    console = Console(b"\xe0P", b"\xe0", b"6", b"\x00Q", b"\x1b")
    on_windows(monkeypatch, console)
    typed = []
    while console.keys:
        console.press_next()
        typed.append(terminal._read())
    assert typed == ["", "", "6", "", "\x1b"]
