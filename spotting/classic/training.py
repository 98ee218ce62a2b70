"""Trains a classic model from recordings of its words."""

from collections.abc import Callable, Iterable, Mapping, Sequence
from dataclasses import replace
from functools import partial
from typing import Any

import numpy as np

from ...dsp import VoxdialError
from ...dsp.arrays import Floats, Samples
from ...dsp.framing import HOP
from ..hmm.chains import MAX_STATES, Chain, Packed
from ..hmm.model import HmmModel, SearchSettings
from ..hmm.statistics import with_statistics
from ..stages import DIGITS, Pruning, normal_word
from .background import Background
from .channel import ANY, degraded
from .codebooks import Codebooks, train_codebooks
from .discriminant import telling_axes
from .estimation import estimate_chain
from .features import analyse
from .fillers import silence_chain, sound_chains
from .quantiser import HOPS, FuzzyQuantiser
from .takes import MARGIN, Takes, prepare

Mapper = Callable[[Callable[[Any], Any], Iterable[Any]], Iterable[Any]]
Progress = Callable[[str, int, int], None]

_SILENCE_ENTRY, _WORD_ENTRY, _SOUND_ENTRY = -1.0, -3.0, -6.0
"""Log probabilities. A word spelled out in fillers pays for each sound, which favours known words."""
_WORST = 0.5
_TOLERANCE = 0.4
"""How far below the median of its own takes a word's raw score may fall at the default sensitivity."""
_SLOPE = 6.0
_MAX_GENERAL_TAKES = 3000
_SEARCH = SearchSettings(Pruning(5.0, 3.0, 3.0), peak_hold=6)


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
    if not 2 <= n_codes <= 4096:
        raise VoxdialError(f"a codebook must have from 2 to 4096 entries, not {n_codes}")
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

    prepare_word = partial(prepare, hop=hop, n_states=n_states, noises=noises)
    prepared = [takes for word in each("Analysing", prepare_word, list(words.items())) for takes in word]
    codebooks, silence, sounds = _general_models(prepared, other_speech, hop, n_codes, noises)
    if progress:
        progress("Making codebooks", 1, 1)
    chains = each("Training words", partial(_train_word, codebooks, silence, n_states), prepared)
    fillers = [_entered(silence, _SILENCE_ENTRY), *(_entered(sound, _SOUND_ENTRY) for sound in sounds)]
    quantiser = FuzzyQuantiser(hop, codebooks, Packed.of([*chains, *fillers], codebooks.streams))
    trials = [(chain, takes.trials) for chain, takes in zip(chains, prepared, strict=True)]
    chains = each("Setting thresholds", partial(_calibrate, quantiser), trials)
    decoys = tuple(word for word in words if word not in DIGITS)
    return HmmModel(quantiser, (*chains, *fillers), replace(_SEARCH, loop_decoys=decoys))


def _entered(chain: Chain, log_probability: float) -> Chain:
    return replace(chain, limits=chain.limits._replace(entry=log_probability))


def _general_models(
    prepared: Sequence[Takes],
    other_speech: Sequence[Samples],
    hop: int,
    n_codes: int,
    noises: Sequence[Samples],
) -> tuple[Codebooks, Chain, list[Chain]]:
    """The codebooks, and the chains of silence and of speech in general."""
    random = np.random.default_rng(0)
    lessons = [features for takes in prepared for features in takes.lessons]
    lessons = [lessons[index] for index in random.permutation(len(lessons))[:_MAX_GENERAL_TAKES]]
    others = [
        analyse(degraded(each, float(each.var()), ANY, random, noises)[0], hop) for each in other_speech
    ]
    by_word: dict[str, list[Floats]] = {}
    for takes in prepared:
        by_word.setdefault(takes.word, []).extend(takes.lessons)
    axes = telling_axes(list(by_word.values()), MARGIN)
    codebooks = train_codebooks(np.concatenate([*lessons, *others]), axes, n_codes)
    pauses = [part for each in lessons for part in (each[: MARGIN // 2], each[-MARGIN // 2 :])]
    return codebooks, silence_chain(codebooks, pauses), sound_chains(codebooks, [*lessons, *others])


def _train_word(codebooks: Codebooks, silence: Chain, n_states: int, takes: Takes) -> Chain:
    rows = [codebooks.memberships(features) for features in takes.lessons]
    chain = estimate_chain(takes.word, rows, codebooks.streams, n_states, silence=silence, margin=MARGIN)
    return _entered(chain, _WORD_ENTRY)


def _calibrate(quantiser: FuzzyQuantiser, item: tuple[Chain, Sequence[Floats]]) -> Chain:
    chain, trials = item
    chain = replace(chain, limits=chain.limits._replace(worst=_WORST))
    rows = (Background(quantiser.loop).fill(quantiser.codebooks.memberships(each)) for each in trials)
    chain, scores = with_statistics(chain, quantiser.streams, rows)
    centre = float(np.median(scores)) - _TOLERANCE
    return replace(chain, limits=chain.limits._replace(centre=centre, slope=_SLOPE))
