"""Accuracy and false alarms of every single-trial method, as Markdown tables.

From the project's root: python -m benchmarks.detectors [accuracy | noise | settings]...
SSVEP_PUBLIC_DATA names the folder of public recordings.
"""

import os
import sys
from itertools import product
from pathlib import Path

import numpy as np
from threadpoolctl import threadpool_limits

from benchmarks.false_alarms import percent, table
from runner.analysis import wu
from runner.analysis.detectors import METHODS, detect
from runner.analysis.matched import PRIORS, Priors, matched_scores
from runner.analysis.neighbours import build_grid
from runner.analysis.spatial_filters import FILTERS, missing_channels
from tests.support.eeg import background
from tests.support.public_eeg import (
    LED_TAGS_HZ,
    MUSE_TAGS_HZ,
    RATE_HZ,
    decode,
    led_recordings,
    muse_recordings,
)

DURATIONS_S = (1, 2, 3)
LED_START_S, MUSE_START_S = 2.0, 0.5


def public_folder():
    return Path(os.environ["SSVEP_PUBLIC_DATA"])


def accuracy():
    led, muse = led_recordings(public_folder()), muse_recordings(public_folder())

    def rows():
        for method in METHODS:
            if method not in FILTERS or not missing_channels(method, led[0].channels):
                runs = [decode(led, LED_TAGS_HZ, LED_START_S, s, method) for s in DURATIONS_S]
                called = percent(runs[-1].called), percent(runs[-1].called_at_rest)
                yield method, *(percent(run.correct) for run in runs), *called
        runs = [decode(led, LED_TAGS_HZ, LED_START_S, s, "default", 1) for s in DURATIONS_S]
        called = percent(runs[-1].called), percent(runs[-1].called_at_rest)
        yield "default, each trial alone", *(percent(run.correct) for run in runs), *called
        for method in wu.INDICATORS:
            correct = (percent(wu_correct(led, method, s)) for s in DURATIONS_S)
            yield f"Wu's {method.upper()}, Oz", *correct, "-", "-"

    header = ("method", "1 s", "2 s", "3 s", "flicker called, 3 s", "rest called, 3 s")
    table("LEDs: 288 flicker and 96 rest trials (%)", header, rows())

    def muse_rows():
        for method in ("default", "cca"):
            runs = [decode(muse, MUSE_TAGS_HZ, MUSE_START_S, s, method) for s in (0.5, 1, 2)]
            yield method, *(percent(run.correct) for run in runs), percent(runs[0].called)

    header = ("method", "0.5 s", "1 s", "2 s", "called, 0.5 s")
    table("Headband, which had no part in choosing settings (%)", header, muse_rows())


def wu_correct(recordings, method, duration_s):
    """Wu makes no forced choice. Here the tag furthest above its threshold from rest wins."""
    correct = []
    for recording in recordings:
        epochs, shown_hz = recording.cut(LED_START_S, duration_s)
        oz, rest = epochs[:, recording.channels.index("Oz")], np.isnan(shown_hz)
        values = wu.indicators(method, oz, RATE_HZ, LED_TAGS_HZ)
        best = np.argmax(values / wu.rest_thresholds(values[rest]), axis=1)
        correct += list((np.take(LED_TAGS_HZ, best) == shown_hz)[~rest])
    return correct


def noise():
    tag_sets = {"3 Hz": [3], "7.5 Hz": [7.5], "10 Hz": [10], "15, 19, 23 Hz": [15, 19, 23]}
    led, rng = led_recordings(public_folder()), np.random.default_rng(0)

    def sources(duration_s):
        for name, kind in (("white", "white"), ("1/f with alpha", "eeg")):
            yield name, [background(rng, 30, duration_s, kind) for _ in range(40)]
        yield "the same, each trial alone", background(rng, 400, duration_s)[:, None]
        # From 0 to 6 s after its event, a rest trial holds two windows.
        cuts = [recording.cut(start_s, duration_s) for recording in led for start_s in (0, 3)]
        yield "real rest", [epochs[np.isnan(shown_hz)] for epochs, shown_hz in cuts]

    def called(groups, tags_hz, method):
        found = (detect(epochs, RATE_HZ, tags_hz, 2, method, mains_hz=50) for epochs in groups)
        return percent([one.p_value < 0.05 for one in found])

    rows = (
        (
            name,
            duration_s,
            *(
                f"{called(groups, tags_hz, 'default')} / {called(groups, tags_hz, 'cca')}"
                for tags_hz in tag_sets.values()
            ),
        )
        for duration_s in (3, 1)
        for name, groups in sources(duration_s)
    )
    table("False alarms, default / cca (%)", ("noise", "window (s)", *tag_sets), rows)


def settings():
    """Choose the default's priors on five people, and score the sixth with them."""
    led = led_recordings(public_folder())
    choices = [Priors(*values) for values in product((0.1, 0.25, 0.6), (1, 3, 10), (0, 0.5, 1))]
    # Choices by durations by recordings. All recordings have the same number of trials.
    shares = np.array(
        [[[share_correct(r, s, priors) for r in led] for s in DURATIONS_S] for priors in choices]
    )
    people = np.array([recording.person for recording in led])
    held_out = np.empty(shares.shape[1:])
    for person in np.unique(people):
        best = shares[..., people != person].mean(axis=(1, 2)).argmax()
        held_out[:, people == person] = shares[best][:, people == person]
    overall = shares.mean(axis=2)
    rows = {
        "chosen without the person scored": held_out.mean(axis=1),
        "as shipped": overall[choices.index(PRIORS)],
        f"worst of {len(choices)}": overall.min(axis=0),
        f"best of {len(choices)}": overall.max(axis=0),
    }
    table(
        "Accuracy of the default (%)",
        ("settings", "1 s", "2 s", "3 s"),
        ((name, *(f"{100 * share:.1f}" for share in row)) for name, row in rows.items()),
    )
    print(f"\nBest on all six people: {choices[overall.mean(axis=1).argmax()]}")


def share_correct(recording, duration_s, priors):
    epochs, shown_hz = recording.cut(LED_START_S, duration_s)
    grid = build_grid(LED_TAGS_HZ, 2, RATE_HZ, duration_s, 50)
    scores, _ = matched_scores(epochs, RATE_HZ, grid, 50, priors)
    return np.mean((np.take(LED_TAGS_HZ, scores.argmax(axis=1)) == shown_hz)[shown_hz > 0])


PARTS = {part.__name__: part for part in (accuracy, noise, settings)}

if __name__ == "__main__":
    with threadpool_limits(1):
        for name in sys.argv[1:] or PARTS:
            PARTS[name]()
