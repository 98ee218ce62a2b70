"""The sound of what the telephone says: recorded in advance where it can be, and synthesised otherwise."""

import logging
import tomllib
from collections.abc import Iterable, Mapping
from functools import cache
from pathlib import Path

import numpy as np

from ...dsp import RATE, VoxdialError
from ...dsp.arrays import Samples
from ...spotting.entries import reported_word
from ...spotting.kept import read_kept
from ...spotting.stages import Model
from .book.contact import Contact
from .lexicon import Lexicon
from .settings import PromptSettings, TelephoneSettings

FOLDER = Path(__file__).with_name("recorded")
"""docs/make_voice.py writes it."""
PEAK = 0.5

_FRAME = RATE // 50
_QUIET = 10 ** (-30 / 10)

log = logging.getLogger(__name__)


@cache
def recordings() -> Mapping[str, Samples]:
    """By text."""
    import soundfile

    samples = soundfile.read(FOLDER / "voice.flac", dtype="float32")[0]
    places = tomllib.loads((FOLDER / "voice.toml").read_text())
    return {text: samples[first:end] for text, (first, end) in places.items()}


def trimmed(samples: Samples) -> Samples:
    """Without the quiet at each end, and at the prompts' level."""
    powers = np.pad(samples, (0, -len(samples) % _FRAME)).reshape(-1, _FRAME).var(axis=1)
    loud = np.flatnonzero(powers >= _QUIET * powers.max())
    sound = samples[max(0, loud[0] - 2) * _FRAME : (loud[-1] + 3) * _FRAME]
    return (sound * (PEAK / max(float(np.abs(sound).max()), 1e-6))).astype(np.float32)


class Voice:
    """It reads files, so it is made off the event loop."""

    def __init__(
        self, settings: TelephoneSettings, model: Model, lexicon: Lexicon, *, is_heard: bool
    ) -> None:
        prompts, usual = settings.prompts, PromptSettings()
        self.is_english = prompts.voice.partition("-")[0].partition("+")[0] == "en"
        speaks = is_heard and prompts.speech
        is_usual = (prompts.voice, prompts.words_per_minute) == (usual.voice, usual.words_per_minute)
        self._recorded = recordings() if speaks and is_usual else {}
        enrolled = {word: lexicon.names[word] for word in model.words if word in lexicon.names}
        self._own = _own_takes(settings.model_file, enrolled) if speaks and enrolled else {}

    def say(self, text: str) -> Samples | str:
        return self._recorded.get(text, text)

    def name(self, name: str) -> Samples | str:
        return self._own.get(name, self.say(name))


def _own_takes(model_file: Path | None, enrolled: Mapping[str, Iterable[Contact]]) -> dict[str, Samples]:
    """By contact's name, the user's own take of it."""
    try:
        kept = read_kept(model_file) if model_file else {}
    except VoxdialError as error:
        log.warning("enrolled names are read back by the synthesiser: %s", error)
        return {}
    return {
        contact.name: trimmed(takes[0])
        for lesson, takes in kept.items()
        if lesson.how == "enrolled" and len(takes[0])
        for contact in enrolled.get(reported_word(lesson.word), ())
    }
