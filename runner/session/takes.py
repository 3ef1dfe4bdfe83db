"""A session's recordings: one XDF file for each start of the recorder."""

import itertools
from dataclasses import replace
from pathlib import Path

from drivers.rig import AmplifierSettings
from runner.recordings.recording import Recording
from runner.recordings.streams import recording_from
from runner.recordings.xdf_stream import XdfStream


def next_take_path(folder: Path) -> Path:
    names = (f"recording-{number}.xdf" for number in itertools.count(2))
    paths = (folder / name for name in itertools.chain(["recording.xdf"], names))
    return next(path for path in paths if not path.exists())


def amplifier_recording(
    stream: XdfStream, settings: AmplifierSettings, start: int = 0, stop: int | None = None
) -> Recording:
    """The stream, with the channel names and the unit that the rig gives it."""
    recording = recording_from(stream, start, stop, unit=settings.unit)
    if settings.channel_names is None:
        return recording
    channels = zip(recording.channels, settings.channel_names, strict=True)
    return replace(recording, channels=tuple(replace(each, name=name) for each, name in channels))
