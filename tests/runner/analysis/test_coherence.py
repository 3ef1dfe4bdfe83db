import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from scipy import signal

from runner.analysis import coherence
from tests.support.eeg import RATE_HZ, as_epochs
from tests.support.public_eeg import muse_recordings

COUNTS = (6, 12, 24, 48)


def test_critical_values():
    found = [coherence.critical_coherence(count) for count in COUNTS]
    assert found == pytest.approx([0.45072, 0.23840, 0.12212, 0.06175], abs=6e-6)
    assert coherence.coherence_p_value(0.23840, 12) == pytest.approx(0.05, abs=1e-5)


def test_detection_probabilities_of_table_1():
    found = [100 * coherence.detection_probability(12, coherence.snr_of(k / 10)) for k in range(7)]
    assert found == pytest.approx([5.00, 25.70, 52.29, 76.82, 92.61, 98.82, 99.95], abs=0.006)


def test_snr_for_95_percent_detection():
    found = 10 * np.log10([coherence.snr_needed(count, 0.95) for count in COUNTS])
    assert found == pytest.approx([2.51, -1.30, -4.64, -7.80], abs=0.006)


@pytest.mark.parametrize(
    ("true", "patnaik", "exact"),
    [
        (0.1, (0.014, 0.446), (0.008, 0.444)),
        (0.3, (0.108, 0.624), (0.087, 0.622)),
        (0.5, (0.292, 0.750), (0.279, 0.749)),
        (0.9, (0.846, 0.954), (0.846, 0.954)),
        (1.0, (1, 1), (1, 1)),
    ],
)
def test_limits_of_table_2(true, patnaik, exact):
    assert coherence.patnaik_limits(true, 12) == pytest.approx(patnaik, abs=6e-4)
    assert coherence.exact_limits(true, 12) == pytest.approx(exact, abs=6e-4)


def test_agrees_with_scipys_coherence_against_a_pulse_train():
    pulses = (np.arange(12 * 512) % 32 == 0).astype(float)
    eeg = pulses + np.random.default_rng(0).standard_normal(len(pulses))
    with np.errstate(invalid="ignore", divide="ignore"):
        _, theirs = signal.coherence(pulses, eeg, RATE_HZ, "boxcar", 512, noverlap=0)
    ours = coherence.coherence(np.fft.rfft(eeg.reshape(12, 512)))
    np.testing.assert_allclose(ours[16::16], theirs[16::16])


def test_the_interval_covers_the_true_coherence_and_the_snr_is_unbiased():
    components = 0.7 + np.random.default_rng(1).normal(0, 0.5**0.5, (12, 1000, 2)) @ [1, 1j]
    estimates = coherence.coherence(components)
    low, high = np.transpose([coherence.confidence_interval(e, 12) for e in estimates])
    assert np.mean((low < 0.49 / 1.49) & (high > 0.49 / 1.49)) == pytest.approx(0.95, abs=0.02)
    snrs = [coherence.unbiased_snr(estimate, 12) for estimate in estimates]
    assert np.mean(snrs) == pytest.approx(0.49, abs=0.04)


@given(st.floats(-40, 60), st.floats(0.1, 0.999))
def test_epochs_needed_is_the_fewest_that_reach_the_power(snr_db, power):
    snr = 10 ** (snr_db / 10)
    count = coherence.epochs_needed(snr, power)
    assert coherence.detection_probability(count, snr) >= power
    assert count == 2 or coherence.detection_probability(count - 1, snr) < power


@given(st.floats(0, 1), st.integers(2, 5000))
def test_limits_and_intervals_are_ordered_for_any_estimate(estimate, count):
    for limits in (coherence.patnaik_limits, coherence.exact_limits, coherence.confidence_interval):
        low, high = limits(estimate, count)
        assert 0 <= low <= high <= 1


def test_coherence_of_the_headband_recordings(public_data):
    found = []
    for recording in muse_recordings(public_data):
        epochs, shown_hz = recording.cut(0.5, 2)
        poz = as_epochs(epochs[shown_hz == 20, -1:], ["POz"])
        found.append(coherence.coherence(poz.components([20.0])).item())
    assert found == pytest.approx([0.476, 0.400, 0.514], abs=6e-4)
