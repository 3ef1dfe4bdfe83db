from dataclasses import replace

import numpy as np
import pytest
from scipy import signal

from runner.analysis import derzsi
from tests.support.eeg import as_epochs, background, response

TAG_HZ = 100 / 48


def test_the_four_metrics_of_two_vectors_worked_by_hand():
    found = derzsi.metrics(np.array([3 + 0j, 4j]))
    assert found == pytest.approx({"A": 3.5, "B": 2.5, "C": 5 / 7, "D": 0.5**0.5})


def test_equations_5_to_7():
    assert derzsi.trials_needed(1e-3) == pytest.approx((1352.77, 338.19), abs=0.01)
    assert derzsi.snr_from_trials(30) == pytest.approx(1.35277 / 30, rel=1e-5)


def test_a_harmonic_between_fft_bins_keeps_its_amplitude_times_root_frequency():
    epochs = as_epochs(response(np.random.default_rng(0), [2] * 5, 2 * TAG_HZ, 5.0))
    spectra = derzsi.pooled_spectra([epochs], TAG_HZ, 6)
    lines = spectra.harmonic_bins
    np.testing.assert_allclose(spectra.frequencies_hz[lines], TAG_HZ * np.arange(1, 7))
    assert spectra.metrics["B"].values[lines[1]] == pytest.approx(2 * (2 * TAG_HZ) ** 0.5, 0.01)


def test_scrambled_thresholds_follow_rayleigh_and_pass_5_percent_of_noise():
    rng = np.random.default_rng(1)
    found = [
        derzsi.pooled_spectra([as_epochs(background(rng, 40, 5.0, "white"))], TAG_HZ, 6).metrics
        for _ in range(12)
    ]
    assert found[0]["D"].threshold == pytest.approx((-np.log(0.05) / 40) ** 0.5, rel=0.05)
    for key in "CD":
        assert 0.03 < np.mean([one[key].values > one[key].threshold for one in found]) < 0.07


def test_pooling_people_with_different_sampling_rates_lowers_the_threshold():
    rng = np.random.default_rng(2)
    data = background(rng, 120, 5.0, "white") + response(rng, [0.1] * 120, 2 * TAG_HZ, 5.0)
    first = as_epochs(data[:30])
    second = replace(as_epochs(signal.resample_poly(data[30:], 2, 1, axis=-1)), rate_hz=512.0)
    alone, pooled = (
        derzsi.pooled_spectra(group, TAG_HZ, 6) for group in ([first], [first, second])
    )
    metric, index = pooled.metrics["D"], pooled.harmonic_bins[1]
    assert metric.threshold[index] == pytest.approx(alone.metrics["D"].threshold[index] / 2, 0.1)
    assert metric.p_values[index] < 0.01
