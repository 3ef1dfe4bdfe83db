"""Time and memory to get a session's epochs out of its XDF file, against pyxdf with MNE.

python benchmarks/xdf_reading.py [MINUTES]
"""

import struct
import subprocess
import sys
import tempfile
import time
from pathlib import Path

import numpy as np
import psutil

N_CHANNELS, RATE_HZ, CHUNK = 33, 2048, 205
TRIAL_EVERY_S, EPOCH_S = 9, 3


def chunk(tag, content):
    return struct.pack("<BIHI", 4, len(content) + 6, tag, 1) + content


def write(path, minutes):
    rng = np.random.default_rng(0)
    rows = np.zeros(CHUNK, [("flag", "u1"), ("stamp", "<f8"), ("values", "<f4", N_CHANNELS)])
    rows["flag"], rows["values"] = 8, rng.normal(0, 10, (CHUNK, N_CHANNELS))
    header = (
        f"<info><name>amp</name><type>EEG</type><channel_count>{N_CHANNELS}</channel_count>"
        f"<nominal_srate>{RATE_HZ}</nominal_srate><channel_format>float32</channel_format></info>"
    )
    with path.open("wb") as file:
        file.write(b"XDF:" + chunk(2, header.encode()))
        for number in range(round(minutes * 60 * RATE_HZ / CHUNK)):
            samples = number * CHUNK + np.arange(CHUNK)
            rows["stamp"] = 100 + samples / (RATE_HZ * 1.00003) + rng.uniform(0, 0.001)
            file.write(chunk(3, struct.pack("<BI", 4, CHUNK) + rows.tobytes()))
            if number % 50 == 0:
                file.write(chunk(4, struct.pack("<dd", rows["stamp"][0], rng.normal(5, 1e-4))))


def ours(path, onsets_s):
    from runner.recordings.files import open_recording

    with open_recording(path) as recording:
        epochs = np.empty((len(onsets_s), N_CHANNELS, EPOCH_S * RATE_HZ))
        for epoch, onset_s in zip(epochs, onsets_s, strict=True):
            epoch[:] = recording.window(onset_s, EPOCH_S, range(N_CHANNELS)).data
    return epochs


def peer(path, onsets_s):
    import mne
    import pyxdf

    (stream,), _ = pyxdf.load_xdf(path)
    rate_hz = stream["info"]["effective_srate"]
    info = mne.create_info(N_CHANNELS, rate_hz, "eeg")
    raw = mne.io.RawArray(stream["time_series"].T, info, verbose="error")
    events = np.array([[round(s * rate_hz), 0, 1] for s in onsets_s])
    last_s = (EPOCH_S * RATE_HZ - 1) / rate_hz
    return mne.Epochs(raw, events, None, 0, last_s, None, verbose="error").get_data(verbose="error")


def measure(reader, path, minutes):
    """Processor seconds, peak megabytes and a checksum, of a process of its own."""
    command = [sys.executable, __file__, str(minutes), reader, str(path)]
    child, peak = psutil.Popen(command, stdout=subprocess.PIPE, text=True), 0
    while child.poll() is None:
        peak = max(peak, child.memory_info().rss)
        time.sleep(0.005)
    seconds, checksum = map(float, child.stdout.read().split())
    return seconds, peak / 1e6, checksum


def main(minutes="45", reader=None, path=None):
    minutes = float(minutes)
    if reader:
        onsets_s = np.arange(1, minutes * 60 - EPOCH_S - 1, TRIAL_EVERY_S)
        epochs = {"ours": ours, "peer": peer}[reader](Path(path), onsets_s)
        print(time.process_time(), epochs[:, 0].sum())
        return
    with tempfile.TemporaryDirectory() as folder:
        path = Path(folder) / "session.xdf"
        write(path, minutes)
        print(f"{minutes:g} minutes: {path.stat().st_size / 1e6:.0f} MB")
        own, theirs = measure("ours", path, minutes), measure("peer", path, minutes)
    for name, (seconds, megabytes, checksum) in (("ssvep", own), ("pyxdf + MNE", theirs)):
        print(f"{name:12} {seconds:6.1f} s {megabytes:6.0f} MB   sum of a channel {checksum:.1f}")
    print(f"{theirs[0] / own[0]:.1f} times as fast, in {own[1] / theirs[1]:.2f} of the memory")


if __name__ == "__main__":
    main(*sys.argv[1:])
