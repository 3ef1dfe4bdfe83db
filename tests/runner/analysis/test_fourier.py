import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from scipy import signal

from runner.analysis import fourier
from runner.analysis.resample import PASSBAND, decimate
from tests.support.eeg import RATE_HZ, as_epochs


def test_components_at_fft_bins_equal_numpys():
    data = np.random.default_rng(0).standard_normal((2, 3, 512))
    expected = 2 * np.fft.rfft(data)[..., [14, 61]] / 512
    assert fourier.components(data, 256, [7, 30.5]) == pytest.approx(expected)


@given(st.floats(5, 100), st.floats(-3, 3))
def test_a_cosine_between_bins_gives_its_amplitude_and_phase(frequency_hz, phase):
    wave = 3 * np.cos(2 * np.pi * frequency_hz * np.arange(2560) / 256 + phase)
    found = fourier.components(wave, 256, [frequency_hz])[0]
    assert found == pytest.approx(3 * np.exp(1j * phase), abs=0.02)


def test_detrend_equals_scipys():
    data = np.random.default_rng(0).standard_normal((3, 100)).cumsum(axis=1)
    assert fourier.detrend(data) == pytest.approx(signal.detrend(data))


def test_segments_of_no_whole_number_of_cycles_keep_the_phase_of_the_onset():
    wave = np.cos(2 * np.pi * 8.33 * np.arange(round(12 * RATE_HZ)) / RATE_HZ + 0.5)
    segments = as_epochs(wave[None, None], ["Oz"]).split(2.0)
    assert list(segments.trials) == [1] * 6
    assert np.angle(segments.components([8.33])).ravel() == pytest.approx([0.5] * 6, abs=0.02)


@pytest.mark.parametrize(("n_samples", "count"), [(6144, 12), (6143, 12), (6000, 11), (500, 0)])
def test_only_whole_segments_are_kept_and_rounding_costs_none(n_samples, count):
    assert len(as_epochs(np.zeros((1, 1, n_samples)), ["Oz"]).split(2.0)) == count


@given(st.integers(1, 9), st.floats(-0.5, 0.5), st.floats(0.01, PASSBAND))
def test_decimation_gives_the_wave_at_the_shifted_times(factor, shift, cycles_per_sample):
    def wave(sample):
        return 500 + np.sin(2 * np.pi * cycles_per_sample / factor * sample)

    found = decimate(wave(np.arange(200.0 * factor))[None], factor, shift)[0]
    assert found[10:-10] == pytest.approx(wave(np.arange(200) * factor + shift)[10:-10], abs=1e-3)


def test_decimation_folds_nothing_into_the_passband():
    alias = np.sin(2 * np.pi * (1 - PASSBAND) / 8 * np.arange(4000))
    assert np.abs(decimate(alias[None], 8)[0, 10:-10]).max() < 1e-3
