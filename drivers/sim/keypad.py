"""A serial keypad with a buzzer, in the simulated participant's hand. Real time only."""

import threading

from drivers.keypad import BELL
from drivers.rig import KeypadSettings
from drivers.sim.people import Participant
from drivers.sim.server import LoopbackServer, Peer

# Bells that come closer together than this are heard as one signal.
LISTEN_S = 0.01


class SimulatedKeypad:
    def __init__(self, participant: Participant) -> None:
        self._participant = participant
        self._server = LoopbackServer(self._talk)
        self.settings = KeypadSettings(port=self._server.url)

    def close(self) -> None:
        self._server.close()

    def _talk(self, peer: Peer) -> None:
        bells: list[bytes] = []
        gone = threading.Event()
        threading.Thread(target=self._attend, args=(peer, bells, gone), daemon=True).start()
        try:
            while True:
                if peer.read(1) == BELL:
                    bells.append(BELL)
        finally:
            gone.set()

    def _attend(self, peer: Peer, bells: list[bytes], gone: threading.Event) -> None:
        heard = 0
        while not gone.wait(LISTEN_S):
            if heard and heard == len(bells):
                del bells[:heard]
                self._participant.beep(heard)
            heard = len(bells)
            for press in self._participant.poll():
                try:
                    peer.write(press.key.encode())
                except OSError:
                    return
