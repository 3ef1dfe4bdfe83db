"""`ssvep calibrate`: measure, fit and verify panels, a display or the latency."""

from pathlib import Path
from typing import Annotated, Literal

import typer

from runner.cli.options import RigFile, SimKeys, Simulate

calibrate = typer.Typer(help="Measure, fit and verify the light.", no_args_is_help=True)


Out = Annotated[
    Path,
    typer.Option(
        metavar="FILE.json", help="The calibration. Its certificate is written beside it."
    ),
]
Table = Annotated[
    Path | None, typer.Option("--from", metavar="TABLE", help="Fit readings taken elsewhere.")
]
Protocol = Annotated[
    str | None,
    typer.Option(
        "--protocol",
        metavar="PROTOCOL",
        help="Verify this protocol's conditions (by default led-flicker, or grating-acuity).",
    ),
]
Tolerance = Annotated[
    float | None, typer.Option(help="The error allowed, as a fraction (by default 0.02).")
]
LevelColumn = Annotated[str | None, typer.Option(metavar="NAME", help="The table's levels.")]
LightColumns = Annotated[
    list[str] | None, typer.Option(metavar="NAME", help="The table's readings. May be repeated.")
]
Seed = Annotated[int, typer.Option(min=0, help="Sets the sweep's order and the simulation.")]
Overwrite = Annotated[bool, typer.Option("--overwrite", help="Replace an earlier calibration.")]


@calibrate.command()
def led(
    out: Out,
    rig: RigFile = None,
    simulate: Simulate = False,
    table: Table = None,
    protocol: Protocol = None,
    tolerance: Tolerance = None,
    level_column: LevelColumn = None,
    light_column: LightColumns = None,
    sim: SimKeys = None,
    seed: Seed = 0,
    overwrite: Overwrite = False,
) -> None:
    """Light against volts, small depths and the frequency response of LED panels."""
    from calibration.from_table import Columns
    from runner.cli import calibrating

    source = calibrating.Source(rig, simulate, table, tuple(sim or ()), seed)
    columns = Columns(level_column, tuple(light_column or ()))
    calibrating.led(source, calibrating.Outputs(out, overwrite), protocol, tolerance, columns)


@calibrate.command()
def display(
    out: Out,
    rig: RigFile = None,
    simulate: Simulate = False,
    table: Table = None,
    protocol: Protocol = None,
    tolerance: Tolerance = None,
    level_column: LevelColumn = None,
    light_column: LightColumns = None,
    full_scale: Annotated[
        float | None, typer.Option(help="The table's level of white, if it is not 1 or 255.")
    ] = None,
    sim: SimKeys = None,
    seed: Seed = 0,
    overwrite: Overwrite = False,
) -> None:
    """Luminance against grey level."""
    from calibration.from_table import Columns
    from runner.cli import calibrating

    source = calibrating.Source(rig, simulate, table, tuple(sim or ()), seed)
    columns = Columns(level_column, tuple(light_column or ()), full_scale)
    calibrating.display(source, calibrating.Outputs(out, overwrite), protocol, tolerance, columns)


@calibrate.command()
def latency(
    out: Out,
    rig: RigFile = None,
    simulate: Simulate = False,
    table: Table = None,
    device: Annotated[
        Literal["led", "display"] | None,
        typer.Option(help="Which light to time, if the rig has both."),
    ] = None,
    sim: SimKeys = None,
    seed: Seed = 0,
    overwrite: Overwrite = False,
) -> None:
    """The time from a marker to the light, for sessions without a photodiode."""
    from runner.cli import calibrating

    source = calibrating.Source(rig, simulate, table, tuple(sim or ()), seed)
    calibrating.latency(source, calibrating.Outputs(out, overwrite), device)


@calibrate.command()
def verify(
    file: Annotated[
        Path | None,
        typer.Argument(metavar="[FILE.json]", help="By default, the one that the rig names."),
    ] = None,
    rig: RigFile = None,
    simulate: Simulate = False,
    protocol: Protocol = None,
    sim: SimKeys = None,
    seed: Seed = 0,
) -> None:
    """Tell in a few minutes whether a calibration still holds. Changes no file."""
    from runner.cli import calibrating

    calibrating.verify(
        calibrating.Source(rig, simulate, None, tuple(sim or ()), seed), file, protocol
    )
