"""CCA over many trials and frequencies, beside scikit-learn's.

Both start from the same raw epochs, detrend them and build their own references.
Run: python -m benchmarks.speed.cca
"""

import time

import numpy as np
from scipy import signal
from sklearn.cross_decomposition import CCA
from threadpoolctl import threadpool_limits

from runner.analysis.cca import canonical_correlation

TARGET = 100
TRIALS, CHANNELS, SAMPLES, RATE_HZ, HARMONICS = 100, 8, 768, 256.0, 2
CANDIDATES_HZ = np.arange(8.0, 20.0)


def measure() -> float:
    """How many times faster ours is, in processor time on one thread."""
    epochs = np.random.default_rng(0).standard_normal((TRIALS, CHANNELS, SAMPLES))
    with threadpool_limits(1):
        runs = [
            _timed(canonical_correlation, epochs, RATE_HZ, CANDIDATES_HZ, HARMONICS)
            for _ in range(9)
        ]
        peer_s, theirs = _timed(_with_scikit_learn, epochs)
    # Its iteration stops a little short of the maximum.
    np.testing.assert_allclose(runs[0][1], theirs, atol=0.02)
    return peer_s / float(np.median([seconds for seconds, _ in runs]))


def _timed(function, *arguments):
    start_s = time.process_time()
    result = function(*arguments)
    return time.process_time() - start_s, result


def _with_scikit_learn(epochs):
    angle = 2 * np.pi * np.outer(np.arange(SAMPLES) / RATE_HZ, np.arange(1, HARMONICS + 1))
    references = [np.hstack([np.sin(hz * angle), np.cos(hz * angle)]) for hz in CANDIDATES_HZ]
    return [
        [
            np.corrcoef(*CCA(1).fit_transform(epoch.T, waves), rowvar=False)[0, 1]
            for waves in references
        ]
        for epoch in signal.detrend(epochs)
    ]


if __name__ == "__main__":
    print(f"{measure():.0f} times as fast as scikit-learn (target {TARGET})")
