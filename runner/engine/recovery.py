"""Mend a fault while the light is steady, or give up in a bounded time."""

from contextlib import suppress

from protocols.errors import DeviceError, SsvepError
from protocols.plan import Plan
from runner.engine.capture import RecordingFault
from runner.engine.controls import Skipped, Stopped
from runner.engine.trial import TrialRunner
from runner.engine.watch import TICK_S
from runner.session.journal import Journal

PATIENCE_S = 30.0
ATTENDED_PATIENCE_S = 600.0
RETRY_S = 3.0
FAULTS_IN_A_ROW = 5


class Recovery:
    def __init__(self, plan: Plan, trials: TrialRunner, journal: Journal) -> None:
        self._plan = plan
        self._trials = trials
        self._journal = journal
        self._faults_in_a_row = 0

    def all_is_well(self) -> None:
        self._faults_in_a_row = 0

    def mend(self, fault: DeviceError) -> None:
        trials, clock = self._trials, self._trials.bench.clock
        patience_s = ATTENDED_PATIENCE_S if trials.bench.attended else PATIENCE_S
        self._faults_in_a_row += 1
        if self._faults_in_a_row > FAULTS_IN_A_ROW:
            raise SsvepError(f"{FAULTS_IN_A_ROW} faults with no trial between them. {fault}")
        self._journal.incident("fault", f"{fault} Paused; trying again for {patience_s:g} s.")
        told = {str(fault)}
        deadline_s = clock.now() + patience_s
        while True:
            try:
                if isinstance(fault, RecordingFault):
                    trials.capture.restart()
                else:
                    trials.presenter.start(self._plan.stimuli)
                    trials.bench.connect()
                break
            except DeviceError as again:
                if clock.now() >= deadline_s:
                    raise SsvepError(f"Gave up after {patience_s:g} s. {again}") from again
                if str(again) not in told:
                    told.add(str(again))
                    self._journal.incident("fault", str(again))
            self._wait()
        self._journal.incident("recovered", "Working again.")

    def _wait(self) -> None:
        # Not the usual watch: the recording may be the very thing that is broken.
        for _ in range(round(RETRY_S / TICK_S)):
            with suppress(Stopped, Skipped, DeviceError):
                self._trials.controls.poll()
            self._trials.bench.clock.sleep(TICK_S)
