"""Retrains the bundled models."""

import logging
import os
from pathlib import Path
from typing import TYPE_CHECKING

import click

from ...dsp import VoxdialError
from ..atomic import write_atomically
from ..loading import save_model

if TYPE_CHECKING:
    from .work import Work

_FOLDER = click.Path(exists=True, file_okay=False, path_type=Path)
_STEPS = {"first-pass": 30000, "second-pass": 10000, "small": 20000}


def _first_pass(work: "Work", n_steps: int, n_threads: int, aligner: str, trial: bool) -> None:
    from .first_pass.g2p import train_g2p
    from .first_pass.train import Run, train

    run = Run(n_steps, n_threads, aligner=aligner)
    save_model(train(work, run.cut_down() if trial else run), work.folder / "default.vxm")
    if not (work.folder / "spelling.vxm").exists():
        write_atomically(work.folder / "spelling.vxm", train_g2p(work.sources.effort).to_bytes())


def _small(work: "Work", n_steps: int, n_threads: int, aligner: str) -> None:
    from .first_pass.small import train

    save_model(train(work, n_steps, n_threads, aligner), work.folder / "small.vxm")


def _second_pass(
    work: "Work", n_steps: int, n_threads: int, aligner: str, whisper: str, start: Path | None
) -> None:
    from .second_pass.train import Run, train

    second_pass = train(work, Run(n_steps, n_threads, whisper, first_pass=aligner, start=start))
    write_atomically(work.folder / "second-pass.vxm", second_pass.to_bytes())


@click.command()
@click.argument("speech", type=_FOLDER)
@click.argument("work", type=click.Path(file_okay=False, path_type=Path))
@click.option("--stage", type=click.Choice(list(_STEPS)), default="first-pass", show_default=True)
@click.option(
    "--steps",
    type=click.IntRange(1),
    help="By default " + ", ".join(f"{count} for {stage}" for stage, count in _STEPS.items()) + ".",
)
@click.option("--music", type=_FOLDER, multiple=True, help="A folder of music to put behind the speech.")
@click.option("--kokoro", type=_FOLDER, help="A folder with Kokoro-82M's voices/, to synthesise speech in.")
@click.option("--piper", is_flag=True, help="Also synthesise speech in Piper's voices, from Hugging Face.")
@click.option(
    "--teacher",
    type=click.Path(exists=True, dir_okay=False, path_type=Path),
    help="A second-pass.vxm, or Moonshine tiny's encoder, to distil the first pass or the small model from.",
)
@click.option(
    "--whisper",
    metavar="NAME",
    default="openai/whisper-base",
    show_default=True,
    help="What the second pass starts from: a name on Hugging Face, or a folder with the same files.",
)
@click.option(
    "--start",
    type=click.Path(exists=True, dir_okay=False, path_type=Path),
    help="A second-pass.vxm that was made from the same Whisper, to train further.",
)
@click.option(
    "--aligner", metavar="MODEL", default="default", show_default=True, help="Gives the first phone times."
)
@click.option("--threads", type=click.IntRange(1), help="All cores by default; four at most are used.")
@click.option(
    "--trial",
    is_flag=True,
    help="Do little of every step, with a tiny network for the first pass, to see that they all work.",
)
def main(
    speech: Path,
    work: Path,
    stage: str,
    steps: int | None,
    music: tuple[Path, ...],
    kokoro: Path | None,
    piper: bool,
    teacher: Path | None,
    whisper: str,
    start: Path | None,
    aligner: str,
    threads: int | None,
    trial: bool,
) -> None:
    """Train on the recordings in SPEECH, and write the stage's models into WORK.

    They are default.vxm and spelling.vxm for the first pass, second-pass.vxm for the second, and
    small.vxm. Run it again with the same WORK and flags to resume.
    Needs the `train` extra, flite and espeak-ng.
    """
    logging.basicConfig(level=logging.WARNING, format="%(asctime)s %(message)s")
    logging.getLogger("voxdial").setLevel(logging.INFO)
    n_steps, n_threads = steps or _STEPS[stage], threads or os.cpu_count() or 1
    try:
        from .work import Sources, Work

        material = Work(Sources(speech, music, kokoro, teacher, 0.01 if trial else 1.0, piper), work)
        if stage == "first-pass":
            _first_pass(material, n_steps, n_threads, aligner, trial)
        elif stage == "small":
            _small(material, n_steps, n_threads, aligner)
        else:
            _second_pass(material, n_steps, n_threads, aligner, whisper, start)
    except ModuleNotFoundError as error:
        raise click.ClickException(f"{error.name} is missing: pip install 'voxdial[train]'") from None
    except VoxdialError as error:
        raise click.ClickException(str(error)) from None


if __name__ == "__main__":
    main()
