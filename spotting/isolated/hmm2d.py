"""The two-dimensional HMM: a chain over the spectrum, and one over pitch that depends on it (Chik, 3.3)."""

from functools import partial

import numpy as np

from ...dsp.arrays import Doubles, Floats
from ..bundle import Bundle
from ..search.forward_backward import log_likelihood
from .baum_welch import Chains, even_occupancy, reestimate
from .hmm import PASSES, STATES, Alphabet, Symbols, estimate_outputs, look_up
from .interface import Arrays, Mapper, Take, read, stacked
from .options import Options

_LEVELS = 32
"""Symbol 0 is "unvoiced"; the others are even steps of pitch."""
_STREAMS = 3
_WEIGHT = 0.5
"""Of the pitch streams, which repeat one another, against the spectral ones."""


def pitch_symbols(pitch_hz: Floats) -> Symbols:
    """Three streams: the pitch, its distance from the word's median, and its slope.

    The thesis has the first alone, which serves one speaker; the others carry over to new voices.
    """
    voiced = pitch_hz > 0
    if not voiced.any():
        return np.zeros((_STREAMS, len(pitch_hz)), np.intp)
    times = np.arange(len(pitch_hz))
    octaves = np.log2(pitch_hz[voiced] / 170)
    curve = partial(np.interp, xp=times[voiced], fp=octaves)
    slope = curve(times + 3) - curve(times - 3)
    streams = np.array([curve(times) / 1.25, (curve(times) - np.median(octaves)) / 0.6, slope / 0.25])
    steps = np.rint((np.clip(streams, -1, 1) + 1) / 2 * (_LEVELS - 2)).astype(np.intp)
    return np.where(voiced, 1 + steps, 0)


def _pitch_blur() -> Doubles:
    steps = np.arange(_LEVELS)
    blur = np.exp(-0.5 * ((steps[:, None] - steps) / 0.8) ** 2)
    blur[0, 1:] = blur[1:, 0] = 0
    return np.tile(blur / blur.sum(axis=1, keepdims=True), (_STREAMS, 1, 1))


def _joint(outputs: Doubles | Floats, pitch_outputs: Doubles | Floats, symbols: Symbols) -> Doubles:
    """Log outputs of each pair of states, for two spectral streams followed by those of pitch."""
    spectral = look_up(outputs, symbols[:2])
    return spectral[..., None] + _WEIGHT * look_up(pitch_outputs, symbols[2:]).reshape(*spectral.shape, -1)


def _symbols(alphabet: Alphabet, take: Take) -> Symbols:
    return np.vstack([alphabet.symbols(take.frames), pitch_symbols(take.pitch_hz)])


def _fit_word(
    alphabet: Alphabet, blur: Doubles, pitch_background: Floats, shape: tuple[int, int], takes: list[Take]
) -> Arrays:
    each = [_symbols(alphabet, take.at_least(shape[0])) for take in takes]
    lengths, symbols = [s.shape[1] for s in each], np.hstack(each)
    chains, occupancy = Chains.even(float(np.mean(lengths)), *shape), even_occupancy(lengths, *shape)
    for step in range(PASSES + 1):
        outputs = estimate_outputs(symbols[:2], occupancy.sum(axis=2), blur, alphabet.background)
        pairs = occupancy.reshape(len(occupancy), -1)
        pitch_outputs = estimate_outputs(symbols[2:], pairs, _pitch_blur(), pitch_background)  # Eq. 3.30.
        if step < PASSES:
            occupancy, chains = reestimate([_joint(outputs, pitch_outputs, s) for s in each], chains)
    return {"outputs": outputs, "pitch_outputs": pitch_outputs, **chains.arrays()}


def fit(takes: list[list[Take]], options: Options, mapper: Mapper) -> Arrays:
    alphabet = Alphabet.fit(takes, options)
    symbols = np.hstack([pitch_symbols(take.pitch_hz) for word in takes for take in word])
    counts = (
        np.array([np.bincount(stream, minlength=_LEVELS) for stream in symbols]) + 0.002 * symbols.shape[1]
    )
    pitch_background = (counts / counts.sum(axis=1, keepdims=True)).astype(np.float32)
    shape = options.states or STATES, options.pitch_states or 3
    fit_word = partial(_fit_word, alphabet, alphabet.blur(), pitch_background, shape)
    return alphabet.arrays() | stacked(mapper(fit_word, takes))


class Scorer:
    """The forward log likelihood per frame, over that of the background."""

    def __init__(self, bundle: Bundle, n_words: int, width: int) -> None:
        self._alphabet = Alphabet.load(bundle, width)
        self._chains = Chains.of_words(bundle, n_words, None)
        self._n_states, n_second = self._chains[0].second_stay.shape
        self._outputs = read(
            bundle, "word.outputs", n_words, *self._alphabet.background.shape, self._n_states
        )
        self._pitch = read(
            bundle, "word.pitch_outputs", n_words, _STREAMS, _LEVELS, self._n_states * n_second
        )

    def __call__(self, take: Take) -> Doubles:
        symbols = _symbols(self._alphabet, take.at_least(self._n_states))
        words = zip(self._outputs, self._pitch, self._chains, strict=True)
        scores = [log_likelihood(_joint(own, pitch, symbols), *chains) for own, pitch, chains in words]
        return np.array(scores) / symbols.shape[1]
