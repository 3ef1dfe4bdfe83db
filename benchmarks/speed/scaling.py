"""A session ten times as long, beside the usual one. Eight channels keep it to a gigabyte."""

import tempfile

from benchmarks.speed.processes import python_cost

RUN = ("-m", "runner", "run", "led-flicker", "--simulate", "--seed", 1)
SMALL = ("--sim", "amplifier.eeg_channels=8", "--sim", "amplifier.rate_hz=1024")


def measure() -> dict[str, float]:
    costs = []
    for repeats in (10, 100):
        with tempfile.TemporaryDirectory() as folder:
            costs.append(python_cost(*RUN, *SMALL, "--repeats", repeats, "--out", folder))
    usual, long = costs
    return {
        "usual_s": round(usual.wall_s, 1),
        "time_ratio": round(long.wall_s / usual.wall_s, 1),
        "usual_mib": round(usual.peak_mib),
        "long_mib": round(long.peak_mib),
    }
