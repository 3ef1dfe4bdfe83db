import signal

import pytest

from drivers.signals import interruptible, uninterrupted


def test_a_signal_waits_for_the_clean_up_and_a_second_cannot_cut_it():
    steps = []
    with pytest.raises(KeyboardInterrupt), interruptible():
        try:
            with uninterrupted():
                signal.raise_signal(signal.SIGTERM)
                steps.append("off")
            steps.append("went on")
        finally:
            signal.raise_signal(signal.SIGINT)
            steps.append("saved")
    assert steps == ["off", "saved"]
