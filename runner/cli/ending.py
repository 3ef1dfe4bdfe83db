"""What the commands that record a session say when it is over."""

from pathlib import Path

import typer

from protocols.errors import SsvepError
from runner.results.summary import summary_lines
from runner.session.analysis import analyze_session
from runner.session.journal import finished_trials, read_journal
from runner.session.record import SessionRecord, ending


def conclude(folder: Path, record: SessionRecord) -> None:
    """Analyse what there is, and leave with the status that the session's end calls for."""
    # Said before the analysis, since the light may need the operator's hand.
    if record.status != "completed":
        typer.echo(ending(record, folder), err=record.status == "failed")
    if any(number > 0 for number in finished_trials(read_journal(folder))):
        typer.echo("Analysing ...")
        try:
            results = analyze_session(folder)
        except (SsvepError, OSError) as error:
            raise SsvepError(
                f"The session is in {folder}, but its analysis failed: {error}"
            ) from error
        typer.echo("\n".join([*summary_lines(results), f"Report: {folder / 'report.html'}"]))
    if record.status != "completed":
        raise typer.Exit(130 if record.status == "aborted" else 1)
