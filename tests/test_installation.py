import os
import subprocess
import sys
from pathlib import Path

import pytest

CHECKOUT = Path(__file__).parents[1]


def python(*arguments, **options):
    command = [sys.executable, *map(str, arguments)]
    done = subprocess.run(command, capture_output=True, encoding="utf-8", check=False, **options)
    assert done.returncode == 0, done.stdout + done.stderr
    return done.stdout


def test_the_wheel_runs_the_demo_from_a_folder_with_spaces_and_accents(tmp_path):
    site, folder = tmp_path / "site", tmp_path / "mes donn\u00e9es"
    python("-m", "build", "--wheel", "--no-isolation", "--outdir", tmp_path, CHECKOUT)
    [wheel] = tmp_path.glob("*.whl")
    python("-m", "pip", "install", "--no-deps", "--no-index", "--target", site, wheel)
    # A folder of this name in the user's own must not hide the package.
    (folder / "protocols").mkdir(parents=True)
    elsewhere = {"cwd": folder, "env": {**os.environ, "PYTHONPATH": str(site), "PYTHONUTF8": "1"}}
    assert python("-c", "import runner; print(runner.__file__)", **elsewhere).startswith(str(site))
    packages = ("runner", "calibration", "drivers", "protocols")
    for path in (path for package in packages for path in (CHECKOUT / package).rglob("*.*")):
        assert "__pycache__" in path.parts or (site / path.relative_to(CHECKOUT)).exists()

    ssvep = site / "bin" / "ssvep"
    said = python(ssvep, "demo", **elsewhere)
    reports = [Path(line.strip()) for line in said.splitlines()[-3:]]
    assert all(folder in report.parents and report.stat().st_size > 50_000 for report in reports)
    python(ssvep, "init", "lab", **elsewhere)
    assert "30 conditions" in python(
        ssvep, "check", "lab/led-flicker.toml", "--rig", "lab/rig-led.toml", **elsewhere
    )
    assert "120 Hz" in python(
        ssvep, "check", "lab/grating-acuity.toml", "--rig", "lab/rig-screen.toml", **elsewhere
    )
    for recording in folder.rglob("*.xdf"):
        recording.unlink()


@pytest.mark.parametrize("arguments", [["--help"], ["check", "grating-acuity"]])
def test_the_quick_commands_import_nothing_heavy(arguments):
    script = f"import sys; from runner.cli import main; main({arguments}); print(*sys.modules)"
    imported = set(python("-c", script).split())
    assert "typer" in imported
    assert not imported & {"psychopy", "mne", "scipy", "matplotlib", "pylsl", "pyvisa"}


def test_init_keeps_a_file_that_is_there(ssvep, tmp_path):
    (tmp_path / "rig-led.toml").write_text("mine")
    assert ssvep("init", tmp_path).status == 2
    assert [path.read_text() for path in tmp_path.iterdir()] == ["mine"]
