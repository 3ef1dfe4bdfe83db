"""One start of a session: preflight, record, run the engine, and end in order."""

from collections.abc import Callable
from contextlib import ExitStack, closing, suppress
from datetime import datetime
from pathlib import Path

from threadpoolctl import threadpool_limits

from drivers.lock import take
from drivers.signals import interruptible, uninterrupted
from drivers.terminal import TerminalKeys, is_interactive
from protocols.errors import InputError, SsvepError
from protocols.plan import Plan, duration_text
from protocols.safety import rate
from runner.engine.capture import Capture
from runner.engine.controls import Aborted, Controls
from runner.engine.loop import Engine
from runner.engine.markers import Markers
from runner.engine.trial import TrialRunner
from runner.engine.watch import Watch
from runner.live.launch import go_live
from runner.session import record as stored
from runner.session.fit import plan_for
from runner.session.journal import Journal, read_journal
from runner.session.preflight import Station, open_station
from runner.session.priority import high_priority
from runner.session.progress import Progress
from runner.session.record import SessionRecord, Start
from runner.session.screening import confirm_screening
from runner.session.setup import Setup
from runner.session.truth import write_truth
from runner.steering.choice import steering_for
from runner.steering.interface import Steering

Rerun = Callable[[Plan, Steering], tuple[Plan, Steering]]
"""Turns a plan and its steering into those that re-enact a stored session."""


def conduct(
    setup: Setup,
    folder: Path,
    *,
    subject: str | None = None,
    sim_keys: list[str] | None = None,
    screened: bool = False,
    console: bool = False,
    earlier: SessionRecord | None = None,
    rerun: Rerun | None = None,
    say: Callable[[str], None] = print,
) -> SessionRecord:
    """The record's status tells how it ended. Raises if nothing was recorded, and on Ctrl-C.

    `earlier` is the record of a session to go on with.
    """
    # What can be refused without a device is refused before any light comes on.
    plan = plan_for(setup.protocol, setup.source, setup.rig)
    if rerun is None:
        setup.calibrations.check(setup.rig, plan)
    screening = confirm_screening(plan, setup, screened)
    progress = Progress(say)
    with (
        interruptible(),
        # The arrays are small, and idle BLAS threads would spin on the recorder's core.
        threadpool_limits(1),
        take(str(folder.resolve()), f"The session {folder} is in use"),
        open_station(setup, folder, progress.check, replay=rerun is not None) as station,
    ):
        start = Start(
            at=datetime.now().astimezone().isoformat(timespec="seconds"),
            screening=screening,
            instruments=station.identities,
            software=stored.software_versions(),
            preflight=station.checks,
        )
        record = _record(setup, station, start, subject, sim_keys)
        if earlier:
            _refuse_changes(earlier, record)
            record = earlier.model_copy(
                update={
                    "status": "running",
                    "reason": None,
                    "rig": setup.rig,
                    "starts": [*earlier.starts, start],
                }
            )
        else:
            stored.refuse_used_folder(folder)
            folder.mkdir(parents=True, exist_ok=True)
        if setup.protocol.device == "led" and setup.rig.led and setup.rig.led.warm_up_s:
            progress.say(f"Warming up for {duration_text(setup.rig.led.warm_up_s)}. Ctrl-C aborts.")
            setup.bench.clock.sleep(setup.rig.led.warm_up_s)
        stored.write_record(folder, record)
        _run(setup, station, folder, record, progress, console, rerun)
    return record


def _run(
    setup: Setup,
    station: Station,
    folder: Path,
    record: SessionRecord,
    progress: Progress,
    console: bool,
    rerun: Rerun | None,
) -> None:
    bench, simulated, past = setup.bench, setup.simulated, read_journal(folder)
    plan, steering = station.plan, steering_for(station.plan, setup.rig)
    if rerun:
        plan, steering = rerun(plan, steering)
    began_s = bench.clock.now()
    with ExitStack() as stack:
        journal = stack.enter_context(Journal(folder, bench.clock.now))
        journal.listeners.append(progress.follow(plan, past, keys=bench.attended))
        markers = stack.enter_context(closing(Markers(journal, past)))
        assert setup.rig.amplifier is not None
        capture = Capture(
            setup.rig.amplifier,
            station.recorder,
            markers,
            journal,
            bench.clock,
            folder,
            past,
            setup.disk_bytes("full_after_mb"),
        )
        controls = Controls(bench)
        record.status, interrupted = "failed", False
        try:
            if setup.realtime and is_interactive():
                bench.keyboards.append(stack.enter_context(closing(TerminalKeys(bench.clock))))
            if simulated and (die_s := simulated.sim.recorder.die_at_s) is not None:
                simulated.at(die_s, station.recorder.kill)
            if setup.realtime:
                stack.enter_context(go_live(folder, controls, console, progress.say))
                stack.enter_context(high_priority())
            journal.write("begin")
            capture.start(station.amplifier)
            if past:
                journal.incident("resumed", "The session was resumed.")
            watch = Watch(bench.clock, controls, capture, journal)
            codes = {condition.name: condition.trigger_code for condition in record.conditions}
            trials = TrialRunner(
                plan.protocol,
                bench,
                station.presenter,
                capture,
                markers,
                controls,
                watch,
                steering,
                codes,
            )
            Engine(plan, trials, journal, past, replay=rerun is not None).run()
            record.status = "completed"
        except Aborted:
            record.status, record.reason = "aborted", "The operator aborted the session."
        except KeyboardInterrupt:
            record.status, record.reason = "aborted", "Ctrl-C or a signal ended the session."
            interrupted = True
        except (SsvepError, OSError) as error:
            record.reason = str(error)
        finally:
            # A signal that comes now asks for what is being done already.
            with suppress(KeyboardInterrupt), uninterrupted():
                _end(station, capture, journal, record, folder)
                if simulated:
                    write_truth(folder, simulated, began_s)
    if interrupted:
        # No caller gets the record, and it may say that the light is still on.
        progress.say(stored.ending(record, folder))
        raise KeyboardInterrupt


def _end(
    station: Station, capture: Capture, journal: Journal, record: SessionRecord, folder: Path
) -> None:
    """The light first, then the data. Neither may keep the other from its end."""
    try:
        station.presenter.off()
    except SsvepError as error:
        record.status = "failed"
        record.reason = "\n".join(filter(None, [record.reason, str(error)]))
    capture.close()
    try:
        journal.write("end", status=record.status, reason=record.reason)
        stored.write_record(folder, record)
    except OSError as error:
        raise SsvepError(f"{record.reason or ''} {folder} cannot be written: {error}") from error


def _record(
    setup: Setup, station: Station, start: Start, subject: str | None, sim_keys: list[str] | None
) -> SessionRecord:
    plan, latency = station.plan, setup.calibrations.latency
    rating = rate(plan.stimuli)
    return SessionRecord(
        status="running",
        subject=subject,
        seed=setup.seed,
        protocol=setup.protocol,
        rig=setup.rig,
        calibration=setup.calibrations.light.model_dump(mode="json"),
        latency_calibration=latency.model_dump(mode="json") if latency else None,
        sim=sim_keys,
        refresh_hz=plan.screen.refresh_hz if plan.screen else None,
        channels=list(station.amplifier.channel_names),
        rate_hz=station.amplifier.rate_hz,
        instruments=start.instruments,
        software=start.software,
        safety=[rating.label, *rating.findings],
        starts=[start],
        conditions=stored.stored_conditions(plan),
        order=stored.planned_order(plan),
    )


def _refuse_changes(earlier: SessionRecord, now: SessionRecord) -> None:
    if (earlier.channels, earlier.rate_hz) != (now.channels, now.rate_hz):
        raise InputError(
            f"The session began with {len(earlier.channels)} channels at {earlier.rate_hz:g} Hz, "
            "and the amplifier now sends others. Set it as it was."
        )
    if (earlier.order, earlier.conditions) != (now.order, now.conditions):
        raise InputError(
            "This rig would show other trials than the session planned. Resume it with the rig "
            "that it began with."
        )
