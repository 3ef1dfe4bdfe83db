from pathlib import Path
from typing import Annotated

import typer

from runner.cli.options import SimKeys


def simulate(
    out: Annotated[Path, typer.Option(metavar="RIG", help="The rig file to write.")],
    seed: Annotated[int, typer.Option(min=0, help="Fixes the noise.")] = 0,
    sim: SimKeys = None,
) -> None:
    """Serve the simulated LED rig in real time, to rehearse the lab's own commands."""
    from drivers.signals import interruptible
    from runner.session.rehearsal import serve_rig

    with interruptible(), serve_rig(out, sim or (), seed) as simulated:
        assert simulated.led is not None
        typer.echo(
            f'The simulated rig is ready. In another terminal, try:\n  ssvep doctor --rig "{out}"\n'
            f'  ssvep run led-flicker --rig "{out}" --repeats 1\nCtrl-C ends it.'
        )
        was_on = False
        while True:
            simulated.clock.sleep(0.1)
            if simulated.led.outputs_on() != was_on:
                was_on = not was_on
                typer.echo(f"The outputs are {'on' if was_on else 'off'}.")
