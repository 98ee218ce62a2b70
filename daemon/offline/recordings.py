"""Folders of labelled recordings, read into memory for training."""

from collections.abc import Callable
from functools import partial
from pathlib import Path

from ...dsp import RATE
from ...dsp.arrays import Samples
from ...hw.audio import find_recordings, read_audio
from .executor import Executor

MAX_SECONDS = 300
"""Longest training recording: enough for one file of many takes."""
_LONGEST_SINGLE_TAKE = 4 * RATE


def load_recordings(folder: str | Path) -> dict[str, dict[Path, Samples]]:
    """Read `folder/WORD/*`. An empty folder or an unreadable file raises an error that names it."""
    words = find_recordings(folder)
    paths = [path for takes in words.values() for path in takes]
    # Always on this machine: a cluster's workers need not see the files.
    audio = Executor().map(partial(read_audio, max_seconds=MAX_SECONDS), paths, "Reading")
    by_path = dict(zip(paths, audio, strict=True))
    return {word: {path: by_path[path] for path in takes} for word, takes in words.items()}


def _spoken_parts(
    recordings: dict[str, dict[Path, Samples]], split: bool | None, brief: bool, item: tuple[str, Path]
) -> list[Samples]:
    from ...dsp.endpoints import main_word
    from ...dsp.segmentation import split_takes

    word, path = item
    samples = recordings[word][path]
    if split is None:
        split = len(recordings[word]) == 1 or len(samples) > _LONGEST_SINGLE_TAKE
    return [take for take in (split_takes(samples) if split else [samples]) if main_word(take, brief=brief)]


def find_takes(
    recordings: dict[str, dict[Path, Samples]],
    warn: Callable[[str], None],
    split: bool | None = None,
    *,
    brief: bool = False,
) -> dict[str, dict[Path, list[Samples]]]:
    """The takes in each recording; one with none is left out, with a warning.

    Unless `split` decides, long recordings and a word's only one are cut into repeated takes.
    `brief` is for a method that can learn a word of one very short vowel.
    """
    items = [(word, path) for word, files in recordings.items() for path in files]
    parts = Executor().map(partial(_spoken_parts, recordings, split, brief), items, "Finding takes")
    takes: dict[str, dict[Path, list[Samples]]] = {word: {} for word in recordings}
    for (word, path), found in zip(items, parts, strict=True):
        if found:
            takes[word][path] = found
        else:
            warn(f"{path} is left out: no word of 0.1 to 3 s was found in it")
    return takes
