"""Photodiode traces whose truth is known, made apart from the simulator and the aligner."""

from dataclasses import dataclass

import numpy as np
from scipy.signal import lfilter

from runner.recordings.recording import Channel, Recording, Segment

OVERSAMPLING = 8


@dataclass(frozen=True)
class Sensor:
    """Noise, ripple and drift are fractions of a level of 1."""

    rate_hz: float = 2048
    noise: float = 0.0005
    ripple: float = 0.002
    mains_hz: float = 50.03
    drift: float = 0.01
    time_constant_s: float = 0.0001
    high_pass_hz: float = 0
    gain: float = 1

    def record(self, light_at, duration_s, seed=0):
        rng = np.random.default_rng(seed)
        fine_hz = self.rate_hz * OVERSAMPLING
        times = np.arange(round(duration_s * self.rate_hz) * OVERSAMPLING) / fine_hz
        light = light_at(times)
        keep = np.exp(-1 / (fine_hz * self.time_constant_s))
        level = light[0] + lfilter([1 - keep], [1, -keep], light - light[0])[::OVERSAMPLING]
        times = times[::OVERSAMPLING]
        for harmonic, share in ((1, 1), (2, 0.5), (3, 0.25)):
            angle = 2 * np.pi * (harmonic * self.mains_hz * times + rng.random())
            level += self.ripple * share * np.sin(angle)
        level += self.drift * np.sin(2 * np.pi * (0.11 * times + rng.random()))
        level += rng.normal(0, self.noise, len(level))
        if self.high_pass_hz:
            keep = np.exp(-2 * np.pi * self.high_pass_hz / self.rate_hz)
            level = lfilter([keep, -keep], [1, -keep], level - level[0])
        return recording_of(self.gain * level, self.rate_hz)


def recording_of(level, rate_hz):
    return Recording(
        "made",
        (Channel("pd", "other", None),),
        rate_hz,
        (Segment(0, len(level), 0.0, rate_hz),),
        lambda start, stop, channels: level[None, start:stop].copy(),
    )


def flicker(light, onset_s, depth=None):
    """Around a mean of 1, at which it rests."""
    depth = depth or light.depth

    def at(times):
        phase = (times - onset_s) * light.frequency_hz % 1
        wave = np.where(phase < light.duty, 1, -1)
        if light.waveform == "sine":
            wave = np.sin(2 * np.pi * phase)
        during = (times >= onset_s) & (times < onset_s + light.duration_s)
        return np.where(during, (1 + depth * wave) / (1 + depth * (2 * light.duty - 1)), 1.0)

    return at


def pulses(starts_s, lengths_s, heights=1.0):
    """From a dark level of 0.05."""

    def at(times):
        level = np.full(len(times), 0.05)
        for start_s, length_s, height in np.broadcast(starts_s, lengths_s, heights):
            level[slice(*np.searchsorted(times, [start_s, start_s + length_s]))] += height
        return level

    return at
