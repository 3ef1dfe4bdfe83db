"""`ssvep preview`."""

from pathlib import Path
from typing import Annotated

import typer


def preview(
    protocol: Annotated[str, typer.Argument(help="A built-in name or a TOML file.")],
    out: Annotated[Path, typer.Option(help="The folder for the pictures.")],
    rig: Annotated[
        Path | None, typer.Option(help="Draw for this rig's display, not the simulated one.")
    ] = None,
    seed: Annotated[int, typer.Option(min=0, help="Sets the order of trials, and the dots.")] = 0,
) -> None:
    """Draw each condition and the timeline as PNG pictures."""
    from drivers.rig import load_rig
    from drivers.screen.settings import simulated_display
    from protocols.errors import InputError
    from protocols.plan import compile_plan
    from protocols.protocol import load_protocol
    from runner.preview import write_preview

    loaded = load_protocol(protocol)
    display = load_rig(rig).display if rig else simulated_display(loaded.paradigm)
    if loaded.device != "display":
        display = None
    elif display is None:
        raise InputError(f"{rig}: {protocol} needs a screen. Add a [display] section.")
    plan = compile_plan(loaded, seed, display.screen() if display else None, protocol)
    paths = write_preview(plan, display, out)
    print(f"Wrote {len(paths)} pictures to {out}")
