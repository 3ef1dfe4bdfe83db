"""The session's loop: blocks, breaks, trials, repeats and pauses."""

from collections import Counter, deque
from collections.abc import Callable
from dataclasses import asdict
from functools import partial

from protocols.conditions import Condition
from protocols.errors import DeviceError, SsvepError
from protocols.plan import MIN_STEADY_S, Block, Plan, PlannedTrial
from runner.engine.controls import Aborted, Skipped, Stopped
from runner.engine.recovery import Recovery
from runner.engine.trial import Attempt, TrialRunner
from runner.session.journal import Entry, Journal, finished_trials
from runner.steering.interface import Outcome

LONGEST_PAUSE_S = 1800.0
FAILURES_IN_A_ROW = 5


class Engine:
    def __init__(
        self,
        plan: Plan,
        trials: TrialRunner,
        journal: Journal,
        past: list[Entry],
        *,
        replay: bool = False,
    ) -> None:
        """`past` is the journal so far; the engine goes on where it ends."""
        self._plan = plan
        self._trials = trials
        self._journal = journal
        self._replay = replay
        self._bench, self._controls, self._watch = trials.bench, trials.controls, trials.watch
        self._recovery = Recovery(plan, trials, journal)
        self._finished = set(finished_trials(past))
        self._attempts = Counter(e["trial"] for e in past if e["kind"] == "start")
        self._failures = Counter(e["trial"] for e in past if e["kind"] == "trial" and e["failed"])
        self._failures_in_a_row = 0
        self._instruction = ""
        self._next_trial_s = self._bench.clock.now() + MIN_STEADY_S
        self._recall(past)

    def run(self) -> None:
        """Raises Aborted, or SsvepError for a fault that could not be mended."""
        first = True
        for block in self._plan.blocks:
            queue = deque(trial for trial in block.trials if trial.number not in self._finished)
            if any(self._trials.steering.choose(trial) for trial in queue):
                self._persist(partial(self._begin, block, first))
                first = False
            while queue:
                self._persist(partial(self._next, block, queue))

    def _persist(self, action: Callable[[], None]) -> None:
        """Do it, again after each pause or mended fault."""
        while True:
            try:
                if self._controls.pause_wanted:
                    self._pause()
                return action()
            except (Stopped, Skipped):
                self._steady()
            except DeviceError as fault:
                self._recovery.mend(fault)
                self._steady()
            finally:
                self._trials.markers.log()
                self._watch.keep_notes()

    def _steady(self) -> None:
        self._next_trial_s = self._bench.clock.now() + MIN_STEADY_S

    def _begin(self, block: Block, first: bool) -> None:
        """A break, or the time to follow a new instruction. The operator, if there, ends it."""
        new_instruction = block.instruction != self._instruction
        waits = new_instruction or not first
        attended = self._bench.attended
        self._journal.write(
            "block", block=block.number, instruction=block.instruction, waits=waits and attended
        )
        if waits:
            self._trials.presenter.instruct(block.instruction or "Take a break.")
            self._await_go(LONGEST_PAUSE_S if attended else self._plan.protocol.schedule.break_s)
            if attended and not self._controls.go_pressed:
                self._abandon()
            self._trials.presenter.instruct("")
            self._steady()
        self._instruction = block.instruction

    def _pause(self) -> None:
        self._journal.incident("pause", "Paused with steady light. g goes on, q aborts.")
        if not self._await_go(LONGEST_PAUSE_S):
            self._abandon()
        self._journal.incident("go", "Going on.")
        self._steady()

    def _await_go(self, patience_s: float) -> bool:
        self._controls.go_pressed = False
        return self._watch.wait(patience_s, lambda: self._controls.go_pressed)

    def _abandon(self) -> None:
        self._journal.incident("abandoned", f"Nobody went on for {LONGEST_PAUSE_S / 60:g} minutes.")
        raise Aborted

    def _next(self, block: Block, queue: deque[PlannedTrial]) -> None:
        self._watch.wait(self._next_trial_s - self._bench.clock.now())
        if self._controls.pause_wanted:
            return
        trial = queue[0]
        condition = self._trials.steering.choose(trial)
        if condition is None:
            self._journal.write("dropped", trial=queue.popleft().number)
            return
        self._attempts[trial.number] += 1
        attempt = Attempt(trial.number, block.number, self._attempts[trial.number], condition.name)
        self._journal.write("start", trial=trial.number, condition=condition.name)
        try:
            self._next_trial_s = self._trials.run(trial, condition, attempt)
        except Skipped:
            attempt.status, attempt.detail = "skipped", "The operator skipped it."
            self._record(attempt, final=True)
            queue.popleft()
            raise
        except BaseException:
            attempt.status = "interrupted"
            self._record(attempt, final=False)
            raise
        self._recovery.all_is_well()
        queue.popleft()
        if self._conclude(trial, condition, attempt):
            queue.append(trial)
        self._mind_failures(attempt)

    def _conclude(self, trial: PlannedTrial, condition: Condition, attempt: Attempt) -> bool:
        """Returns whether the trial is to be shown again."""
        failed = attempt.status != "ok"
        self._failures[trial.number] += failed
        again = failed and not self._replay and not trial.practice
        again &= self._failures[trial.number] < self._plan.protocol.schedule.max_attempts
        self._record(attempt, final=not again, failed=failed)
        # A replay steers by the stored outcomes, however its own simulated light came out.
        if not trial.practice and (not failed or self._replay):
            outcome = Outcome(attempt.response, attempt.evidence)
            if decision := self._trials.steering.observe(trial, condition, outcome):
                self._journal.incident("decision", decision)
        return again

    def _record(self, attempt: Attempt, final: bool, failed: bool = False) -> None:
        self._journal.write("trial", **asdict(attempt), final=final, failed=failed)

    def _mind_failures(self, attempt: Attempt) -> None:
        """Spend no more of the participant's time on a rig that keeps failing."""
        self._failures_in_a_row = 0 if attempt.status == "ok" else self._failures_in_a_row + 1
        if self._failures_in_a_row < FAILURES_IN_A_ROW or self._replay:
            return
        self._failures_in_a_row = 0
        text = (
            f"{FAILURES_IN_A_ROW} trials in a row failed their check, the last with "
            f"{attempt.status}. {attempt.detail} "
            "Check the light, the photodiode and the calibration."
        )
        if not self._bench.attended:
            raise SsvepError(text)
        self._journal.incident("fault", text)
        self._controls.pause_wanted = True

    def _recall(self, past: list[Entry]) -> None:
        trials = {trial.number: trial for trial in self._plan.trials}
        conditions = {condition.name: condition for condition in self._plan.conditions}
        for number, entry in finished_trials(past).items():
            if entry["status"] == "ok" and number > 0:
                outcome = Outcome(entry["response"], entry["evidence"])
                self._trials.steering.observe(
                    trials[number], conditions[entry["condition"]], outcome
                )
