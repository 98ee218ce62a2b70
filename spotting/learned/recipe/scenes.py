"""Splices clips into training examples that resemble what a spotter hears."""

from collections import defaultdict
from collections.abc import Callable, Iterator

import numpy as np
from numpy.random import Generator
from numpy.typing import NDArray

from ....dsp.arrays import Floats, Ints
from ....dsp.mel import N_BANDS
from ...stages import DIGITS
from ..units import BUILT_IN, OTHER_SPEECH, SILENCE, STATES_PER_PHONE
from .acoustics import Acoustics
from .clips import POWER, Clips
from .labels import NO_TARGET, Labels

N_FRAMES = 512
_PAUSE = -1

Piece = NDArray[np.int64]
"""Frame numbers of the training set, or `_PAUSE`."""


class Scenes:
    """An endless supply of examples from the speakers who are not set aside."""

    def __init__(self, data: Clips, labels: Labels, tying: Ints, noises: list[Floats], random: Generator):
        self._data, self._labels, self._random = data, labels, random
        self._phone_units = tying[tuple(labels.contexts.T)]
        self._acoustics = Acoustics(noises, random)
        groups: dict[str, list[int]] = defaultdict(list)
        self._by_speaker: dict[str, list[int]] = defaultdict(list)
        for index, clip in enumerate(data.clips):
            if not clip.set_aside and len(labels.spans[index]):
                groups[clip.source].append(index)
                self._by_speaker[clip.speaker].append(index)
                if clip.source in ("librispeech", "speechocean", "an4"):
                    groups["short words"] += [index] * min(4, len(self._short_words(index)))
                n_digits = sum(word in (*DIGITS, "oh") for word in clip.words)
                if clip.source in ("an4", "speechocean") and n_digits >= max(2, len(clip.words) / 2):
                    groups["numbers"] += [index] * (3 if clip.source == "an4" else 1)
        # Most hours of the books come from a few readers; the others are drawn more often than their share.
        groups["librispeech"] = [
            index
            for index in groups["librispeech"]
            for _ in range(3 if len(self._by_speaker[data.clips[index].speaker]) < 4 else 1)
        ]
        mix = [
            (0.33, self._one_by_one, "commands"),
            (0.04, self._nonsense, "commands"),
            (0.05, self._run_together, "commands"),
            (0.25, self._one_by_one, "librispeech"),
            (0.10, self._cut_out, "librispeech"),
            (0.06, self._short_word, "short words"),
            (0.08, self._one_by_one, "speechocean"),
            (0.03, self._cut_out, "speechocean"),
            (0.03, self._one_by_one, "an4"),
            (0.04, self._one_by_one, "numbers"),
            (0.01, self._cut_out, "numbers"),
            (0.06, self._one_by_one, "synthetic"),
        ]
        self._kinds: list[tuple[Callable[[int], Iterator[Piece]], list[int]]] = [
            (style, groups[group]) for _, style, group in mix if groups[group]
        ]
        shares = np.array([share for share, _, group in mix if groups[group]])
        self._shares = shares / shares.sum()
        self._babble = np.ones((N_FRAMES, N_BANDS), np.float32)

    def example(self) -> tuple[Floats, Ints, Ints]:
        """Log mel energies `[N_FRAMES, N_BANDS]`, and each frame's phone unit and word unit."""
        random = self._random
        style, group = self._kinds[random.choice(len(self._kinds), p=self._shares)]
        parts, n_frames = [], 0
        while n_frames < N_FRAMES:
            index = group[random.integers(len(group))]
            piece = np.concatenate(list(style(index)))
            heard = piece != _PAUSE
            energy = POWER[self._data.spectra[piece]] @ self._acoustics.voice()
            energy *= heard[:, None] * np.float32(10 ** random.normal(0, 0.25))
            phones = np.where(heard, self._phone_units[piece], SILENCE)
            words = np.where(heard, self._labels.word_units[piece], SILENCE)
            if style == self._nonsense:
                words[phones != SILENCE] = OTHER_SPEECH
            elif self._data.clips[index].source == "commands" and random.random() < 0.7:
                # Thousands of the same few words would bias the phone units toward those words.
                phones[phones != SILENCE] = NO_TARGET
            parts.append((energy, phones, words))
            n_frames += len(piece)
        speech, phone_units, word_units = (
            np.concatenate(each)[:N_FRAMES] for each in zip(*parts, strict=True)
        )
        spoken = phone_units != SILENCE
        level = float(speech[spoken].mean()) if spoken.any() else 1e-2
        log_mel = self._acoustics.log_mel(speech, level, self._babble)
        # A crowd is the last dozen scenes at once, backwards so that no word in it is real.
        self._babble = 0.88 * np.roll(self._babble, 37, axis=0) + 0.12 * speech[::-1] / level
        return log_mel, phone_units, word_units

    def _paced(self, first: int, end: int, speed: float) -> Piece:
        """Frames at a pace that wanders around `speed`."""
        n_frames = max(1, round((end - first) / speed))
        wander = np.exp(self._random.normal(0, 0.13, n_frames // 10 + 1)).repeat(10)[:n_frames].cumsum()
        return first + ((wander - wander[0] / 2) * ((end - first) / wander[-1])).astype(np.int64)

    def _pause(self, mean_frames: float) -> Piece:
        return np.full(int(self._random.exponential(mean_frames)), _PAUSE)

    def _one_by_one(self, index: int) -> Iterator[Piece]:
        """A clip as it was said; of a long one, a few seconds."""
        clip = self._data.clips[index]
        first, end = clip.first, clip.first + clip.n_frames
        if clip.n_frames > N_FRAMES:
            starts = self._labels.spans[index][:, 0]
            first = max(first, starts[self._random.integers(len(starts))] - 2)
            if self._random.random() < 0.2:
                first = clip.first
        yield self._pause(60 if self._random.random() < 0.1 else 12)
        speed = np.exp(self._random.normal(-0.05 if clip.source == "librispeech" else 0.03, 0.14))
        yield self._paced(first, min(end, first + round(N_FRAMES * speed)), speed)

    def _run_together(self, index: int) -> Iterator[Piece]:
        """One speaker's single words, hurried and joined as in a fluent number."""
        clips = self._by_speaker[self._data.clips[index].speaker]
        word_frames = self._random.uniform(20, 38)
        yield self._pause(20)
        for _ in range(self._random.integers(2, 8)):
            first, end = self._labels.spans[index][0]
            yield self._paced(
                first, end, max(1, (end - first) / word_frames * self._random.uniform(0.8, 1.2))
            )
            if self._random.random() > 0.2:
                index = clips[self._random.integers(len(clips))]

    def _nonsense(self, index: int) -> Iterator[Piece]:
        """Scraps of one speaker's words, so that a word said alone is not always one of the corpus's few."""
        clips = self._by_speaker[self._data.clips[index].speaker]
        speed = np.exp(self._random.normal(0.3, 0.2))
        yield self._pause(30)
        for _ in range(self._random.integers(2, 5)):
            first, end = self._labels.spans[clips[self._random.integers(len(clips))]][0]
            phones = self._data.states[first:end] // STATES_PER_PHONE
            n_phones = min(self._random.integers(1, 3), max(phones[-1], 1))
            opening = self._random.integers(max(1, phones[-1] + 2 - n_phones))
            start, stop = first + np.searchsorted(phones, [opening, opening + n_phones])
            yield self._paced(start, max(stop, start + 1), speed)

    def _short_words(self, index: int) -> list[Ints]:
        """The spans of a clip's stressed words of about a digit's size."""
        clip = self._data.clips[index]
        return [
            span
            for word, phones, span in zip(clip.words, clip.phones, self._labels.spans[index], strict=True)
            if word in BUILT_IN or (2 <= len(phones) <= 4 and span[1] - span[0] >= 24)
        ]

    def _short_word(self, index: int) -> Iterator[Piece]:
        """Alone, "call" and "fine" are what is most easily taken for "four" and "five"."""
        spans = self._short_words(index)
        first, end = spans[self._random.integers(len(spans))]
        yield self._pause(20)
        yield self._paced(first, max(end, first + 1), np.exp(self._random.normal(-0.1, 0.16)))

    def _cut_out(self, index: int) -> Iterator[Piece]:
        """A word or two from a sentence, slowed and set between pauses as a command would be."""
        spans = self._labels.spans[index]
        lengths = np.maximum(spans[:, 1] - spans[:, 0], 1).astype(float) ** 2
        word = int(self._random.choice(len(spans), p=lengths / lengths.sum()))
        first, end = spans[max(0, word - int(self._random.integers(2))), 0], spans[word, 1]
        yield self._pause(14)
        yield self._paced(first, max(end, first + 1), np.exp(self._random.normal(-0.22, 0.16)))
