"""Synthetic EEG with a known answer, made without the simulator."""

import numpy as np

from runner.analysis.epochs import Epochs

RATE_HZ = 256.0
CHANNELS = ("Oz", "O1", "O2", "POz", "PO3", "PO4")
PATTERN = np.array([1.0, 0.8, 0.75, 0.7, 0.45, 0.5])
_PLACES = np.array([[0, 0], [-1, 0.1], [1, 0.1], [0, 1], [-1.2, 1.1], [1.2, 1.1]])
_NEARNESS = np.exp(-np.linalg.norm(_PLACES[:, None] - _PLACES, axis=-1) / 4)


def background(rng, n_epochs, duration_s=3.0, kind="eeg", mains_hz=50.0, mains_uv=5.0):
    """Epochs by channels by samples. "eeg" is 1/f with alpha, blinks, restless epochs and mains."""
    n_samples = round(duration_s * RATE_HZ)
    if kind == "white":
        return 5 * rng.standard_normal((n_epochs, len(CHANNELS), n_samples))

    def coloured(sources, gain):
        # Cut from a longer stretch, so that its ends do not meet as those of an FFT would.
        hz = np.fft.rfftfreq(2 * n_samples, 1 / RATE_HZ)
        white = rng.standard_normal((n_epochs, sources, len(hz), 2)) @ [1, 1j]
        return np.fft.irfft(white * gain(hz) * np.sqrt(n_samples))[..., :n_samples]

    data = np.linalg.cholesky(_NEARNESS) @ coloured(6, lambda hz: 30 / np.sqrt(hz + 0.3))
    data += rng.standard_normal(data.shape)
    # Two alpha sources, 1.5 Hz wide at half power, each 15 times the 1/f power at its best.
    alpha = coloured(2, lambda hz: 36 / np.sqrt(1 + ((hz - 10) / 0.75) ** 2) * (hz > 4))
    data += np.array([[0.8, 1, 0.4, 0.8, 0.9, 0.3], [0.8, 0.4, 1, 0.8, 0.3, 0.9]]).T @ alpha
    data *= rng.lognormal(0, 0.25, (n_epochs, 1, 1))
    time_s = np.arange(n_samples) / RATE_HZ
    blink_s = rng.uniform(0, 2 * duration_s, (n_epochs, 1, 1))
    data += np.linspace(20, 40, 6)[:, None] * np.exp(-(((time_s - blink_s) / 0.08) ** 2))
    # The worst case: a mains that has the same phase in every epoch.
    for order in (1, 2):
        hum = np.sin(2 * np.pi * order * (mains_hz + 0.03) * time_s)
        data += mains_uv / order**2 * np.linspace(1, 0.5, 6)[:, None] * hum
    return data


def response(rng, amplitudes_uv, frequency_hz, duration_s=3.0, locked=True):
    """One epoch for each amplitude, which is that at Oz."""
    time_s = np.arange(round(duration_s * RATE_HZ)) / RATE_HZ
    phase = rng.uniform(0, 0 if locked else 2 * np.pi, (len(amplitudes_uv), 1, 1))
    wave = np.cos(2 * np.pi * frequency_hz * time_s + phase + 1.0)
    return np.reshape(amplitudes_uv, (-1, 1, 1)) * PATTERN[:, None] * wave


def as_epochs(data, channels=CHANNELS):
    return Epochs(data, RATE_HZ, tuple(channels), np.zeros(len(data)), np.arange(1, len(data) + 1))
