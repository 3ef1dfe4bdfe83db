"""Whether a calibration still holds, in a few minutes and without changing it."""

from collections.abc import Sequence

import numpy as np

from calibration.bench_checks import check_bench
from calibration.display import verify_display, warm_up
from calibration.files import Calibration, DisplayCalibration, LatencyCalibration, LedCalibration
from calibration.fitness import check_calibration
from calibration.latency import Device, agree, calibrate_latency
from calibration.led_verification import telling_few, verify_led
from calibration.station import Station
from protocols.paradigms.led import Flicker
from protocols.paradigms.screen import ScreenStimulus
from protocols.stimulus import Stimulus


def recheck(
    station: Station, calibration: Calibration, stimuli: Sequence[Stimulus], device: Device
) -> Calibration:
    """A copy with today's measurements, status and notes."""
    identities = station.panels.identities if device == "led" else None
    for warning in check_calibration(calibration, station.rig, stimuli, identities):
        station.log.note(warning)
    if isinstance(calibration, LatencyCalibration):
        return _recheck_latency(station, calibration, device)
    if isinstance(calibration, DisplayCalibration):
        warm_up(station)
        return verify_display(
            station, calibration, [s for s in stimuli if isinstance(s, ScreenStimulus)]
        )
    return _recheck_led(station, calibration, [s for s in stimuli if isinstance(s, Flicker)])


def _recheck_led(
    station: Station, calibration: LedCalibration, flickers: list[Flicker]
) -> Calibration:
    assert station.rig.led is not None
    station.open_light_sensors()
    for panel in station.rig.led.panels:
        check_bench(station, panel)
    # A meter is not put back exactly, so the mean gets the whole tolerance.
    return verify_led(station, calibration, telling_few(flickers), calibration.tolerance)


def _recheck_latency(station: Station, then: LatencyCalibration, device: Device) -> Calibration:
    now = calibrate_latency(station, device)
    if agree(np.array(then.lags_s), np.array(now.lags_s)):
        return now
    note = f"The calibration has a latency of {then.latency_s * 1000:.1f} ms."
    return now.model_copy(update={"status": "failed", "notes": (*now.notes, note)})
