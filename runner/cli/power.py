"""`ssvep power`."""

import json
from pathlib import Path
from typing import Annotated

import typer


def power(
    epochs: Annotated[int | None, typer.Option(help="The number of epochs.")] = None,
    snr_db: Annotated[
        float | None, typer.Option(help="Response over noise power, in one epoch and one bin.")
    ] = None,
    power: Annotated[
        float | None, typer.Option(help="The wanted chance of detection, such as 0.8.")
    ] = None,
    pilot: Annotated[
        Path | None, typer.Option(help="Take each condition's SNR from this analysed session.")
    ] = None,
    alpha: Annotated[float, typer.Option(help="The chance of a false alarm.")] = 0.05,
    plot: Annotated[Path | None, typer.Option(help="A new PNG, SVG or PDF file to draw.")] = None,
    as_json: Annotated[bool, typer.Option("--json", help="Print JSON.")] = False,
) -> None:
    """Plan a study: from two of epochs, SNR and power, work out the third."""
    from runner.planning import power as planning

    question = planning.Question(epochs, snr_db, power, alpha)
    if pilot is None:
        answers = [planning.answer(question)]
        values = answers[0].values()
    else:
        answers = planning.answers_from_pilot(question, pilot)
        values = {"conditions": [answer.values() for answer in answers]}
    if plot is not None:
        planning.draw(answers, plot)
    sentences = "\n".join(answer.sentence for answer in answers)
    print(json.dumps(values, indent=2, allow_nan=False) if as_json else sentences)
