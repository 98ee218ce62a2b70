"""`voxdial train`: a model from folders of recordings."""

import os
from functools import partial
from pathlib import Path

import click

from ...dsp import RATE, VoxdialError
from ...dsp.arrays import Samples
from ...spotting import save_model
from ...spotting.methods.options import FEATURES, METHODS, Options, check_choice
from ..bulk import Executor, Stages, load_recordings
from .options import complain, scheduler_option

_LONGEST_SINGLE_TAKE = 4 * RATE


@click.command("train")
@click.argument("folder", metavar="DIR", type=Path)
@click.option("--out", type=Path, metavar="MODEL", required=True, help="The model file to write.")
@click.option(
    "--method", type=click.Choice(METHODS, case_sensitive=False), default=METHODS[0], show_default=True
)
@click.option("--features", type=click.Choice(FEATURES, case_sensitive=False), help="For all but fuzzy-vq.")
@click.option("--states", type=int, metavar="N", help="States of each word's HMM (fuzzy-vq: 11).")
@click.option("--frame-ms", type=click.Choice(["12", "16"]), help="The frame period of fuzzy-vq (12).")
@click.option(
    "--option",
    "settings",
    metavar="NAME=VALUE",
    multiple=True,
    help="A method's own setting, such as hidden=64,32.",
)
@click.option(
    "--split/--no-split",
    default=None,
    help="Cut recordings into repeated takes. Unset: those over 4 s, and a word's only recording.",
)
@scheduler_option
def command(
    folder: Path,
    out: Path,
    method: str,
    features: str | None,
    states: int | None,
    frame_ms: str | None,
    settings: tuple[str, ...],
    split: bool | None,
    scheduler: str | None,
) -> None:
    """Train a model on your own words, in any language.

    DIR holds one folder for each word, named after it, with recordings of that word.
    """
    flags = {"states": states, "frame_ms": frame_ms}
    options = Options.parse(
        [*settings, *(f"{name}={value}" for name, value in flags.items() if value is not None)]
    )
    check_choice(method, features, options)
    if out.is_dir() or not os.access(out.absolute().parent, os.W_OK):
        raise VoxdialError(
            f"cannot write the model {out}: name a file in a folder that exists and is writable"
        )
    recordings = load_recordings(folder)
    takes = _takes(recordings, split)

    from ...spotting.methods.training import train

    with Executor(scheduler) as executor, Stages() as progress:
        model = train(takes, method, features, options, mapper=executor.stream, progress=progress)
    save_model(model, out)
    click.echo(f"Trained {method} on {sum(map(len, takes.values()))} takes of {len(takes)} words: {out}")


def _spoken_parts(
    recordings: dict[str, dict[Path, Samples]], split: bool | None, item: tuple[str, Path]
) -> list[Samples]:
    from ...dsp.endpoints import main_word
    from ...dsp.segmentation import split_takes

    word, path = item
    samples = recordings[word][path]
    if split is None:
        split = len(recordings[word]) == 1 or len(samples) > _LONGEST_SINGLE_TAKE
    return [take for take in (split_takes(samples) if split else [samples]) if main_word(take)]


def _takes(recordings: dict[str, dict[Path, Samples]], split: bool | None) -> dict[str, list[Samples]]:
    items = [(word, path) for word, files in recordings.items() for path in files]
    parts = Executor().map(partial(_spoken_parts, recordings, split), items, "Finding takes")
    takes: dict[str, list[Samples]] = {word: [] for word in recordings}
    for (word, path), found in zip(items, parts, strict=True):
        if not found:
            complain(f"{path} is left out: no word of 0.1 to 3 s was found in it")
        takes[word] += found
    return takes
