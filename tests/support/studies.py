"""Cheap simulated observers for a study or an export."""

from runner.session.run import record_session

CHEAP = ["amplifier.eeg_channels=3", "amplifier.rate_hz=512"]
THRESHOLDS = {
    "name": "thresholds",
    "paradigm": "led",
    "stimulus": {"mean_lux": 1000},
    "conditions": [{"frequency_hz": [13, 37], "depth_vpt": [0.5, 0.85, 1.4, 2.4, 4]}],
    # With less time between trials, a deep flicker hides the next from the simulated observer.
    "trial": {"baseline_s": 0.9, "stimulus_s": 1, "beep": True},
    "answer": {},
    "schedule": {"repeats": 3},
}


def observe(folder, subject, seed, *keys, protocol=THRESHOLDS):
    """Record one session, without the analysis."""
    _, record = record_session(
        protocol,
        simulate=True,
        subject=subject,
        seed=seed,
        out=folder,
        sim=[*CHEAP, *keys],
        say=lambda line: None,
    )
    assert record.status == "completed", record.reason
    return folder


def snapshot(folder):
    return {path: path.read_bytes() for path in folder.rglob("*") if path.is_file()}
