"""`voxdial train`: a model from folders of recordings."""

from pathlib import Path

import click

from ...spotting.isolated.options import BEST_METHOD, FEATURES, METHODS, Options, check_choice
from ...spotting.kept import kept_notice, read_kept
from ..offline.enrolment.model_file import save_trained
from ..offline.executor import Executor
from ..offline.progress import Stages
from ..offline.recordings import find_takes, load_recordings
from .options import check_model_path, complain, keep_takes_option, scheduler_option


@click.command("train")
@click.argument("folder", metavar="DIR", type=Path)
@click.option("--out", type=Path, metavar="MODEL", required=True, help="The model file to write.")
@click.option(
    "--method",
    type=click.Choice(METHODS, case_sensitive=False),
    help=f"The default is {BEST_METHOD}, or fuzzy-vq if any of its own settings is given.",
)
@click.option(
    "--features", type=click.Choice(FEATURES, case_sensitive=False), help="For the whole-word methods."
)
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
@keep_takes_option
@scheduler_option
def command(
    folder: Path,
    out: Path,
    method: str | None,
    features: str | None,
    states: int | None,
    frame_ms: str | None,
    settings: tuple[str, ...],
    split: bool | None,
    keep: bool,
    scheduler: str | None,
) -> None:
    """Train a model on your own words, in any language.

    DIR holds one folder for each word, named after it, with recordings of that word.
    """
    flags = {"states": states, "frame_ms": frame_ms}
    options = Options.parse(
        [*settings, *(f"{name}={value}" for name, value in flags.items() if value is not None)]
    )
    method = method or (BEST_METHOD if options == Options() else "fuzzy-vq")
    check_choice(method, features, options)
    check_model_path(out)
    read_kept(out)
    by_file = find_takes(load_recordings(folder), complain, split, brief=method == "hybrid")
    takes = {word: [take for parts in files.values() for take in parts] for word, files in by_file.items()}

    from ...spotting.isolated.training import train

    with Executor(scheduler) as executor, Stages() as progress:
        model = train(takes, method, features, options, mapper=executor.stream, progress=progress)
    save_trained(model, takes if keep else {}, out)
    click.echo(f"Trained {method} on {sum(map(len, takes.values()))} takes of {len(takes)} words: {out}")
    if keep:
        click.echo(kept_notice(out))
