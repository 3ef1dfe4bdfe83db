"""The paradigms, by the name that a protocol's `paradigm` key gives."""

from protocols.paradigms.led import FlickerSettings
from protocols.stimulus import StimulusSettings

PARADIGMS: dict[str, type[StimulusSettings]] = {
    "led": FlickerSettings,
}
