"""`voxdial spot`: keywords in recordings."""

import gc
import sys
from collections.abc import Callable, Iterable, Iterator
from functools import partial
from pathlib import Path

import click
import numpy as np

from ...dsp import RATE, VoxdialError
from ...hw.audio import STDIN, read_audio
from ...spotting import Detection, Spotter, Vocabulary
from ...spotting.stages import CANDIDATE, Model
from ...spotting.sweep import Sweep
from ..offline.executor import Executor
from ..offline.jobs import FileJob, Heard, Recogniser, expand, hear, read_file
from ..offline.reports.detections import FORMATS, DetectionWriter, printable
from .options import (
    Listening,
    complain,
    config_option,
    listening_options,
    rate_option,
    scheduler_option,
    sensitivity_of,
)

_MAX_PLOT_SECONDS = 1800

Write = Callable[[str, list[Detection]], None]


@click.command("spot")
@click.argument("paths", metavar="FILE...", nargs=-1, required=True)
@listening_options
@config_option
@rate_option
@click.option("--json", "as_json", is_flag=True, help="Print keyword events, one a line.")
@click.option(
    "--format", "form", type=click.Choice(FORMATS, case_sensitive=False), help="The default is text."
)
@click.option("--plot", type=Path, metavar="PICTURE", help="Draw one file's waveform, scores and detections.")
@click.option(
    "--workers", type=click.IntRange(0, 64), default=0, metavar="N", help="Share the words among N processes."
)
@scheduler_option
def command(
    paths: tuple[str, ...],
    listening: Listening,
    config: Path | None,
    rate: int | None,
    as_json: bool,
    form: str | None,
    plot: Path | None,
    workers: int,
    scheduler: str | None,
) -> None:
    """Find keywords in recordings.

    A FILE may be a folder, or - for standard input. Times are in seconds, and scores from 0 to 1.
    """
    files = expand(paths)
    if as_json and form not in (None, "json"):
        raise VoxdialError(f"--json and --format {form} cannot be used together")
    if (plot or form == "audacity") and len(files) > 1:
        raise VoxdialError(f"{'--plot' if plot else '--format audacity'} takes one file, not {len(files)}")
    if sum(map(bool, (plot, workers, scheduler))) > 1:
        raise VoxdialError("use only one of --plot, --workers and --scheduler")
    if rate and STDIN not in files:
        raise VoxdialError("--rate is for raw samples on standard input; name a raw file .sln16 or the like")
    if scheduler and STDIN in files:
        raise VoxdialError("a Dask cluster cannot read standard input")
    # Loading numba makes a few hundred thousand lasting objects; collecting among them is wasted time.
    gc.set_threshold(200_000)
    model, vocabulary = listening.load(config)
    listening.check_sensitivities(model, vocabulary)
    write = DetectionWriter("json" if as_json else form or "text").write
    if plot:
        _plot(model, vocabulary, files[0], rate or RATE, plot, write)
        return
    if workers:
        from ..workers.spotter import spotter_on_workers

        with spotter_on_workers(model, vocabulary, workers) as spotter:
            failed = _report_errors(_in_turn(spotter, files, rate or RATE, write))
    elif scheduler or (len(files) > 1 and STDIN not in files):
        failed = _report_errors(
            _in_bulk(FileJob(partial(Spotter, model, vocabulary)), files, write, scheduler)
        )
    else:
        failed = _report_errors(_in_turn(Spotter(model, vocabulary), files, rate or RATE, write))
    gc.freeze()
    if failed:
        sys.exit(1)


def _report_errors(results: Iterable[Heard]) -> bool:
    failed = False
    for heard in results:
        if heard.error:
            complain(heard.error)
            failed = True
    return failed


def _in_turn(spotter: Recogniser, files: list[str], rate: int, write: Write) -> Iterator[Heard]:
    """Each word is written as soon as it is heard."""
    for file in files:
        yield hear(spotter, read_file(file, rate), partial(write, file))


def _in_bulk(job: FileJob, files: list[str], write: Write, scheduler: str | None) -> Iterator[Heard]:
    with Executor(scheduler) as executor:
        # On a terminal the words themselves show the progress.
        results = executor.stream(job, files, None if sys.stdout.isatty() else "Spotting")
        for file, heard in zip(files, results, strict=True):
            write(file, heard.found)
            yield heard


def _plot(model: Model, vocabulary: Vocabulary, file: str, rate: int, picture: Path, write: Write) -> None:
    from ..offline.reports.pictures import draw_detections, new_figure, save_figure

    figure = new_figure(picture)
    samples = read_audio(file, _MAX_PLOT_SECONDS, rate=rate)
    candidates = [np.zeros(0, CANDIDATE)]
    sweep = Sweep(model, [vocabulary], lambda found: candidates.append(found.copy()))
    detections = [found for _, found in hear(sweep, np.array_split(samples, len(samples) // 32000 + 1)).found]
    write(file, detections)
    thresholds = {word: 1 - sensitivity_of(word, vocabulary) for word in sweep.words}
    title = printable(Path(file).name)
    draw_detections(figure, title, samples, detections, np.concatenate(candidates), thresholds, model.hop)
    save_figure(figure, picture)
