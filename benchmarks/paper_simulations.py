"""The simulations of Derzsi (2021) and of Miranda de Sa and Infantosi (2002), run again.

From the project's root: python -m benchmarks.paper_simulations
"""

import numpy as np
from threadpoolctl import threadpool_limits

from benchmarks.false_alarms import percent, table
from runner.analysis import coherence, derzsi, zheng
from tests.support.eeg import CHANNELS

# Derzsi's text gives neither for the simulations. These are those of the experiment.
DURATION_S, RATE_HZ = 5, 1000
BINS, TAG_BIN = np.arange(1, 30 * DURATION_S + 1), 13 * DURATION_S - 1
LADDER = np.unique(np.geomspace(2, 3000, 36).round().astype(int))
RUNS = 20


def derzsi_noise(rng, noise_peak, birdie_peak):
    """Components from 0.2 to 30 Hz of uniform noise, and of a birdie at 8 +- 0.8 Hz."""
    time_s = np.arange(DURATION_S * RATE_HZ) / RATE_HZ
    blocks = []
    for _ in range(LADDER[-1] // 250):
        birdie_hz, phase = rng.uniform(7.2, 8.8, (250, 1)), rng.random((250, 1))
        data = birdie_peak * np.sin(2 * np.pi * (birdie_hz * time_s + phase), dtype=np.float32)
        data += noise_peak * (2 * rng.random(data.shape, np.float32) - 1)
        blocks.append(np.fft.rfft(data)[:, BINS] * 2 / len(time_s))
    return np.vstack(blocks)


def trials_for_half_the_runs(runs, signal_peak):
    """For each metric: the fewest trials with which the tag passes 95 % of the other bins."""
    needed = dict.fromkeys(derzsi.NAMES)
    signal = signal_peak * (np.arange(len(BINS)) == TAG_BIN)
    for count in LADDER:
        found = [derzsi.metrics(noise[:count] + signal) for noise in runs]
        for key in needed:
            tests = [derzsi.against_other_bins(one[key], np.array([TAG_BIN])) for one in found]
            if not needed[key] and np.mean([t.p_values[TAG_BIN] <= 0.05 for t in tests]) >= 0.5:
                needed[key] = count
        if all(needed.values()):
            break
    return [count or f"> {LADDER[-1]}" for count in needed.values()]


def derzsi_simulations(rng):
    runs = [derzsi_noise(rng, 1, 8) for _ in range(RUNS)]
    rows = ((peak, *trials_for_half_the_runs(runs, peak)) for peak in (0.042, 0.003))
    table("Derzsi's first simulation: trials needed", ("signal peak", *derzsi.NAMES), rows)
    runs = [derzsi_noise(rng, 0.825, 0.175) for _ in range(RUNS)]
    rows = (
        (f"{snr:.2g}", *trials_for_half_the_runs(runs, snr), *np.ceil(derzsi.trials_needed(snr)))
        for snr in np.geomspace(0.1, 0.00063, 10)
    )
    header = ("SNR", *derzsi.NAMES, "equation 5", "equation 6")
    table("Derzsi's second simulation: trials needed", header, rows)


def miranda_de_sa_simulations(rng):
    def estimates(snr, n_epochs):
        """Equation 14."""
        noise = rng.standard_normal((n_epochs, 10_000, 2)) @ [1, 1j]
        return coherence.coherence(np.sqrt(2 * snr) + noise)

    def snr_rows():
        for n_epochs in (6, 12, 24, 48):
            snr = coherence.snr_needed(n_epochs, 0.95)
            detected = estimates(snr, n_epochs) > coherence.critical_coherence(n_epochs)
            yield n_epochs, f"{10 * np.log10(snr):.2f}", percent(detected)

    header = ("epochs", "SNR for 95 % (dB)", "detected in simulation (%)")
    table("Miranda de Sa's figure 3", header, snr_rows())

    def table_rows():
        """Equation 13: 12 epochs of 4096 samples, with an impulse every 256."""
        impulses = np.arange(4096) % 256 == 0
        at_harmonics = np.arange(1, 2048) % 16 == 0
        critical = coherence.critical_coherence(12)
        for true in np.arange(0, 0.95, 0.1):
            snr = coherence.snr_of(true)
            eeg = 256 * np.sqrt(snr / 4096) * impulses + rng.standard_normal((12, 40, 4096))
            found = coherence.coherence(np.fft.rfft(eeg)[..., 1:2048])
            on, off = found[:, at_harmonics], found[:, ~at_harmonics]
            limits = coherence.patnaik_limits(true, 12), np.quantile(on, (0.025, 0.975))
            covered = [
                np.searchsorted(coherence.confidence_interval(e, 12), true, "right") == 1
                for e in on[:8].flat
            ]
            yield (
                f"{true:.1f}",
                f"{on.mean():.2f}",
                percent(off > critical),
                percent(on > critical),
                f"{100 * coherence.detection_probability(12, snr):.2f}",
                *(f"{low:.2f} to {high:.2f}" for low, high in limits),
                percent(covered) if true else "-",
            )

    header = ("true", "mean", "false alarms (%)", "detected (%)", "theory (%)", "Patnaik",
              "percentiles", "interval covers (%)")  # fmt: skip
    table("Miranda de Sa's tables 1 and 2", header, table_rows())


def zheng_on_noise(rng):
    snrs = {name: [] for name in zheng.SNR_LEVELS}
    for _ in range(1000):
        average = zheng.filtered_average(rng.standard_normal((1, len(CHANNELS), 6000)), 1200)
        for name, found in snrs.items():
            found.append(np.divide(*zheng.amplitude_and_noise(average, 1200, 7.5, name, CHANNELS)))
    rows = (
        (name, level, f"{np.median(snrs[name]):.1f}", percent(np.greater(snrs[name], level)))
        for name, level in zheng.SNR_LEVELS.items()
    )
    table("Zheng's levels on white noise", ("filter", "level", "median SNR", "passes (%)"), rows)


if __name__ == "__main__":
    with threadpool_limits(1):
        for part in (miranda_de_sa_simulations, zheng_on_noise, derzsi_simulations):
            part(np.random.default_rng(0))
