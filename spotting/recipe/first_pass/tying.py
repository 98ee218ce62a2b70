"""Grows decision trees that tie phone states with similar neighbours into shared units."""

import heapq
from itertools import count
from typing import Any

import numpy as np
from numpy.typing import NDArray

from ....dsp.arrays import Floats, Ints, Mask
from ....dsp.filter_bank import log_mel
from ....dsp.framing import HOP, Framer
from ....dsp.mel import N_BANDS
from ...learned.units import PHONES, SILENCE, STATES_PER_PHONE
from ..data.clips import Clips
from ..data.labels import Labels

_CLASSES = (
    "AA AE AH AO AW AY EH ER EY IH IY OW OY UH UW",
    "IY IH EY Y",
    "IY EY AY OY Y",
    "IY IH EY EH AE",
    "AE EH AW AY",
    "AA AO AH AW AY",
    "AA AO OW OY",
    "UW UH OW AW W",
    "UW UH OW AO OY W L",
    "AH IH UH",
    "R ER",
    "L W",
    "L R W Y ER",
    "M N NG",
    "P B M F V W",
    "P B M",
    "F V TH DH",
    "T D N S Z TH DH",
    "T D",
    "S Z",
    "SH ZH CH JH",
    "S Z SH ZH CH JH",
    "K G NG",
    "P T K B D G",
    "B D G V DH Z ZH JH",
    "P T K F TH S SH CH HH SIL",
)
_QUESTIONS = np.array([np.isin(PHONES, group.split()) for group in (*_CLASSES, *PHONES)])
_FEWEST_FRAMES = 700
_SHAPE = (len(PHONES), len(PHONES), len(PHONES), STATES_PER_PHONE)

Sums = NDArray[np.float64]
"""Frame count, then the sums and the sums of squares of the features, along the last axis."""


def _log_likelihood(sums: Sums) -> Sums:
    n = np.maximum(sums[..., :1], 1)
    first, second = np.split(sums[..., 1:] / n, 2, axis=-1)
    return -0.5 * sums[..., 0] * np.log(np.maximum(second - first**2, 1e-3)).sum(axis=-1)


def _best_split(sums: Sums, members: Mask) -> tuple[float, Mask]:
    """The gain of the best question about a leaf's `[left, right]` contexts, and who answers yes."""
    inside = sums * members[..., None]
    yes = np.concatenate([_QUESTIONS @ inside.sum(axis=1), _QUESTIONS @ inside.sum(axis=0)])
    whole = inside.sum(axis=(0, 1))
    gains = _log_likelihood(yes) + _log_likelihood(whole - yes) - _log_likelihood(whole)
    gains[np.minimum(yes[:, 0], whole[0] - yes[:, 0]) < _FEWEST_FRAMES] = 0
    side, question = divmod(int(gains.argmax()), len(_QUESTIONS))
    return float(gains.max()), members & np.expand_dims(_QUESTIONS[question], 1 - side)


def grow_tying(contexts: Ints, features: Floats, n_units: int) -> Ints:
    """Return `[left, phone, right, state]` units, splitting where one Gaussian fits `features` worst."""
    cells = np.ravel_multi_index(tuple(contexts.T), _SHAPE)
    columns = [np.ones(len(cells)), *features.T, *(features**2).T]
    totals: list[Any] = [np.bincount(cells, column, int(np.prod(_SHAPE))) for column in columns]
    sums: Sums = np.stack(totals, axis=-1, dtype=np.float64).reshape(*_SHAPE, -1)

    leaves: list[tuple[float, int, int, int, Mask, Mask]] = []
    order = count()

    def add_leaf(phone: int, state: int, members: Mask) -> None:
        gain, yes = _best_split(sums[:, phone, :, state], members)
        heapq.heappush(leaves, (-gain, next(order), phone, state, members, yes))

    for phone in range(1, len(PHONES)):
        for state in range(STATES_PER_PHONE):
            add_leaf(phone, state, np.ones((len(PHONES), len(PHONES)), bool))
    while len(leaves) < n_units - 1 and leaves[0][0] < 0:
        _, _, phone, state, members, yes = heapq.heappop(leaves)
        add_leaf(phone, state, yes)
        add_leaf(phone, state, members & ~yes)

    tying = np.full(_SHAPE, SILENCE, np.int32)
    for unit, (_, _, phone, state, members, _) in enumerate(sorted(leaves, key=lambda leaf: leaf[2:4]), 1):
        tying[:, phone, :, state][members] = unit
    return tying


def tie(data: Clips, labels: Labels, n_units: int) -> Ints:
    """Grow the trees on the sentences alone, since a few repeated words would claim most of the splits."""
    cosines = np.cos(np.pi * np.outer(np.arange(N_BANDS) + 0.5, np.arange(13)) / N_BANDS).astype(np.float32)
    contexts, features = [], []
    for clip in data.clips:
        if clip.source in ("librispeech", "an4", "commonvoice") and not (clip.held_out or clip.guessed):
            cepstra = log_mel(Framer().process(np.pad(data.audio(clip.slots), HOP // 2))) @ cosines
            trusted = labels.trusted[clip.slots]
            features.append(
                np.hstack([cepstra - cepstra.mean(axis=0), np.gradient(cepstra, axis=0)])[trusted]
            )
            contexts.append(labels.contexts[clip.slots][trusted])
    return grow_tying(np.concatenate(contexts), np.concatenate(features), n_units)
