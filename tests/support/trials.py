"""Small continuous recordings with trials whose response and light are known."""

import numpy as np

from protocols.stimulus import ExpectedLight
from runner.recordings.recording import Channel, Recording, Segment
from runner.results.inputs import Trial
from tests.support.eeg import CHANNELS, RATE_HZ, background, response

BASELINE_S, STIMULUS_S, TRIAL_S = 3.0, 3.0, 7.0
LAG_SAMPLES = 5


def make_session(plan, seed=0, locked=True, **noise):
    """`plan` lists (frequency or None, amplitude at Oz, keywords of the Trial).

    Returns the samples, with the photodiode as the last channel, and the trials.
    """
    rng = np.random.default_rng(seed)
    eeg = background(rng, len(plan), TRIAL_S, **noise)
    light = 1000 + 0.01 * rng.standard_normal((len(plan), 1, eeg.shape[-1]))
    first = round(BASELINE_S * RATE_HZ) + LAG_SAMPLES
    during = slice(first, first + round(STIMULUS_S * RATE_HZ))
    trials = []
    for index, (tag_hz, amplitude, keywords) in enumerate(plan):
        if tag_hz:
            eeg[index, :, during] += response(rng, [amplitude], tag_hz, STIMULUS_S, locked)[0]
            phase = 2 * np.pi * tag_hz * np.arange(during.stop - first) / RATE_HZ
            light[index, 0, during] += 100 * np.sin(phase)
        defaults = {
            "condition": f"{tag_hz:g} Hz" if tag_hz else "rest",
            "marker_s": index * TRIAL_S + BASELINE_S,
            "duration_s": STIMULUS_S,
            "baseline_s": BASELINE_S,
            "light": ExpectedLight(tag_hz, STIMULUS_S, "sine") if tag_hz else None,
        }
        trials.append(Trial(index + 1, frequency_hz=tag_hz, **defaults | keywords))
    return np.hstack(np.concatenate([eeg, light], axis=1)), trials


def as_recording(data, names=CHANNELS, unit="uV", rate_hz=RATE_HZ, **fields):
    channels = (*(Channel(name, "eeg", unit) for name in names), Channel("light", "other", None))
    fields.setdefault("segments", (Segment(0, data.shape[1], 0.0, rate_hz),))
    return Recording(
        "made up", channels, rate_hz, read=lambda a, b, rows: data[list(rows), a:b], **fields
    )


def trial_samples(number):
    """The samples of a trial's stimulus."""
    first = round(((number - 1) * TRIAL_S + BASELINE_S) * RATE_HZ)
    return slice(first, first + round(STIMULUS_S * RATE_HZ))
