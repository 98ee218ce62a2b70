"""Training speech held as spectra, with its words and their alignment."""

from collections.abc import Iterable
from dataclasses import dataclass
from functools import cache
from pathlib import Path

import msgspec
import numpy as np
from numpy.typing import NDArray

from ....dsp import RATE
from ....dsp.arrays import Floats, Ints, Samples
from ....dsp.framing import HOP, Framer
from ....dsp.mel import N_BINS, fourier_matrix
from ...corpus import Utterance
from ..units import PHONE_INDEX, STATES_PER_PHONE

# A spectrum is stored as a byte a bin, in half decibels, so that the whole corpus fits in memory.
_LOWEST_DB = -110.0
POWER = (10 ** ((np.arange(256) / 2 + _LOWEST_DB) / 10)).astype(np.float32)
"""The power that each stored byte stands for."""

_fourier = cache(fourier_matrix)


class Clip(msgspec.Struct):
    """One utterance: `n_frames` rows of `Clips.spectra` from `first`."""

    source: str
    speaker: str
    set_aside: bool
    first: int
    n_frames: int
    words: list[str]
    phones: list[list[int]]

    @property
    def frames(self) -> slice:
        return slice(self.first, self.first + self.n_frames)


@dataclass
class Clips:
    clips: list[Clip]
    spectra: NDArray[np.uint8]
    states: Ints
    """For each frame, its place in the clip's run of phone states, or -1 in silence."""

    def save(self, folder: Path) -> None:
        folder.mkdir(parents=True, exist_ok=True)
        np.save(folder / "spectra.npy", self.spectra)
        np.save(folder / "states.npy", self.states)
        (folder / "clips.json").write_bytes(msgspec.json.encode(self.clips))

    @classmethod
    def load(cls, folder: Path) -> "Clips":
        clips = msgspec.json.decode((folder / "clips.json").read_bytes(), type=list[Clip])
        return cls(clips, np.load(folder / "spectra.npy"), np.load(folder / "states.npy"))

    def __add__(self, other: "Clips") -> "Clips":
        moved = [msgspec.structs.replace(clip, first=clip.first + len(self.spectra)) for clip in other.clips]
        spectra = np.concatenate([self.spectra, other.spectra])
        return Clips(self.clips + moved, spectra, np.concatenate([self.states, other.states]))


def power_spectra(samples: Samples) -> Floats:
    """`[n_frames, N_BINS]`."""
    parts = (Framer().process(samples) @ _fourier()) ** 2
    return parts[:, :N_BINS] + parts[:, N_BINS:]


def analyse(recordings: Iterable[tuple[Utterance, Samples]]) -> Clips:
    """Take spectra, and split each phone's time evenly among its states as a first alignment."""
    clips, spectra, states, first = [], [], [], 0
    for utterance, samples in recordings:
        decibels = 10 * np.log10(power_spectra(samples) + POWER[0])
        spectra.append(np.clip(np.rint(2 * (decibels - _LOWEST_DB)), 0, 255).astype(np.uint8))
        centres = (np.arange(len(decibels)) + 1) * HOP / RATE
        state = np.full(len(centres), -1, np.int32)
        for index, (_, start, end) in enumerate(phone for _, phones in utterance.words for phone in phones):
            inside = slice(*np.searchsorted(centres, [start, end]))
            state[inside] = STATES_PER_PHONE * (index + (centres[inside] - start) / max(end - start, 1e-3))
        states.append(state)
        words = [word for word, _ in utterance.words]
        phones = [[PHONE_INDEX[name] for name, _, _ in phones] for _, phones in utterance.words]
        clips.append(
            Clip(utterance.source, utterance.speaker, utterance.set_aside, first, len(state), words, phones)
        )
        first += len(state)
    return Clips(clips, np.concatenate(spectra), np.concatenate(states))
