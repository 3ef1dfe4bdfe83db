"""A private X server, for what needs a real window."""

import contextlib
import os
import shutil
import subprocess


@contextlib.contextmanager
def xvfb(width_px, height_px):
    """Yields the DISPLAY of a new server, which listens on no network port."""
    if shutil.which("Xvfb") is None:
        raise RuntimeError("Install xvfb, libgl1-mesa-dri, libglu1-mesa and xdotool first.")
    reading, writing = os.pipe()
    screen = f"{width_px}x{height_px}x24"
    server = subprocess.Popen(
        [
            "Xvfb",
            "-displayfd",
            str(writing),
            "-screen",
            "0",
            screen,
            "-nolisten",
            "tcp",
            "-noreset",
        ],
        pass_fds=[writing],
        stderr=subprocess.DEVNULL,
    )
    os.close(writing)
    try:
        with os.fdopen(reading, encoding="ascii") as pipe:
            number = pipe.readline().strip()
        if not number:
            raise RuntimeError("Xvfb did not start.")
        yield f":{number}"
    finally:
        server.terminate()
        server.wait()
