"""Folders of labelled recordings, read into memory for training."""

from functools import partial
from pathlib import Path

from ...dsp.arrays import Samples
from ...hw.audio import find_recordings, read_audio
from .executor import Executor

MAX_SECONDS = 300
"""Longest training recording: enough for one file of many takes."""


def load_recordings(folder: str | Path) -> dict[str, dict[Path, Samples]]:
    """Read `folder/WORD/*`. An empty folder or an unreadable file raises an error that names it."""
    words = find_recordings(folder)
    paths = [path for takes in words.values() for path in takes]
    # Always on this machine: a cluster's workers need not see the files.
    audio = Executor().map(partial(read_audio, max_seconds=MAX_SECONDS), paths, "Reading")
    by_path = dict(zip(paths, audio, strict=True))
    return {word: {path: by_path[path] for path in takes} for word, takes in words.items()}
