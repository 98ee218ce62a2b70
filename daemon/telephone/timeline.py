"""From samples and detections to the dialogue's inputs: in order, timed by the audio."""

import math
from collections import deque
from collections.abc import Callable

import numpy as np

from ...dsp import RATE
from ...dsp.arrays import Samples
from ...dsp.dtmf import DtmfDetector
from ...dsp.echo.tape import Tape
from ...spotting.stages import Detection
from .state import Key, Word

_PAUSE_S = 0.45
"""How far on each side of a word its isolation is judged."""
_EDGE_S = 0.15
"""A detection's times may miss this much of the word."""
_CONTRAST = 10 ** (9 / 10)
_FRAME = 400
_KEPT = 10 * RATE
_KEY_KNOWN_S = 0.035
_KEY_BEFORE_S, _KEY_AFTER_S = 0.1, 0.25
"""Where a key's tone lies around the time of its press."""


class Timeline:
    """The words and keys in the last seconds of audio. Its clock is the samples' count.

    `is_ours` says whether the audio between two times came from our own loudspeaker.
    """

    def __init__(self, live: bool, is_ours: Callable[[float, float], bool]) -> None:
        self._is_ours = is_ours
        self._keypad = DtmfDetector()
        self._tape = Tape(_KEPT)
        self._presses: deque[float] = deque(maxlen=64)
        self._words: deque[Detection] = deque()
        self._keys: deque[Key] = deque()
        self._last_word_end = -math.inf
        self.deaf_to_keys_until = -math.inf
        self.word_lag_s = 0.4 if live else 1.5
        """How long after a word's end its detection may still be on its way."""

    @property
    def now(self) -> float:
        return self._tape.end / RATE

    @property
    def is_waiting(self) -> bool:
        return bool(self._words or self._keys)

    def add_samples(self, samples: Samples, *, keypad: bool) -> None:
        # The detector hears everything, because its clock must be ours.
        for press in self._keypad.process(samples):
            wanted = keypad and press.key not in "ABCD" and press.at > self.deaf_to_keys_until
            if wanted and not self._is_ours(press.at - _KEY_KNOWN_S, press.at):
                self._keys.append(Key(press.key, press.at, heard=True))
                self._presses.append(press.at)
        self._tape.append(samples)

    def add_word(self, word: Detection) -> None:
        self._words.append(word)

    def next_input(
        self, wanted: frozenset[str], *, entering: bool, isolating: bool, last: bool
    ) -> Word | Key | None:
        """The earliest word or key that is ready.

        While `entering` a number, a digit key waits for any word spoken before it. While `isolating`, a word
        waits for the audio that follows it. Nothing waits once this is the `last` of the audio.
        """
        while self._words:
            word = self._words[0]
            if self._keys and self._keys[0].at < word.end:
                return self._keys.popleft()
            is_new = (word.start + word.end) / 2 > self._last_word_end
            is_tone = any(
                at - _KEY_BEFORE_S <= word.start and word.end <= at + _KEY_AFTER_S for at in self._presses
            )
            if word.word not in wanted or not is_new or is_tone:
                self._words.popleft()
            elif isolating and not last and self.now < word.end + _PAUSE_S:
                return None
            else:
                self._last_word_end = self._words.popleft().end
                return Word(word.word, word.start, word.end, isolating and self._is_isolated(word))
        if not self._keys:
            return None
        waits = entering and self._keys[-1].key != "#" and self.now < self._keys[0].at + self.word_lag_s
        return None if waits and not last else self._keys.popleft()

    def _is_isolated(self, word: Detection) -> bool:
        """Whether a word stands well above what comes just before and after it."""
        before = self._peak(word.start - _PAUSE_S, word.start - _EDGE_S)
        after = self._peak(word.end + _EDGE_S, word.end + _PAUSE_S)
        return self._peak(word.start, word.end) > _CONTRAST * max(before, after)

    def _peak(self, start: float, end: float) -> float:
        """The power of the loudest 50 ms; audio that is not held counts as silence."""
        first = max(round(start * RATE), self._tape.end - _KEPT, 0)
        frames = (min(round(end * RATE), self._tape.end) - first) // _FRAME
        if frames <= 0:
            return 0.0
        audio = self._tape.read(first, first + frames * _FRAME)
        return float(audio.reshape(frames, _FRAME).var(axis=1, dtype=np.float64).max())
