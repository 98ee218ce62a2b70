"""Retrains the default model and the letter-to-sound model."""

import logging
import os
from pathlib import Path

import click

from ....dsp import VoxdialError
from ...atomic import write_atomically
from ...loading import save_model

_FOLDER = click.Path(exists=True, file_okay=False, path_type=Path)


@click.command()
@click.argument("speech", type=_FOLDER)
@click.argument("work", type=click.Path(file_okay=False, path_type=Path))
@click.option("--steps", type=click.IntRange(1), default=30000, show_default=True)
@click.option("--music", type=_FOLDER, multiple=True, help="A folder of music to put behind the speech.")
@click.option("--kokoro", type=_FOLDER, help="A folder with Kokoro-82M's float.onnx and voices/.")
@click.option(
    "--teacher",
    type=click.Path(exists=True, dir_okay=False, path_type=Path),
    help="Moonshine tiny's encoder.",
)
@click.option(
    "--aligner", metavar="MODEL", default="default", show_default=True, help="Gives the first phone times."
)
@click.option("--threads", type=click.IntRange(1), help="All cores by default; four at most are used.")
@click.option(
    "--trial",
    is_flag=True,
    help="Train a tiny network and do little of every step, to see that they all work.",
)
def main(
    speech: Path,
    work: Path,
    steps: int,
    music: tuple[Path, ...],
    kokoro: Path | None,
    teacher: Path | None,
    aligner: str,
    threads: int | None,
    trial: bool,
) -> None:
    """Train on the recordings in SPEECH, and write default.vxm and spelling.vxm into WORK.

    Run it again with the same WORK to resume. Needs the `train` extra, flite and espeak-ng.
    """
    logging.basicConfig(level=logging.INFO, format="%(asctime)s %(message)s")
    try:
        from .spelling import train_spelling
        from .train import Run, train
        from .work import Sources, Work
    except ModuleNotFoundError as error:
        raise click.ClickException(f"{error.name} is missing: pip install 'voxdial[train]'") from None
    effort = 0.01 if trial else 1.0
    try:
        material = Work(Sources(speech, music, kokoro, teacher, effort), work)
        run = Run(steps, threads or os.cpu_count() or 1, aligner=aligner)
        model = train(material, run.cut_down() if trial else run)
        save_model(model, work / "default.vxm")
    except VoxdialError as error:
        raise click.ClickException(str(error)) from None
    if not (work / "spelling.vxm").exists():
        write_atomically(work / "spelling.vxm", train_spelling(effort).to_bytes())


if __name__ == "__main__":
    main()
