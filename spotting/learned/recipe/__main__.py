"""Retrains the default model and the letter-to-sound model."""

import logging
from pathlib import Path

import click

from ....dsp import VoxdialError
from ...loading import save_model


@click.command()
@click.argument("speech", type=click.Path(exists=True, file_okay=False, path_type=Path))
@click.argument("work", type=click.Path(file_okay=False, path_type=Path))
@click.option("--steps", type=click.IntRange(1), default=28000, show_default=True)
def main(speech: Path, work: Path, steps: int) -> None:
    """Train on SPEECH/train and SPEECH/noise, and write default.vxm and spelling.vxm into WORK.

    Run it again with the same WORK to resume. Needs the `train` extra, flite and espeak-ng.
    """
    logging.basicConfig(level=logging.INFO, format="%(asctime)s %(message)s")
    try:
        from .export import export
        from .spelling import train_spelling
        from .train import train
    except ModuleNotFoundError as error:
        raise click.ClickException(f'{error.name} is missing: pip install ".[train]"') from None
    try:
        save_model(export(*train(speech, work, steps)), work / "default.vxm")
    except VoxdialError as error:
        raise click.ClickException(str(error)) from None
    if not (work / "spelling.vxm").exists():
        (work / "spelling.vxm").write_bytes(train_spelling().to_bytes())


if __name__ == "__main__":
    main()
