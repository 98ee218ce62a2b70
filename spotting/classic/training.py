"""Trains a classic model from recordings of its words."""

import math
from collections.abc import Callable, Iterable, Mapping, Sequence
from dataclasses import replace
from functools import partial
from typing import Any, NamedTuple

import numpy as np

from ...dsp import RATE, VoxdialError
from ...dsp.arrays import Floats, Samples
from ...dsp.endpoints import finite, main_word
from ...dsp.framing import HOP, WINDOW
from ..hmm.chains import MAX_FRAMES, MAX_STATES, Chain, Packed
from ..hmm.model import HmmModel, SearchSettings
from ..hmm.statistics import with_statistics
from ..stages import normal_word
from .background import Background
from .channel import degraded
from .codebooks import Codebooks, train_codebooks
from .discriminant import telling_axes
from .estimation import estimate_chain
from .features import analyse
from .fillers import silence_chain, sound_chains
from .quantiser import HOPS, FuzzyQuantiser

Mapper = Callable[[Callable[[Any], Any], Iterable[Any]], Iterable[Any]]
Progress = Callable[[str, int, int], None]

_PAD = RATE * 3 // 10
_MARGIN = 10
"""Frames kept on either side of a word."""
_WANTED_TAKES = 100
"""Degraded copies make a word's takes up to this number."""
_MAX_COPIES = 12
_MAX_TRIALS = 200
SOUND_ENTRY = -6.0
WORD_ENTRY = -3.0
CENTRE = -0.3
SLOPE = 8.0
BALANCE = 0.0
WORST = 0.0
HOLD = 4


class _Takes(NamedTuple):
    """Features of a word, each with `_MARGIN` frames round it."""

    word: str
    lessons: list[Floats]
    trials: list[Floats]
    """Further copies, which the chain has not learned, for its statistics."""


def train(
    recordings: Mapping[str, Sequence[Samples]],
    *,
    n_states: int = 11,
    n_codes: int = 256,
    hop: int = HOP,
    mapper: Mapper = map,
    progress: Progress | None = None,
    other_speech: Sequence[Samples] = (),
    noises: Sequence[Samples] = (),
) -> HmmModel:
    """Train on `{word: takes}`, where each take holds its word once, perhaps between pauses.

    `mapper(function, items)` may spread the words over processes; `progress(stage, done, total)` is told of
    each step. Recordings of `other_speech` and of `noises` make the model sturdier, but it needs neither.
    """
    if hop not in HOPS:
        raise VoxdialError(f"a frame must be 96 or 128 samples (12 or 16 ms), not {hop}")
    if not 1 <= n_states <= MAX_STATES:
        raise VoxdialError(f"a word must have from 1 to {MAX_STATES} states, not {n_states}")
    words: dict[str, list[Samples]] = {}
    for name, takes in recordings.items():
        words.setdefault(normal_word(name), []).extend(takes)
    if not words or "" in words:
        raise VoxdialError("training needs at least one word, and every word needs a name")

    def each(stage: str, function: Callable[[Any], Any], items: Sequence[Any]) -> list[Any]:
        results = []
        for result in mapper(function, items):
            results.append(result)
            if progress:
                progress(stage, len(results), len(items))
        return results

    prepare = partial(_prepare, hop=hop, n_states=n_states, noises=noises)
    prepared: list[_Takes] = each("Analysing", prepare, list(words.items()))
    codebooks, silence, sounds = _general_models(prepared, other_speech, hop, n_codes, noises)
    if progress:
        progress("Making codebooks", 1, 1)
    chains = each("Training words", partial(_train_word, codebooks, silence, n_states), prepared)
    fillers = [_entered(silence, -1.0), *(_entered(sound, SOUND_ENTRY) for sound in sounds)]
    quantiser = FuzzyQuantiser(hop, codebooks, Packed.of([*chains, *fillers], codebooks.streams))
    trials = [(chain, takes.trials) for chain, takes in zip(chains, prepared, strict=True)]
    chains = each("Setting thresholds", partial(_calibrate, quantiser), trials)
    return HmmModel(quantiser, (*chains, *fillers), SearchSettings(peak_hold=HOLD))


def _entered(chain: Chain, log_probability: float) -> Chain:
    return replace(chain, limits=chain.limits._replace(entry=log_probability))


def _prepare(
    item: tuple[str, Sequence[Samples]], hop: int, n_states: int, noises: Sequence[Samples]
) -> _Takes:
    word, recordings = item
    random = np.random.default_rng(list(word.encode()))
    found = [(finite(take), span) for take in recordings if (span := main_word(take))]
    n_copies = min(math.ceil(_WANTED_TAKES / max(len(found), 1)), _MAX_COPIES)
    takes = _Takes(word, [], [])
    for samples, (start, end) in found:
        # Some of the real pause is kept, and silence is added where a take was cut tightly.
        before, after = min(start, _PAD), min(len(samples) - end, _PAD)
        clean = np.pad(samples[start - before : end + after] - samples.mean(), (_PAD - before, _PAD - after))
        n_trials = math.ceil(n_copies / 2) if len(takes.trials) < _MAX_TRIALS else 0
        power = float(samples[start:end].var())
        copies = [(clean, 1.0), *(degraded(clean, power, random, noises) for _ in range(n_copies + n_trials))]
        for number, (copy, stretch) in enumerate(copies):
            first, last = (round((at * stretch - WINDOW / 2) / hop) for at in (_PAD, _PAD + end - start))
            if n_states <= last - first <= MAX_FRAMES:
                features = analyse(copy, hop)[first - _MARGIN : last + _MARGIN].copy()
                (takes.lessons if number <= n_copies else takes.trials).append(features)
    if not found:
        raise VoxdialError(f"no speech was found in any recording of {word!r}")
    if not (takes.lessons and takes.trials):
        raise VoxdialError(
            f"the recordings of {word!r} are too short for {n_states} states, "
            f"or longer than {MAX_FRAMES * hop / RATE:.0f} s"
        )
    return takes


def _general_models(
    prepared: Sequence[_Takes],
    other_speech: Sequence[Samples],
    hop: int,
    n_codes: int,
    noises: Sequence[Samples],
) -> tuple[Codebooks, Chain, list[Chain]]:
    """The codebooks, and the chains of silence and of speech in general."""
    random = np.random.default_rng(0)
    lessons = [features for takes in prepared for features in takes.lessons]
    lessons = [lessons[index] for index in random.permutation(len(lessons))[:3000]]
    others = [analyse(degraded(each, float(each.var()), random, noises)[0], hop) for each in other_speech]
    axes = telling_axes([takes.lessons for takes in prepared], _MARGIN)
    codebooks = train_codebooks(np.concatenate([*lessons, *others]), axes, n_codes)
    pauses = [part for each in lessons for part in (each[: _MARGIN // 2], each[-_MARGIN // 2 :])]
    return codebooks, silence_chain(codebooks, pauses), sound_chains(codebooks, [*lessons, *others])


def _train_word(codebooks: Codebooks, silence: Chain, n_states: int, takes: _Takes) -> Chain:
    rows = [codebooks.memberships(features) for features in takes.lessons]
    chain = estimate_chain(takes.word, rows, codebooks.streams, n_states, silence=silence, margin=_MARGIN)
    return _entered(chain, WORD_ENTRY)


def _calibrate(quantiser: FuzzyQuantiser, item: tuple[Chain, Sequence[Floats]]) -> Chain:
    chain, trials = item
    chain = replace(chain, limits=chain.limits._replace(balance=BALANCE, worst=WORST))
    rows = (Background(quantiser.loop).fill(quantiser.codebooks.memberships(each)) for each in trials)
    chain, scores = with_statistics(chain, quantiser.streams, rows)
    return replace(chain, limits=chain.limits._replace(centre=float(np.median(scores)) + CENTRE, slope=SLOPE))
