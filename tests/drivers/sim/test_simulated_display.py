import json

import numpy as np
import pytest

from drivers.sim.display_settings import SimDisplaySettings
from tests.support.screens import Desk, grating


def patch_edges_frames(desk, marker_s):
    """When the patch changed, in frames from the marker, read in blocks as an amplifier does."""
    edges_s = marker_s + np.arange(-60, 6085) / 6000
    blocks = [desk.display.patch_light(edges_s[n : n + 1025]) for n in range(0, 6144, 1024)]
    changes = np.flatnonzero(np.diff(np.concatenate(blocks) > 0.5)) + 1
    return np.round((edges_s[changes] - marker_s) * 60, 2).tolist()


def test_levels_become_light_through_the_gamma():
    desk = Desk(gamma=2, min_cd_m2=1, max_cd_m2=101)
    desk.display.show_level(51)
    assert desk.display.luminance_cd_m2() == pytest.approx(5)


def test_a_sample_that_spans_an_edge_takes_its_share():
    desk = Desk(lag_frames=0)
    lit_s = desk.display.show_level(255)
    light = desk.display.patch_light(lit_s + np.array([-0.007, -0.003, 0.001, 0.005]))
    assert light == pytest.approx([0, 0.25, 1])


@pytest.mark.parametrize("lag", [0, 1, 3])
def test_the_light_follows_the_flips_by_the_lag(lag):
    desk = Desk(lag_frames=lag)
    marker_s, _ = desk.show(grating(desk.settings))
    assert patch_edges_frames(desk, marker_s) == [lag, lag + 8, lag + 16, lag + 24]
    assert desk.display.truth()[0]["onset_s"] == pytest.approx(marker_s + lag / 60, abs=1e-9)


@pytest.mark.parametrize(("fault", "reported"), [("late", (10,)), ("slip", ())])
def test_both_faults_delay_the_light_but_only_a_late_frame_shows_in_the_flips(fault, reported):
    desk = Desk(lag_frames=0, **{f"{fault}_stimulus": 2, f"{fault}_frame": 10})
    desk.presenter.test_flash()
    edges, late = [], []
    for _ in range(3):
        marker_s, shown = desk.show(grating(desk.settings))
        desk.clock.sleep(1)
        edges.append(patch_edges_frames(desk, marker_s))
        late.append(shown.late_frames)
    assert edges == [[0, 8, 16, 24], [0, 8, 17, 25], [0, 8, 16, 24]]
    assert late == [(), reported, ()]
    truth = json.loads(json.dumps(desk.display.truth()))
    assert [stimulus["slipped_frames"] for stimulus in truth] == [[], [10], []]


def test_random_drops_are_the_ones_that_the_presenter_reports():
    desk = Desk(drop_probability=0.05)
    stimulus = grating(desk.settings, 8)
    late = [n for n in desk.show(stimulus)[1].late_frames if n < stimulus.timing.frames]
    assert 10 < len(late) < 40
    assert late == desk.display.truth()[0]["late_frames"]


def test_a_fault_that_would_never_happen_is_refused():
    with pytest.raises(ValueError, match="slip_frame needs slip_stimulus"):
        SimDisplaySettings(slip_frame=5)
