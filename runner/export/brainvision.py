"""Write a recording as BrainVision files, a block at a time."""

import warnings
from collections.abc import Sequence
from pathlib import Path

import numpy as np
import pybv

from runner.export.events import Mark
from runner.recordings.recording import Recording

# From pybv, about a channel such as a trigger's. Its values are stored as they are.
NO_VOLTAGE_WARNING = "Encountered unsupported non-voltage units"
_BLOCK_VALUES = 4_000_000


def write_brainvision(recording: Recording, marks: Sequence[Mark], header: Path) -> None:
    """BrainVision keeps a fractional sampling rate, which EDF would round.

    pybv writes the header only: it needs several copies of the whole recording in memory.
    """
    channels = recording.channels
    with warnings.catch_warnings():
        warnings.filterwarnings("ignore", NO_VOLTAGE_WARNING)
        pybv.write_brainvision(
            data=np.zeros((len(channels), 1)),
            sfreq=float(recording.effective_rate_hz),
            ch_names=[channel.name for channel in channels],
            fname_base=header.stem,
            folder_out=header.parent,
            resolution=1.0,
            unit=["µV" if channel.unit else "n/a" for channel in channels],
            fmt="binary_float32",
            overwrite=True,
        )
    size = _BLOCK_VALUES // len(channels)
    with header.with_suffix(".eeg").open("wb") as file:
        for start in range(0, recording.n_samples, size):
            stop = min(start + size, recording.n_samples)
            file.write(recording.read(start, stop, range(len(channels))).T.astype("<f4").tobytes())
    markers = [(segment.first_sample, "New Segment,") for segment in recording.segments]
    markers += [(m.sample, f"Stimulus,S{m.code:3d}") for m in marks if m.code and m.sample]
    with header.with_suffix(".vmrk").open("a", encoding="utf-8") as file:
        for number, (sample, text) in enumerate(sorted(markers), 1):
            file.write(f"Mk{number}={text},{sample + 1},1,0\n")
