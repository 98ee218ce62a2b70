"""From samples, detections and utterances to the dialogue's inputs: in order, timed by the audio."""

import math
from collections import deque
from collections.abc import Callable
from dataclasses import replace

import numpy as np

from ...dsp import RATE
from ...dsp.arrays import Samples
from ...dsp.dtmf import DtmfDetector
from ...dsp.echo.tape import Tape
from ...spotting.stages import UNKNOWN, Detection, Rival, Utterance
from .state import Gap, Key, Sentence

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
_LONGEST_WORD_S, _ONSET_S = 1.2, 0.4
"""From its start until the recogniser tells of a spotted word, or of a sentence that is under way."""
_TAIL_S = 0.25
"""Unknown speech this soon after a word is that word's end."""
_TAKEN_SHARE = 0.7
_LOST_S = 0.3
_STALE_S = 6.0
"""A sentence that has had no news for this long has been lost, and one that comes this late is not obeyed."""
_KEY_PATIENCE_S = 3.0


class Timeline:
    """The words and keys in the last seconds of audio. Its clock is the samples' count.

    `is_ours` says whether the audio between two times came from our own loudspeaker.
    """

    def __init__(self, live: bool, is_ours: Callable[[float, float], bool]) -> None:
        self._is_ours = is_ours
        self._keypad = DtmfDetector()
        self._tape = Tape(_KEPT)
        self._presses: deque[float] = deque(maxlen=64)
        self._taken: deque[Detection] = deque(maxlen=64)
        self._sentences: deque[Sentence | Gap] = deque()
        self._keys: deque[Key] = deque()
        self._last_word_end = -math.inf
        self._open_since = self._first_shown = math.inf
        self._last_news = 0.0
        self._lag_s = 0.4 if live else 1.5
        """How far the recogniser may be behind the audio."""
        self.deaf_to_keys_until = self.deaf_to_words_until = -math.inf
        self.so_far: tuple[Detection, ...] = ()
        """The words of the sentence that is under way."""

    @property
    def now(self) -> float:
        return self._tape.end / RATE

    @property
    def is_waiting(self) -> bool:
        return bool(self._sentences or self._keys)

    def settled(self, *, in_sentences: bool) -> float:
        """No word that starts before this time is still to come."""
        return min(self.now - self._lag_s - (_ONSET_S if in_sentences else _LONGEST_WORD_S), self._open_since)

    def add_samples(self, samples: Samples, *, keypad: bool) -> None:
        # The detector hears everything, because its clock must be ours.
        for press in self._keypad.process(samples):
            wanted = keypad and press.key not in "ABCD" and press.at > self.deaf_to_keys_until
            if wanted and not self._is_ours(press.at - _KEY_KNOWN_S, press.at):
                self._keys.append(Key(press.key, press.at, heard=True))
                self._presses.append(press.at)
        self._tape.append(samples)
        if self._open_since < math.inf and self.now > self._last_news + _STALE_S:
            self._sentences += [Gap(self.now)] * bool(self.so_far)
            self.close_sentence()

    def samples(self, first: int, count: int) -> Samples:
        """Of the last ten seconds."""
        return self._tape.read(first, first + count)

    def add_word(self, word: Detection) -> None:
        self._sentences.append(Sentence((word,), is_spotted=True))

    def add_keyword(self, keyword: Detection) -> None:
        """One that means nothing to the dialler. What was made of the same sound becomes unknown speech."""
        self._taken.append(keyword)

    def _unless_taken(self, word: Detection) -> Detection:
        overlaps = (min(word.end, each.end) - max(word.start, each.start) for each in self._taken)
        is_taken = any(overlap > _TAKEN_SHARE * (word.end - word.start) for overlap in overlaps)
        return replace(word, word=UNKNOWN) if is_taken else word

    def add_utterance(self, utterance: Utterance) -> None:
        words = tuple(map(self._unless_taken, utterance.words))
        known = [word for word in words if word.word != UNKNOWN and self._is_new(word)]
        if utterance.is_open:
            began = words[0].start if words else self.now - self._lag_s - _ONSET_S
            self._open_since, self._last_news, self.so_far = (
                min(self._open_since, began),
                self.now,
                tuple(known),
            )
            self._first_shown = min([self._first_shown, *(word.end for word in known)])
            return
        if words and utterance.is_over:
            is_stale = words[-1].end < self.now - _STALE_S
            # After a lost worker, the replay may not have reached back to the sentence's start.
            if is_stale or words[0].start > self._first_shown + _LOST_S:
                self._sentences.append(Gap(self.now))
            own = tuple(word for word in words if _lasts(word) and self._is_ours(word.start, word.end))
            words = tuple(word for word in words if word not in own and (_lasts(word) or not own))
            self._sentences += [Sentence(words, utterance.rivals)] * bool(words and not is_stale)
        self.close_sentence()

    def end_with(self, words: tuple[Detection, ...]) -> None:
        """Take the first words of the sentence that is under way as a sentence of their own."""
        self._sentences.append(Sentence(words))
        self.so_far = self.so_far[len(words) :]

    def close_sentence(self) -> None:
        self._open_since, self._first_shown, self.so_far = math.inf, math.inf, ()

    def next_input(
        self, active: frozenset[str], *, entering: bool, isolating: bool, last: bool
    ) -> Sentence | Key | Gap | None:
        """The earliest sentence or key that is ready. A spotted word counts only if it is `active`.

        While `entering` a number, a key waits for any word spoken before it. While `isolating`, a sentence
        waits for the audio that follows it. Nothing waits once this is the `last` of the audio.
        """
        while self._sentences:
            sentence = self._sentences[0]
            if isinstance(sentence, Gap):
                return self._sentences.popleft()
            words = tuple(filter(self._is_new, sentence.words))
            if not words or (sentence.is_spotted and words[0].word not in active):
                self._sentences.popleft()
            elif self._keys and self._keys[0].at < words[0].end:
                return self._keys.popleft()
            elif isolating and not last and self.now < sentence.at + _PAUSE_S:
                return None
            else:
                return self._up_to_key(replace(sentence, words=words), isolating)
        if not self._keys:
            return None
        at = self._keys[0].at
        is_spoken_before = self._open_since < at and self.now < at + _KEY_PATIENCE_S
        waits = entering and (is_spoken_before or (self._keys[-1].key != "#" and self.now < at + self._lag_s))
        return None if waits and not last else self._keys.popleft()

    def _up_to_key(self, sentence: Sentence, isolating: bool) -> Sentence:
        """The rest stays first in the queue."""
        until = self._keys[0].at if self._keys else math.inf
        words = tuple(word for word in sentence.words if word.end <= until)
        if len(words) == len(sentence.words):
            self._sentences.popleft()
        rivals = tuple(
            Rival(margin, tuple(word for word in others if self._is_new(word) and word.end <= until))
            for margin, others in sentence.rivals
        )
        self._last_word_end = words[-1].end
        isolated = isolating and self._is_isolated(words[0].start, words[-1].end)
        return replace(sentence, words=words, rivals=rivals, isolated=isolated)

    def _is_new(self, word: Detection) -> bool:
        """Neither heard before, nor a key's tone."""
        since = max(self._last_word_end, self.deaf_to_words_until)
        if word.word == UNKNOWN and word.end <= since + _TAIL_S:
            return False
        is_tone = any(
            at - _KEY_BEFORE_S <= word.start and word.end <= at + _KEY_AFTER_S for at in self._presses
        )
        return (word.start + word.end) / 2 > since and not is_tone

    def _is_isolated(self, start: float, end: float) -> bool:
        """Whether speech stands well above what comes just before and after it."""
        before = self._peak(start - _PAUSE_S, start - _EDGE_S)
        after = self._peak(end + _EDGE_S, end + _PAUSE_S)
        return self._peak(start, end) > _CONTRAST * max(before, after)

    def _peak(self, start: float, end: float) -> float:
        """The power of the loudest 50 ms; audio that is not held counts as silence."""
        first = max(round(start * RATE), self._tape.end - _KEPT, 0)
        frames = (min(round(end * RATE), self._tape.end) - first) // _FRAME
        if frames <= 0:
            return 0.0
        audio = self._tape.read(first, first + frames * _FRAME)
        return float(audio.reshape(frames, _FRAME).var(axis=1, dtype=np.float64).max())


def _lasts(word: Detection) -> bool:
    """Speech that touches a sentence is marked by a single frame."""
    return word.end - word.start > _KEY_KNOWN_S
