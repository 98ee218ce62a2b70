"""From samples, detections and N-best lists to the dialogue's inputs: in order, timed by the audio."""

import math
import time
from collections import deque
from collections.abc import Callable, Container, Sequence
from dataclasses import replace

from ...dsp import RATE
from ...dsp.arrays import Samples
from ...dsp.dtmf import DtmfDetector
from ...dsp.ring_buffer import RingBuffer
from ...spotting.stages import UNKNOWN, Detection, NBest, Rule
from .bystanders import Bystanders
from .state import BYSTANDER, Gap, Key, Lost, Phase, Sentence, State, Step, any_taken

_PAUSE_S = 0.45
"""How far on each side of a word its isolation is judged."""
_EDGE_S = 0.15
"""A detection's times may miss this much of the word."""
_CONTRAST = 10 ** (9 / 10)
"""An isolated word has this many times the power of the sound round it."""
_CLEAR = 0.9
"""Words that the second pass is less sure of may be its reading of other talk, as "two two" of "to do"."""
_KEPT = 20 * RATE
"""The audio kept covers a slow telephone number from its first word until it is decided."""
_KEY_KNOWN_S = 0.035
"""The DTMF detector reports a key this long after its tone begins."""
_KEY_BEFORE_S, _KEY_AFTER_S = 0.1, 0.25
"""Where a key's tone lies around the time of its press."""
_LONGEST_WORD_S, _ONSET_S = 1.2, 0.4
"""From its start until the recogniser tells of a spotted word, or of a sentence that is under way."""
_TAIL_S = 0.25
"""Unknown speech this soon after a word is that word's end."""
_SEARCHED_S, _PIECE_S = 3.0, 0.2
"""This much of the pause before a sentence is searched for a missed word, in pieces of this length."""
_TAKEN_SHARE = 0.7
"""A word of a sentence is the same sound as a keyword that covers this share of it."""
_LOST_S = 0.3
"""A sentence has lost its start if it begins this long after the end of a word that was shown."""
_STALE_S = 6.0
"""A sentence that has had no news for this long has been lost, and one that comes this late is not obeyed."""
_BEHIND_S = 0.8
"""Further behind than this, the recogniser may have passed a pause, beyond which it replays nothing."""
_KEY_PATIENCE_S = 3.0
"""A key waits no longer than this for the words that may have been spoken before it."""


class Timeline:
    """The words and keys in the last seconds of audio. Its clocks count samples, and a stall parts them.

    `heard` is how far the recogniser has got, `now` how far the input has, and `present` is the user's time.
    `is_ours` says whether the audio between two times came from our own loudspeaker.
    """

    def __init__(self, live: bool, is_ours: Callable[[float, float], bool]) -> None:
        self._is_ours = is_ours
        self._keypad = DtmfDetector()
        self._buffer = RingBuffer(_KEPT)
        self._presses: deque[float] = deque(maxlen=64)
        self._taken: deque[Detection] = deque(maxlen=64)
        self._sentences: deque[Sentence | Gap | Lost] = deque()
        self._keys: deque[Key] = deque()
        self._bystanders = Bystanders(self._peak)
        self._last_word_end = self._keys_since = self._keys_since_before = -math.inf
        self._tail_s = _TAIL_S
        self._numbers: Container[str] = ()
        self._open_since = self._first_shown = math.inf
        self._last_news = 0.0
        self._lag_s = 0.4 if live else 1.5
        """How much longer than usual the recogniser may take to tell of a word that it has searched."""
        self._captured: float | None = None
        self._is_giving_up = False
        self.heard = 0.0
        """The audio before this time has been searched and its results delivered, or it has been given up."""
        self.deaf_to_keys_until = self.deaf_to_words_until = -math.inf
        self.so_far: tuple[Detection, ...] = ()
        """The words of the sentence that is under way."""

    @property
    def now(self) -> float:
        return self._buffer.end / RATE

    @property
    def present(self) -> float:
        """The time of the sound that is reaching the microphone, which is later than `now` after a stall."""
        return self.now if self._captured is None else self.now + max(0.0, time.monotonic() - self._captured)

    @property
    def is_behind(self) -> bool:
        return self.present > self.heard + _BEHIND_S

    def has_overtaken(self, key: Key) -> bool:
        """Whether words that were spoken before a key may still be to come."""
        return self.is_behind or (key.in_band and self._open_since < key.at and bool(self.so_far))

    @property
    def is_waiting(self) -> bool:
        return bool(self._sentences or self._keys)

    def settled(self, *, in_sentences: bool) -> float:
        """No word that starts before this time is still to come."""
        onset_s = _ONSET_S if in_sentences else _LONGEST_WORD_S
        return min(self.heard - self._lag_s - onset_s, self._open_since)

    def hear_until(self, delivered: float) -> None:
        """Note that the recogniser has delivered all that it found before this time."""
        self.heard = max(self.heard, min(delivered, self.now))
        self._give_up_on_stale_audio()
        if self._open_since < math.inf and self.heard > self._last_news + _STALE_S:
            self._sentences += [Gap(self.now)] * bool(self.so_far)
            self.close_sentence()

    def _give_up_on_stale_audio(self) -> None:
        """No word in it will be obeyed, so the time-outs need not wait for a recogniser that is stuck."""
        fresh_from = self.present - _STALE_S
        was_giving_up, self._is_giving_up = self._is_giving_up, self.heard < fresh_from
        if self._is_giving_up:
            self.heard = min(fresh_from, self.now)
            self._sentences.append(Gap(self.now) if was_giving_up else Lost(self.now))

    def add_samples(self, samples: Samples, *, keypad: bool, captured: float | None = None) -> None:
        """`captured` is the monotonic time of the last sample, if the input is live."""
        if captured is not None and self._captured is not None:
            is_after_break = captured - len(samples) / RATE > self._captured + _STALE_S
            self._sentences += [Lost(self.now)] * is_after_break
        self._captured = captured
        # The detector hears everything, because its clock must be ours.
        for press in self._keypad.process(samples):
            wanted = keypad and press.key not in "ABCD" and press.at > self.deaf_to_keys_until
            if wanted and not self._is_ours(press.at - _KEY_KNOWN_S, press.at):
                self._keys.append(Key(press.key, press.at, in_band=True))
                self._presses.append(press.at)
        self._buffer.append(samples)

    def samples(self, first: int, count: int) -> Samples:
        """Return `count` samples from number `first`, which must be among those kept."""
        return self._buffer.read(first, first + count)

    def take(self, start: float, end: float) -> Samples:
        """What is kept of the sound of a last word. Its end may fade, but another word comes before it."""
        first = max(round(start * RATE), self._buffer.end - _KEPT, 0)
        return self._buffer.read(first, max(first, min(round((end + _EDGE_S) * RATE), self._buffer.end)))

    def add_word(self, word: Detection) -> None:
        is_stale = word.end < self.present - _STALE_S
        self._sentences.append(Lost(self.now) if is_stale else Sentence((word,), is_spotted=True))
        self._bystanders.note_user(word)

    def add_keyword(self, keyword: Detection) -> None:
        """Note a keyword that means nothing to the dialler, so that its sound counts as a bystander's."""
        self._taken.append(keyword)

    def _unless_taken(self, word: Detection) -> Detection:
        overlaps = (min(word.end, each.end) - max(word.start, each.start) for each in self._taken)
        is_taken = any(overlap > _TAKEN_SHARE * (word.end - word.start) for overlap in overlaps)
        return replace(word, word=BYSTANDER) if is_taken else word

    def _with_bystanders(self, result: NBest) -> tuple[Detection, ...]:
        """The best hypothesis's words. No number word is dropped without other talk, or words that the second
        pass doubts, since the user's own first digit can be as faint."""
        if not result.hypotheses:
            return ()
        best, bystanders = result.hypotheses[0], self._bystanders
        words = tuple(map(self._unless_taken, best.words))
        known = [word for word in self._known(words) if not self._is_ours(word.start, word.end)]
        is_clear = best.confidence >= _CLEAR
        is_amid_talk = (result.is_rescored and not is_clear) or any(word.word == UNKNOWN for word in words)
        faint = []
        if is_amid_talk or bystanders.has_talk(words):
            faint = bystanders.faint_numbers(known, self._numbers, is_amid_talk=is_amid_talk)
        if (
            result.is_final
            and is_clear
            and known
            and len(known) == len(words)
            and not bystanders.has_talk(words)
        ):
            bystanders.note_user(known[0])
        return bystanders.marked(words, faint)

    def _known(self, words: Sequence[Detection]) -> list[Detection]:
        return [word for word in words if word.word not in (UNKNOWN, BYSTANDER) and self._is_new(word)]

    def add_sentence(self, result: NBest, numbers: Container[str]) -> None:
        """`numbers` are the words of which numbers are made."""
        self._numbers = numbers
        words = self._with_bystanders(result)
        known = self._known(words)
        if not result.is_final:
            began = words[0].start if words else self.heard - self._lag_s - _ONSET_S
            self._open_since, self._last_news, self.so_far = (
                min(self._open_since, began),
                self.now,
                tuple(known),
            )
            self._first_shown = min([self._first_shown, *(word.end for word in known)])
            return
        if words and words[-1].end < self.present - _STALE_S:
            self._sentences.append(Lost(self.now))
        elif words:
            # After a lost worker, the replay may not have reached back to the sentence's start.
            if words[0].start > self._first_shown + _LOST_S:
                self._sentences.append(Gap(self.now))
            own = tuple(word for word in words if _lasts(word) and self._is_ours(word.start, word.end))
            words = tuple(word for word in words if word not in own and (_lasts(word) or not own))
            new, (best, *alternatives) = [*filter(self._is_new, words)], result.hypotheses
            confidence = best.confidence if result.is_rescored else None
            said = Sentence(
                words,
                tuple(alternatives),
                confidence=confidence,
                is_unchecked=result.is_unchecked,
                free_words=best.free_words,
                is_faint=self._bystanders.has_talk(best.words) and self._bystanders.is_faint(words),
                faint_words=self._bystanders.faint_words(known),
                stands_out=bool(new) and self._bystanders.stands_out(new),
            )
            self._sentences += [said] * bool(words)
            for word in best.words:
                if word.word == UNKNOWN and self._is_new(word):
                    self._bystanders.last_talk_end = word.end
        self.close_sentence()

    def end_with(self, words: tuple[Detection, ...]) -> None:
        """Take the first words of the sentence that is under way as a sentence of their own."""
        self._sentences.append(Sentence(words))
        self.so_far = self.so_far[len(words) :]

    def note_outcome(self, sentence: Sentence, before: State, step: Step) -> None:
        """During a number, let the next sentence find number words in whatever of this one came to nothing.

        The recogniser may cut a number in the middle of a digit, which then passes for other speech.
        """
        after, effects = step
        if before.phase is after.phase is Phase.ENTRY:
            taken = sentence.words if any_taken(effects) else ()
            used = [word.end for word in taken if word.word not in (UNKNOWN, BYSTANDER)]
            self._keys_since = max([self._keys_since_before, *used])

    def close_sentence(self) -> None:
        self._open_since, self._first_shown, self.so_far = math.inf, math.inf, ()

    def next_input(
        self, active: frozenset[str | Rule], *, entering: bool, isolating: bool, last: bool
    ) -> Sentence | Key | Gap | Lost | None:
        """The earliest sentence or key that is ready. A spotted word counts only if it is `active`.

        While `entering` a number, a key waits for any word spoken before it. While `isolating`, a sentence
        waits for the audio that follows it. Nothing waits once this is the `last` of the audio.
        """
        while self._sentences:
            sentence = self._sentences[0]
            if isinstance(sentence, Gap | Lost):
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
        is_heard = self.heard >= at + (0 if self._keys[-1].key == "#" else self._lag_s)
        waits = entering and (self._open_since < at or not is_heard) and self.now < at + _KEY_PATIENCE_S
        return None if waits and not last else self._keys.popleft()

    def _up_to_key(self, sentence: Sentence, isolating: bool) -> Sentence:
        """The rest stays first in the queue."""
        until = self._keys[0].at if self._keys else math.inf
        words = tuple(word for word in sentence.words if word.end <= until)
        if len(words) == len(sentence.words):
            self._sentences.popleft()
        alternatives = tuple(
            replace(
                each, words=tuple(word for word in each.words if self._is_new(word) and word.end <= until)
            )
            for each in sentence.alternatives
        )
        sentence = replace(
            sentence,
            words=words,
            alternatives=alternatives,
            isolated=isolating and self._is_isolated(words[0].start, words[-1].end),
            is_heard_again=words[0].middle <= self._last_word_end,
            follows_sound=self._follows_sound(words),
        )
        # Speech that was running on has no tail, and more of it may hide a word such as "don't".
        self._tail_s = 0.0 if words[-1].word == UNKNOWN and len(words) > 1 else _TAIL_S
        self._keys_since_before = self._keys_since
        self._keys_since = self._last_word_end = max(self._last_word_end, words[-1].end)
        return sentence

    def _follows_sound(self, words: Sequence[Detection]) -> bool:
        """Whether a loud sound before them came to nothing, and was neither a key's tone nor our own."""
        since = max(self._keys_since, self.deaf_to_words_until, *self._presses) + _TAIL_S
        first, last = max(since, words[0].start - _SEARCHED_S), words[0].start - _EDGE_S
        ends = [last - n * _PIECE_S for n in range(math.ceil((last - first) / _PIECE_S))]
        pieces = ((max(first, end - _PIECE_S), end) for end in ends)
        return any(not self._is_ours(*each) for each in self._bystanders.as_loud(pieces, words))

    def _is_new(self, word: Detection) -> bool:
        """Whether a word has not been passed on before, and is not the tone of a key."""
        passed = self._keys_since if word.word in self._numbers else self._last_word_end
        since = max(passed, self.deaf_to_words_until)
        if word.word in (UNKNOWN, BYSTANDER) and word.end <= since + self._tail_s:
            return False
        is_tone = any(
            at - _KEY_BEFORE_S <= word.start and word.end <= at + _KEY_AFTER_S for at in self._presses
        )
        return word.middle > since and not is_tone

    def _is_isolated(self, start: float, end: float) -> bool:
        """Whether speech stands well above what comes just before and after it."""
        before = self._peak(start - _PAUSE_S, start - _EDGE_S)
        after = self._peak(end + _EDGE_S, end + _PAUSE_S)
        return self._peak(start, end) > _CONTRAST * max(before, after)

    def _peak(self, start: float, end: float) -> float:
        """The power of the loudest 50 ms; audio that is not held counts as silence."""
        first = max(round(start * RATE), self._buffer.end - _KEPT, 0)
        return float(self._buffer.powers(first, min(round(end * RATE), self._buffer.end)).max(initial=0))


def _lasts(word: Detection) -> bool:
    """Whether a word has a length. Speech that runs into a sentence is marked by a single frame."""
    return word.end - word.start > _KEY_KNOWN_S
