"""Align and analyse recordings that other programs made."""

from collections.abc import Mapping, Sequence
from dataclasses import replace
from pathlib import Path
from typing import Any

import numpy as np

from protocols.analysis import AnalysisSettings
from protocols.errors import InputError
from protocols.stimulus import Cell, ExpectedLight
from runner.alignment.events import align_events
from runner.alignment.other_clock import place_events
from runner.alignment.result import Alignment
from runner.recordings.channels import find_channel
from runner.recordings.events import list_codes, matches, select_events
from runner.recordings.files import Reading, open_recording
from runner.recordings.recording import Event, Recording
from runner.results.inputs import Provenance, Trial

MAX_TRIALS = 100_000


def align_recording(
    path: Path,
    reading: Reading,
    codes: Sequence[str] = (),
    edge_sign: int = 0,
) -> tuple[list[dict[str, Cell]], list[str]]:
    """A row for each event, and notes. `reading` names the photodiode."""
    assert reading.photodiode is not None
    with open_recording(path, reading) as recording:
        channel = find_channel(recording.channels, reading.photodiode)
        events = _selected(recording, codes, reading.marker_stream)
        # The EEG's scale is of no concern here.
        notes = [note for note in recording.notes if "arbitrary units" not in note]
        timed = [(event.onset_s, _light(event)) for event in events]
        alignments = align_events(recording, channel, timed, edge_sign=edge_sign)
        rows = [_row(e, e.onset_s, a) for e, a in zip(events, alignments, strict=True)]
        n_found = sum(alignment.status == "ok" for alignment in alignments)
        if 2 * n_found >= len(events) or any(light for _, light in timed):
            _refuse_if_all_outside(recording, events)
            return rows, notes
        try:
            onsets_s = np.array([event.onset_s for event in events])
            placing = place_events(recording, channel, onsets_s, edge_sign)
        except InputError:
            if all(alignment.status == "out_of_recording" for alignment in alignments):
                raise
            return rows, notes
    if sum(alignment.status == "ok" for alignment in placing.alignments) <= 1.5 * n_found:
        return rows, notes
    placed = zip(events, placing.markers_s.tolist(), placing.alignments, strict=True)
    rows = [{**_row(*each), "lag_ms": None, "original_s": each[0].onset_s} for each in placed]
    return rows, [*notes, placing.note]


def analyze_recording(
    path: Path,
    conditions: Mapping[str, float | None],
    settings: AnalysisSettings,
    out: Path,
    reading: Reading | None = None,
) -> dict[str, Any]:
    """Write trials.tsv, results.json and report.html into `out`, and return the results.

    `conditions` gives the frequency of each event code, and None for rest.
    """
    from runner.results.pipeline import analyze_trials

    reading = reading or Reading()
    with open_recording(path, reading) as recording:
        trials, provenance = foreign_trials(recording, conditions, settings, reading.marker_stream)
        return analyze_trials(recording, trials, settings, provenance, out, reading.photodiode)


def foreign_trials(
    recording: Recording,
    conditions: Mapping[str, float | None],
    settings: AnalysisSettings,
    marker_stream: str | None = None,
) -> tuple[list[Trial], Provenance]:
    events = _selected(recording, list(conditions), marker_stream)
    _refuse_if_all_outside(recording, events)
    trials = [_trial(n, event, conditions, settings) for n, event in enumerate(events, 1)]
    warnings = _doubts(recording, events, trials, conditions, settings)
    name = Path(recording.source).name
    facts = {
        "Recording": name,
        "Events": events[0].source,
        "Sampling rate": f"{recording.nominal_rate_hz:g} Hz",
    }
    return trials, Provenance(name, facts, tuple(warnings))


def parse_conditions(texts: Sequence[str]) -> dict[str, float | None]:
    conditions: dict[str, float | None] = {}
    for text in texts:
        code, _, value = (part.strip() for part in text.rpartition("="))
        try:
            frequency_hz = (
                None if value.lower() == "rest" else float(value.lower().removesuffix("hz"))
            )
            if not code or not (frequency_hz is None or 0 < frequency_hz < 1e5):
                raise ValueError(text)
        except ValueError:
            raise InputError(
                f"--condition {text}: give an event code and a frequency above 0, as in 2=13.5, "
                "or 1=rest. Repeat --condition for each code."
            ) from None
        if conditions.setdefault(code, frequency_hz) != frequency_hz:
            raise InputError(f"--condition {text}: code {code} is given twice. Keep one.")
    return conditions


def protect_results(out: Path) -> None:
    """Earlier results may be replaced, but not a session's, nor other files of the same names."""
    if out.is_file():
        raise InputError(f"--out {out} is a file. Give a folder.")
    if (out / "session.json").exists():
        raise InputError(f"--out {out} is a session's folder. Choose another.")
    if not (out / "results.json").exists():
        for name in ("trials.tsv", "report.html"):
            if (out / name).exists():
                raise InputError(f"--out {out} already holds a {name} of yours. Choose another.")


def _selected(recording: Recording, codes: Sequence[str], source: str | None) -> list[Event]:
    events = select_events(recording, codes, source)
    if len(events) > MAX_TRIALS:
        raise InputError(
            f"{recording.source}: {len(events):,} such events. The limit is {MAX_TRIALS:,}."
        )
    return events


def _refuse_if_all_outside(recording: Recording, events: Sequence[Event]) -> None:
    end_s = recording.segments[-1].stop_s
    if not any(-1 < event.onset_s < end_s for event in events):
        raise InputError(
            f"{events[0].source}: the events lie from {events[0].onset_s:.1f} to "
            f"{events[-1].onset_s:.1f} s, but the recording from 0 to {end_s:.1f} s. Give onsets "
            "in seconds from its first sample. For steps and flashes, ssvep align can find them."
        )


def _light(event: Event) -> ExpectedLight | None:
    if event.frequency_hz is None:
        return None
    if event.duration_s is None:
        raise InputError(
            f"{event.source}: the event at {event.onset_s:g} s has a frequency_hz but no duration. "
            "Give the flicker's duration in seconds."
        )
    return ExpectedLight(event.frequency_hz, event.duration_s)


def _row(event: Event, marker_s: float, alignment: Alignment) -> dict[str, Cell]:
    def rounded(value: float | None, digits: int = 6) -> float | None:
        return None if value is None else round(value, digits)

    onset_s = alignment.onset_s
    return {
        "marker_s": rounded(marker_s),
        "onset_s": rounded(onset_s),
        "lag_ms": None if onset_s is None else rounded(1000 * (onset_s - marker_s), 3),
        "status": alignment.status,
        "event": event.code,
        "rise_start_s": rounded(alignment.rise_start_s),
        "measured_frequency_hz": rounded(alignment.measured_frequency_hz, 4),
        "measured_duration_s": rounded(alignment.measured_duration_s),
        "detail": alignment.detail,
    }


def _trial(
    number: int, event: Event, conditions: Mapping[str, float | None], settings: AnalysisSettings
) -> Trial:
    code, *others = [code for code in conditions if matches(event, code)]
    if others:
        raise InputError(
            f"The event at {event.onset_s:.3f} s is both {code} and {others[0]}. "
            "Give codes that tell the conditions apart."
        )
    duration_s = event.duration_s or (settings.window_s[1] if settings.window_s else None)
    if duration_s is None:
        raise InputError("The events have no durations. Give --window START_S STOP_S.")
    frequency_hz = conditions[code]
    light = None
    if frequency_hz and event.duration_s and event.frequency_hz:
        light = _light(replace(event, frequency_hz=frequency_hz))
    duration_s = max(duration_s, settings.window_s[1] if settings.window_s else 0)
    return Trial(number, code, frequency_hz, event.onset_s, duration_s, light=light)


def _doubts(
    recording: Recording,
    events: Sequence[Event],
    trials: Sequence[Trial],
    conditions: Mapping[str, float | None],
    settings: AnalysisSettings,
) -> list[str]:
    doubts = []
    if absent := [code for code in conditions if all(t.condition != code for t in trials)]:
        there = " ".join(list_codes(recording.events).split())
        doubts.append(f"No event has the code {' or '.join(absent)}. {there}")
    differing = {
        f"{trial.condition} at {trial.frequency_hz:g} Hz; its events say {event.frequency_hz:g}"
        for event, trial in zip(events, trials, strict=True)
        if trial.frequency_hz and event.frequency_hz
        if abs(trial.frequency_hz / event.frequency_hz - 1) > 0.003
    }
    doubts += [f"As asked, the analysis takes {text}." for text in sorted(differing)[:10]]
    if settings.window_s:
        start_s, stop_s = settings.window_s
        if n := int(np.sum(np.diff([event.onset_s for event in events]) < stop_s - start_s - 0.01)):
            doubts.append(
                f"{n} windows overlap the next, so the trials are not independent and the p-values "
                "are too small. Shorten the window, or check that a trial has only one such event."
            )
        if n := sum(0.5 < (event.duration_s or 0) < stop_s - 0.05 for event in events):
            doubts.append(f"The window runs past the end of {n} events, by their durations.")
    return doubts
