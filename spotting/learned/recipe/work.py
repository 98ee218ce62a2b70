"""The material for training. Each part is made once, and kept in the work folder."""

import io
import logging
from collections.abc import Callable
from dataclasses import dataclass
from functools import cached_property
from pathlib import Path
from typing import Any

import numpy as np
from numpy.typing import NDArray

from ....dsp.arrays import Ints
from ...atomic import write_atomically
from ..quantiser import LearnedQuantiser
from .acoustics import Acoustics
from .align import Alignment, align
from .backgrounds import Backgrounds, gather_music, read_backgrounds
from .clips import Clips, gather
from .labels import Labels, make_labels
from .model import N_PHONE_UNITS
from .scenes import Scenes
from .synthetic import synthesise
from .teacher import N_HINTS, teach
from .turns import Turns
from .tying import tie
from .voices import Kokoro, say_plainly

_N_ROBOT_CLIPS, _N_KOKORO_CLIPS, _N_ROOMS = 700, 420, 600
_log = logging.getLogger(__name__)


@dataclass(frozen=True)
class Sources:
    speech: Path
    """Holds `train/`, `noise/`, `responses/` and perhaps `train-more/`."""
    music: tuple[Path, ...] = ()
    kokoro: Path | None = None
    teacher: Path | None = None
    effort: float = 1.0
    """The share of the usual synthetic speech and rooms, and of the search for thresholds."""


class Work:
    def __init__(self, sources: Sources, folder: Path) -> None:
        self.sources, self.folder = sources, folder
        folder.mkdir(parents=True, exist_ok=True)

    def _kept(self, name: str, doing: str, make: Callable[[], list[NDArray[Any]]]) -> list[NDArray[Any]]:
        path = self.folder / f"{name}.npz"
        if not path.exists():
            _log.info(doing)
            np.savez(packed := io.BytesIO(), *make())
            write_atomically(path, packed.getvalue())
        with np.load(path) as arrays:
            return list(arrays.values())

    @cached_property
    def data(self) -> Clips:
        sources = self.sources
        corpora = [sources.speech / "train", *sources.speech.glob("train-more"), self.folder / "robots"]
        _log.info("gathering speech")
        synthesise(corpora[-1], say_plainly, round(sources.effort * _N_ROBOT_CLIPS))
        if sources.kokoro:
            corpora.append(self.folder / "kokoro")
            synthesise(corpora[-1], Kokoro(sources.kokoro).say, round(sources.effort * _N_KOKORO_CLIPS))
        return gather(corpora, self.folder / "clips")

    def labels(self, stage: int, aligner: Callable[[], LearnedQuantiser]) -> Labels:
        aligned = self._kept(f"alignment-{stage}", "aligning", lambda: list(align(self.data, aligner())))
        return make_labels(self.data, Alignment(*aligned))

    def tying(self, labels: Labels) -> Ints:
        return self._kept("tying", "tying phone states", lambda: [tie(self.data, labels, N_PHONE_UNITS)])[0]

    @cached_property
    def hints(self) -> NDArray[np.int8]:
        if teacher := self.sources.teacher:
            return self._kept("hints", "asking the teacher", lambda: [teach(self.data, teacher)])[0]
        return np.zeros((len(self.data.samples) // 2, N_HINTS), np.int8)

    def backgrounds(self, set_aside: bool) -> Backgrounds:
        gather_music(self.sources.music, self.folder / "music")
        return read_backgrounds(self.sources.speech, self.folder / "music", set_aside)

    def scenes(self, labels: Labels, set_aside: bool = False, clipped: bool = False) -> Scenes:
        units = self.tying(labels)[tuple(labels.contexts.T)]
        turns = Turns(self.data, labels, set_aside, clipped)
        return Scenes(
            self.data,
            labels,
            units,
            turns,
            Acoustics(self.backgrounds(set_aside), round(self.sources.effort * _N_ROOMS)),
        )
