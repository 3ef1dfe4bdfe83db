import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from scipy import stats

from runner.analysis.sequential import Looks


def running_p_values(mean, n_trials, runs=20_000, df=24):
    """Runs by looks: a chi-squared test of the mean of the trials so far."""
    trials = np.random.default_rng(0).standard_normal((runs, n_trials, df))
    trials[..., 0] += mean
    counts = np.arange(1, n_trials + 1)
    return stats.chi2.sf(np.sum(trials.cumsum(axis=1) ** 2, axis=2) / counts, df)


@given(st.integers(1, 60), st.integers(1, 60))
def test_the_shares_of_all_looks_add_up_to_one(first, last):
    looks = Looks(first, last)
    assert sum(looks.share(n) for n in range(min(first, last), last + 1)) == pytest.approx(1)


def test_looking_after_every_trial_keeps_false_alarms_under_five_per_cent():
    p_values, looks = running_p_values(0, 10)[:, 1:], Looks(2, 10)
    shares = [looks.share(n) for n in range(2, 11)]
    assert (p_values < 0.05).any(axis=1).mean() > 0.15
    assert 0.035 < (p_values / shares < 0.05).any(axis=1).mean() < 0.05


def test_giving_up_spares_most_noise_and_loses_few_responses():
    looks = Looks(2, 10)

    def given_up(p_values):
        return np.array(
            [any(looks.is_hopeless(p[n - 1], n, 12) for n in range(2, 10)) for p in p_values]
        )

    assert given_up(running_p_values(0, 10, 500)).mean() > 0.6
    weak = running_p_values(1.5, 10, 1000)
    detected = weak[:, -1] < 0.04
    assert 0.7 < detected.mean() < 0.9
    assert (given_up(weak) & detected).mean() < 0.06
