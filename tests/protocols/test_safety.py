import re

import pytest

from protocols.paradigms.led import Flicker
from protocols.protocol import builtin_names
from protocols.safety import rate


def findings(*arguments):
    return " ".join(rate([Flicker(*arguments)]).findings)


def test_at_1000_lx_the_broadcast_criterion_falls_at_a_depth_of_one_in_17():
    assert "BT.1702" not in findings(1000, 20, 3, 0.058)
    assert "BT.1702" in findings(1000, 20, 3, 0.060)


def test_even_the_faintest_flicker_in_the_range_is_provocative():
    assert rate([Flicker(1000, 19, 3, 0.001)]).provocative
    assert not rate([Flicker(1000, None, 3), Flicker(1000, 120, 3, 0.01)]).provocative


@pytest.mark.parametrize("name", builtin_names())
def test_check_rates_every_builtin_and_never_calls_one_safe(ssvep, name):
    outcome = ssvep("check", name)
    assert outcome.status == 0
    assert "PROVOCATIVE" in outcome.out
    assert re.findall(r"[\w ]*\bsafe\b", outcome.out) == ["  No stimulus is safe"]
