"""Analyse the trials of a recording, and write trials.tsv, results.json and report.html."""

import json
import os
from collections.abc import Sequence
from pathlib import Path
from typing import Any

from threadpoolctl import threadpool_limits

from protocols.analysis import AnalysisSettings
from protocols.errors import InputError
from protocols.tables import write_tsv
from runner.recordings.recording import Recording
from runner.report.page import report_html
from runner.results.analysis import analyze
from runner.results.inputs import Provenance, Trial
from runner.results.trials import COLUMNS


def analyze_trials(
    recording: Recording,
    trials: Sequence[Trial],
    settings: AnalysisSettings,
    provenance: Provenance,
    out: Path,
    photodiode: str | None = None,
) -> dict[str, Any]:
    """Return what results.json holds. Each file in the folder `out` is replaced whole."""
    # The matrices are small: more threads only get in each other's way.
    with threadpool_limits(1):
        analysis = analyze(recording, trials, settings, provenance, photodiode)
    results = json.dumps(analysis.results, indent=2, allow_nan=False)
    try:
        out.mkdir(parents=True, exist_ok=True)
        _replace(out / "results.json", results + "\n")
        _replace(out / "report.html", report_html(analysis))
        # Last, as the file most likely to be open in a program that locks it.
        write_tsv(out / "trials.tsv", analysis.rows, COLUMNS)
    except OSError as error:
        raise InputError(
            f"{out}: the results cannot be written ({error.strerror}). Close any program that has "
            "them open, check the folder and its free space, and analyse again."
        ) from error
    return analysis.results


def _replace(path: Path, text: str) -> None:
    partial = path.with_name(f".{path.name}.{os.getpid()}.partial")
    try:
        partial.write_text(text, encoding="utf-8", errors="replace")
        partial.replace(path)
    finally:
        partial.unlink(missing_ok=True)
