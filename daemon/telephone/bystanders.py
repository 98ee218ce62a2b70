"""Tells a bystander's speech from the user's, by its level.

The network ignores a quieter talker only once it has heard the user, so a bystander who speaks first is
decoded. The second pass hears whoever speaks in its window.
"""

import math
from collections.abc import Callable, Container, Iterable, Iterator, Sequence
from dataclasses import replace
from statistics import median

from ...spotting.stages import UNKNOWN, Detection
from .state import BYSTANDER

_CONTRAST = 10 ** (10 / 10)
"""A bystander's word has this many times less power than the user's. On held-out speakers, 95% of the words
of a talker 15 dB down were fainter still. So was the first word of one in 288 numbers from the corpus."""
_TALK_S = 2.0
"""Unknown speech this soon before a sentence shows that somebody else may be talking."""
_BEFORE_S = 0.9
"""This much before a sentence holds the last word of any talk that it continues."""
_MOST_WORDS = 2
"""Talk seldom matches more words in one sentence, so a longer one is the user's, however faint."""
_EDGE_S, _BESIDE_S = 0.1, 0.4
"""Unknown speech is measured from this far beyond a known word, which may fade or echo, and for this long
if it is only marked."""

_Span = tuple[float, float]


class Bystanders:
    """`peak` gives the power of the loudest moment between two times."""

    def __init__(self, peak: Callable[[float, float], float]) -> None:
        self._peak = peak
        self._users_power = 0.0
        self.last_talk_end = -math.inf

    def note_user(self, word: Detection) -> None:
        """Take a word that was surely the user's: a spotted one, or one of a clear sentence."""
        self._users_power = self._peak(word.start, word.end)

    def has_talk(self, words: Sequence[Detection]) -> bool:
        is_soon = bool(words) and words[0].start < self.last_talk_end + _TALK_S
        return is_soon or any(word.word == UNKNOWN for word in words)

    def is_faint(self, words: Sequence[Detection]) -> bool:
        """Whether they are all far fainter than the user was."""
        loudest = max((self._peak(word.start, word.end) for word in words), default=0)
        return 0 < _CONTRAST * loudest < self._users_power

    def faint_words(self, words: Sequence[Detection]) -> frozenset[Detection]:
        """Those that are far fainter than the loudest, as even a small word of the user's may be."""
        powers = {word: self._peak(word.start, word.end) for word in words}
        return frozenset(
            word for word, power in powers.items() if 0 < _CONTRAST * power < max(powers.values())
        )

    def stands_out(self, words: Sequence[Detection]) -> bool:
        """Whether they are far louder than all that came just before them."""
        before = self._peak(words[0].start - _BEFORE_S, words[0].start - _EDGE_S / 2)
        return _CONTRAST * before < self._peak(words[0].start, words[-1].end)

    def as_loud(self, spans: Iterable[_Span], words: Sequence[Detection]) -> Iterator[_Span]:
        """The spans of time whose sound is loud enough to be the speaker's of these words."""
        level = median(self._peak(each.start, each.end) for each in words)
        return (each for each in spans if _CONTRAST * self._peak(*each) > level)

    def faint_numbers(
        self, known: Sequence[Detection], numbers: Container[str], *, is_amid_talk: bool
    ) -> list[Detection]:
        """The faint number words with which a sentence begins. A faint "help" must still be heard."""
        powers = [self._peak(word.start, word.end) for word in known]
        earlier = self._users_power if len(known) <= _MOST_WORDS and is_amid_talk else 0.0
        faint = []
        for at, word in enumerate(known):
            later = powers[at + 1 :]
            if not 0 < _CONTRAST * powers[at] < (median(later) if len(later) > 1 else earlier):
                break
            faint += [word] * (word.word in numbers)
        return faint

    def marked(self, words: Sequence[Detection], faint: Container[Detection]) -> tuple[Detection, ...]:
        """`BYSTANDER` replaces the `faint` words, and unknown speech that is faint beside the rest."""
        known = [word for word in words if word.word not in (UNKNOWN, BYSTANDER) and word not in faint]
        powers = [self._peak(word.start, word.end) for word in known]
        level = (
            median(each for each in powers if _CONTRAST * each >= max(powers)) if known else self._users_power
        )

        def is_aside(word: Detection) -> bool:
            start, end = word.start, word.end
            if known and start >= known[-1].end - _EDGE_S and end > known[-1].start:
                start, end = max(start, known[-1].end + _EDGE_S), max(end, known[-1].end + _BESIDE_S)
            elif known and end <= known[0].start + _EDGE_S:
                start = min(start, known[0].start - _BESIDE_S)
                end = min(end, known[0].start - _EDGE_S / 2)
            return 0 < _CONTRAST * self._peak(start, end) < level

        return tuple(
            replace(word, word=BYSTANDER)
            if word in faint or (word.word == UNKNOWN and is_aside(word))
            else word
            for word in words
        )
