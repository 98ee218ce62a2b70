"""The input, less the sounds that we play."""

import math

import numpy as np

from .. import RATE
from ..arrays import Floats, Samples
from . import speex
from .judge import Judge, energy
from .search import EAGER, EARLY, LATE, SEARCH_EVERY, SEARCHED, find_echo
from .sound import Sound
from .speex import BLOCK, TAPS
from .suppressor import DELAY, WIDTH, Suppressor, tone_bins
from .tape import Tape

_KEPT = 6 * RATE
"""Longer than a word and the wait for its detection."""
_LEAD = 96
"""Taps of the filter that come before the first arrival."""
_SELDOM = 3
"""After a sound's first seconds, its place is looked for at only one search in this many."""
_ONSET_WAIT = RATE * 6 // 10
"""Input is held back for this long while a new sound's echo is looked for."""
_STREAM_WAIT = RATE // 6
"""And for this long when a stream's samples come later than their echo."""
_REHEARSED, _REHEARSALS = 250 * BLOCK, 3
_LESSONS = frozenset({1, 2, 3, 4, 6, 8, 11, 15, 20, 27, 36})
"""The searches, counted from a new filter's first, at which it goes over the last seconds again."""
_STEADY = 8 * BLOCK
"""Samples over which drift is too small to matter."""
_YOUNG = 15
"""Lessons before which a filter is not blamed for matching badly."""
_BETTER = 1.5
"""How much better the bare sound must match than the filtered one, for the filter to be forgotten."""
_LOST = 10 ** (-6 / 10)
"""If the filter leaves more than this share, the user is talking or the echo has moved."""
_TONES_BEFORE, _TONES_AFTER = RATE // 20, RATE // 4
_MASK_AFTER = RATE // 10
_QUIET = 8 * BLOCK
_PLACE_GAIN, _DRIFT_GAIN, _MAX_DRIFT = 0.7, 0.1, 3e-4


class Canceller:
    """Give it each `Sound` as it starts, and every sample of the input. Times are numbers of samples.

    While a sound plays it holds some input back, but it neither adds nor drops a sample. At other times the
    input passes untouched. Without SpeexDSP, or unless `cancel`, a prompt is replaced by the room's quiet.
    """

    def __init__(self, *, cancel: bool = True) -> None:
        library = speex.library() if cancel else None
        self._filter = speex.EchoFilter(library) if library else None
        self._suppressor = Suppressor()
        self._sounds: list[Sound] = []
        self._heard, self._left, self._given = Tape(_KEPT), Tape(_KEPT), Tape(_KEPT)
        """The input; what the filter left of it; and the output."""
        self._judge = Judge(self._heard, self._left, self._given)
        self._working = False
        self._n_lessons = 0
        self._next_search = self._n_searches = self._eager_until = 0
        self._drift = 0.0
        """Samples by which the loudspeaker's clock falls behind the microphone's, for each sample."""

    @property
    def cancels(self) -> bool:
        return self._filter is not None

    @property
    def n_heard(self) -> int:
        return self._heard.end

    def add(self, sound: Sound) -> None:
        """A stream is ignored unless it `cancels`: masking one would leave no way to hang up."""
        if self.cancels or not sound.is_stream:
            self._sounds.append(sound)

    def process(self, samples: Samples) -> Samples:
        first = self._given.end
        self._heard.append(samples)
        self._sounds = [each for each in self._sounds if self._last_trace(each) + _KEPT > first]
        playing = [each for each in self._sounds if self._last_trace(each) > first]
        if not playing and not self._working:
            self._left.append(samples)
            self._given.append(samples)
            return samples
        if not playing:
            return self.flush()
        if not self._working:
            self._start()
        self._search(playing)
        ready = min(self._ready(each) for each in playing)
        blocks = [self._block(playing) for _ in range((ready - self._left.end) // BLOCK)]
        # The suppressor's first blocks repeat what was given before it started.
        done = np.concatenate([samples[:0], *blocks])
        done = done[max(0, first - (self._left.end - DELAY - len(done))) :]
        self._mask(done, first, playing)
        self._given.append(done)
        return done

    def skip(self, n_lost: float) -> None:
        """About this many samples of the input went missing just now, while the loudspeaker played on."""
        self._eager_until = self._heard.end + EAGER
        for sound in self._sounds:
            if self._last_trace(sound) > self._heard.end:
                sound.place -= n_lost

    def flush(self) -> Samples:
        """The input that is held back."""
        self._working = False
        self._left.append(self._heard.read(self._left.end, self._heard.end))
        rest = self._left.read(self._given.end, self._left.end)
        self._given.append(rest)
        return rest

    def is_echo(self, start: int, end: int) -> bool:
        """Whether a word that was found in these samples of the output came from one of our sounds."""
        near = (each for each in self._sounds if each.is_audible(start - LATE, end + EARLY))
        is_ours = any(self._explains(sound, start, end) for sound in near)
        if not is_ours:
            self._judge.note_user(start, end)
        return is_ours

    def spoke_until(self) -> float:
        """The end of the latest spoken prompt, which may have hidden a word of the user's."""
        prompts = [each for each in self._sounds if not (each.tonal or each.is_stream)]
        return max((each.end for each in prompts), default=-math.inf)

    def _explains(self, sound: Sound, start: int, end: int) -> bool:
        if self._masks(sound):
            return sound.place <= (start + end) / 2 <= self._last_trace(sound)
        if sound.tonal:  # A word that a beep merely crosses is the user's.
            is_inside = sound.place - _TONES_BEFORE <= start and end <= sound.end + _TONES_AFTER
            return is_inside and self._judge.is_residue(start, end)
        return self._judge.is_echo(sound, start, end, has_heard_echo=self._n_lessons > 0)

    def _filters(self, sound: Sound) -> bool:
        """A beep is too short to be found, and teaches the filter nothing."""
        return self.cancels and (not sound.tonal or sound.found or sound.length > RATE)

    def _masks(self, sound: Sound) -> bool:
        return not (self.cancels or sound.tonal)

    def _last_trace(self, sound: Sound) -> float:
        if sound.playing:
            return math.inf
        if self._filters(sound):
            return sound.end + (_TONES_AFTER if sound.found else LATE)
        return sound.end + (_TONES_AFTER if sound.tonal else _MASK_AFTER)

    def _start(self) -> None:
        self._working = True
        now = self._given.end
        stretches = self._given.read(now - 32 * _QUIET, now).reshape(-1, _QUIET)[-max(1, now // _QUIET) :]
        self._quiet = stretches[stretches.var(axis=1).argmin()]
        self._offset = self._quiet.mean()  # Speex removes DC, which would be a click as it starts and stops.
        self._suppressor.start(self._given.read(now - WIDTH, now), self._quiet)

    def _ready(self, sound: Sound) -> int:
        """How far the input can be worked on, for this sound's part."""
        now = self._heard.end
        if not self._filters(sound) or sound.onset is None:
            return now
        if not sound.found:
            onset = round(sound.place) + sound.onset
            return min(now, onset - EARLY // 3) if now < onset + _ONSET_WAIT else now
        return min(now, max(now - _STREAM_WAIT, round(sound.end) - 2 * _LEAD)) if sound.growing else now

    def _block(self, playing: list[Sound]) -> Samples:
        start, end = self._left.end, self._left.end + BLOCK
        left = heard = self._heard.read(start, end)
        if found := [each for each in playing if each.found]:
            left = self._cancel(found, start, end)
            for sound in found:
                sound.place += self._drift * BLOCK
        self._left.append(left)
        around = end - WIDTH - _TONES_AFTER, end + _TONES_BEFORE
        tones = [each.near(*around) for each in playing if each.tonal and each.is_audible(*around)]
        return self._suppressor.process(left, heard - left, tone_bins(np.sum(tones, 0)) if tones else None)

    def _cancel(self, sounds: list[Sound], start: int, end: int) -> Samples:
        assert self._filter
        blocks = [(at, self._drift * (at - self._left.end) - _LEAD) for at in range(start, end, _STEADY)]
        played = np.concatenate(
            [
                np.sum([each.exactly(at, min(at + _STEADY, end), shift) for each in sounds], axis=0)
                for at, shift in blocks
            ]
        )
        return self._filter.cancel(self._heard.read(start, end) - self._offset, played) + self._offset

    def _mask(self, samples: Samples, first: int, playing: list[Sound]) -> None:
        for sound in playing:
            if self._masks(sound):
                places = first + np.arange(len(samples))
                inside = (sound.place <= places) & (places < self._last_trace(sound))
                there_and_back = np.concatenate([self._quiet, self._quiet[::-1]])
                samples[inside] = there_and_back.take(places[inside], mode="wrap")

    # Keeping each sound lined up with its echo.

    def _search(self, playing: list[Sound]) -> None:
        now, done = self._heard.end, self._left.end
        if now < self._next_search or not self._filter:
            return
        self._next_search = now + SEARCH_EVERY
        self._n_searches += 1
        heard, left = (tape.read(done - 2 * SEARCH_EVERY, done) for tape in (self._heard, self._left))
        is_lost = energy(left) > _LOST * energy(heard)
        for sound in playing:
            if not self._filters(sound) or not sound.is_audible(now - SEARCHED, now):
                continue
            is_eager = now < max(self._eager_until, sound.place + (sound.onset or 0) + EAGER)
            if sound.found and not is_lost:
                self._follow_drift(sound, heard - left, left)
            elif is_eager or self._n_searches % _SELDOM == 0:
                self._line_up(sound, self._filter)
            if sound.found:
                self._n_lessons += 1
                if self._n_lessons in _LESSONS:
                    self._rehearse(sound)

    def _line_up(self, sound: Sound, echo_filter: speex.EchoFilter) -> None:
        """Each sound starts at an unknown sample, and a device that drops samples moves it."""
        start = self._heard.end - SEARCHED
        heard = self._heard.read(start, self._heard.end)
        plain = find_echo(sound, heard, start)
        known = find_echo(sound, heard, start, echo_filter.response(), _LEAD) if self._n_lessons else None
        if known and known.is_certain and _BETTER * known.height > plain.height:
            if not sound.found or abs(known.peak) > 1:
                sound.place += known.peak
                sound.found = True
                self._cancel([sound], self._left.end - TAPS, self._left.end)
        elif plain.is_certain and not (sound.found and self._n_lessons < _YOUNG and abs(plain.first) < _LEAD):
            if sound.found and known and abs(plain.first) < _LEAD and plain.height < _BETTER * known.height:
                return
            # Another loudspeaker, or one that has been moved.
            sound.place += plain.first
            sound.found = True
            echo_filter.forget()
            self._n_lessons = 0

    def _rehearse(self, sound: Sound) -> None:
        """Going over the same seconds again teaches the filter what would take it many more."""
        now, done = self._heard.end, self._left.end
        if sound.growing:
            now = min(now, round(sound.end) - 2 * _LEAD)
        since = now - round(sound.place) - (sound.onset or 0)
        length = min(_REHEARSED, SEARCHED + self._n_lessons * SEARCH_EVERY, max(since, 0) + TAPS)
        for _ in range(_REHEARSALS):
            self._cancel([sound], now - length // BLOCK * BLOCK, now)
        self._cancel([sound], done - TAPS, done)

    def _follow_drift(self, sound: Sound, echo: Floats, left: Floats) -> None:
        """Two devices have two clocks. An echo that is late leaves a residue that resembles its slope."""
        slope = np.gradient(echo)
        late = -float(left @ slope) / (energy(slope) + energy(np.gradient(left)) + 1e-9)
        sound.place += _PLACE_GAIN * late
        self._drift = min(max(self._drift + _DRIFT_GAIN * late / SEARCH_EVERY, -_MAX_DRIFT), _MAX_DRIFT)
