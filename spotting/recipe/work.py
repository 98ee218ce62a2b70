"""The material for training. Each part is made once, and kept in the work folder."""

import io
import logging
from collections.abc import Callable
from dataclasses import dataclass
from functools import cached_property, partial
from pathlib import Path
from typing import Any

import numpy as np
from numpy.typing import NDArray

from ...dsp.arrays import Ints
from ..atomic import write_atomically
from ..learned.quantiser import LearnedQuantiser
from .data.acoustics import Acoustics
from .data.align import Alignment, align
from .data.backgrounds import Backgrounds, gather_music, read_backgrounds
from .data.clips import Clip, Clips, gather
from .data.labels import Labels, make_labels
from .data.scenes import Scenes
from .data.synthetic import synthesise
from .data.turns import FIRST_PASS, FIRST_PASS_CLIPPED, Turns
from .data.voices import Kokoro, Piper, say_plainly
from .first_pass.model import N_PHONE_UNITS
from .first_pass.teacher import N_DISTILLED, distillation_targets
from .first_pass.tying import tie

_N_ROBOT_CLIPS, _N_PIPER_CLIPS, _N_KOKORO_CLIPS, _N_ROOMS = 700, 360, 420, 600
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
    piper: bool = False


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
        if sources.piper:
            corpora.append(self.folder / "piper")
            synthesise(corpora[-1], Piper().say, round(sources.effort * _N_PIPER_CLIPS))
        if sources.kokoro:
            corpora.append(self.folder / "kokoro")
            synthesise(corpora[-1], Kokoro(sources.kokoro).say, round(sources.effort * _N_KOKORO_CLIPS))
        return gather(corpora, self.folder / "clips")

    def labels(self, stage: int, aligner: Callable[[], LearnedQuantiser]) -> Labels:
        """Each corpus is aligned by itself, so that adding one leaves the others' alignments good."""

        def aligned(clips: list[Clip]) -> list[NDArray[Any]]:
            whole = align(Clips(clips, self.data.samples), aligner())
            return [each[clips[0].first : clips[-1].slots.stop] for each in whole]

        parts = [
            self._kept(f"alignment-{stage}-{name}", f"aligning {name}", partial(aligned, clips))
            for name, clips in self.data.corpora.items()
        ]
        return make_labels(self.data, Alignment(*map(np.concatenate, zip(*parts, strict=True))))

    def tying(self, labels: Labels) -> Ints:
        return self._kept("tying", "tying phone states", lambda: [tie(self.data, labels, N_PHONE_UNITS)])[0]

    @cached_property
    def distillation_targets(self) -> NDArray[np.int8]:
        if teacher := self.sources.teacher:
            name = f"distillation-{teacher.stem}"  # The stages of one folder may have different teachers.
            return self._kept(name, "asking the teacher", lambda: [distillation_targets(self.data, teacher)])[
                0
            ]
        return np.zeros((len(self.data.samples) // 2, N_DISTILLED), np.int8)

    def backgrounds(self, held_out: bool) -> Backgrounds:
        gather_music(self.sources.music, self.folder / "music")
        return read_backgrounds(self.sources.speech, self.folder / "music", held_out)

    def acoustics(self, held_out: bool) -> Acoustics:
        return Acoustics(self.backgrounds(held_out), round(self.sources.effort * _N_ROOMS))

    def scenes(self, labels: Labels, held_out: bool = False, clipped: bool = False) -> Scenes:
        units = self.tying(labels)[tuple(labels.contexts.T)]
        turns = Turns(self.data, labels, held_out, FIRST_PASS_CLIPPED if clipped else FIRST_PASS)
        return Scenes(self.data, labels, units, turns, self.acoustics(held_out))
