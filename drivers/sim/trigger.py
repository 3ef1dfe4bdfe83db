"""Simulated serial trigger boxes, with the markers that an amplifier would record from them."""

import math

from drivers.clock import Clock
from drivers.sim.server import LoopbackServer, Peer
from drivers.trigger import TriggerModel, TriggerSettings

BIOSEMI_PULSE_S = 0.008


class SimulatedTriggerBox:
    """Bytes arrive in a thread, a moment after they were sent.

    Given a clock, the BioSemi interface also loses a code that comes during the pulse before it.
    """

    def __init__(self, model: TriggerModel, clock: Clock | None = None) -> None:
        self.codes: list[int] = []
        self.received = b""
        self._clock = clock
        self._pulse_ends_s = -math.inf
        self._server = LoopbackServer(self._talk)
        self.settings = TriggerSettings(model=model, port=self._server.url)

    def close(self) -> None:
        self._server.close()

    def _talk(self, peer: Peer) -> None:
        while True:
            byte = peer.read(1)
            if byte[0] and self._makes_marker(byte):
                self.codes.append(byte[0])
            self.received += byte

    def _makes_marker(self, byte: bytes) -> bool:
        if self.settings.model == "triggerbox":
            return not self.received.endswith(byte)  # The lines hold: a repeat changes nothing.
        if self._clock is not None:
            if self._clock.now() < self._pulse_ends_s:
                return False
            self._pulse_ends_s = self._clock.now() + BIOSEMI_PULSE_S
        return True
