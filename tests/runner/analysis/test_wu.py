import numpy as np
import pytest
from scipy import signal, stats

from runner.analysis import wu
from tests.support.eeg import RATE_HZ, background

SEGMENTS = background(np.random.default_rng(0), 60, 1.0)[:, 0]
ONE = signal.detrend(SEGMENTS[0])


@pytest.mark.parametrize(("tag_hz", "lines_hz"), [(33.33, [33.33]), (12.5, [12.5, 25])])
def test_sob_equals_the_papers_steps_through_the_inverse_transform(tag_hz, lines_hz):
    spectrum, hz = np.fft.fft(ONE, 512), np.abs(np.fft.fftfreq(512, 1 / RATE_HZ))
    spectrum[hz < 11 if tag_hz > 20 else (hz < 5) | ((hz >= 9) & (hz <= 11))] = 0
    first = np.fft.ifft(spectrum).real
    for line_hz in lines_hz:
        spectrum[np.abs(hz - line_hz) <= 0.5] = 0
    expected = np.corrcoef(first, np.fft.ifft(spectrum).real)[0, 1]
    assert wu.similarity_of_background(SEGMENTS, RATE_HZ, tag_hz)[0] == pytest.approx(expected)


def test_ps_sums_two_harmonics_of_scipys_periodogram():
    _, power = signal.periodogram(ONE, RATE_HZ, nfft=512)
    expected = power[25] / power[23:28].mean() + power[50] / power[48:53].mean()
    assert wu.relative_power(SEGMENTS, RATE_HZ, 12.5)[0] == pytest.approx(expected)


def test_cc_is_the_best_pearson_correlation_of_twenty_phases():
    angle = 2 * np.pi * 25 * np.arange(256) / RATE_HZ
    expected = max(stats.pearsonr(ONE, np.sin(angle + k * np.pi / 10))[0] for k in range(20))
    assert wu.correlation(SEGMENTS, RATE_HZ, 25)[0] == pytest.approx(expected)


@pytest.mark.parametrize("method", wu.INDICATORS)
def test_54_of_60_rest_segments_stay_within_each_threshold(method):
    at_rest = wu.indicators(method, SEGMENTS, RATE_HZ, [6.25, 25])
    assert (at_rest <= wu.rest_thresholds(at_rest)).sum(axis=0).tolist() == [54, 54]


def test_both_accuracies_counted_by_hand():
    found = np.array([[1, 0, 0], [1, 1, 0], [0, 0, 0], [1, 0, 0]], bool)
    assert wu.accuracy(found, 0) == wu.Accuracy(first_type=0.75, second_type=7 / 8, overall=0.5)
