"""Trains the sentry, and sets its threshold by what the first pass finds in held-out speech."""

import logging
from collections.abc import Iterator, Sequence
from dataclasses import replace
from functools import partial
from itertools import islice

import numpy as np
from msgspec import structs

from ....dsp import RATE
from ...bundle import Bundle
from ...learned.quantiser import LearnedQuantiser
from ...learned.sentry import LEAST_PHONES, search_for
from ...loading import load_model
from ...search.chains import LOWEST_LOGIT
from ...search.model import HmmModel
from ...search.plan import SearchSettings
from ...stages import Detection, Model, Pruning, Vocabulary
from ..data.align import aligner
from ..data.sets import Recording, Sets
from ..memory import keep_freed_memory
from ..wording import n_phones
from ..work import Work
from .fit import Trainer
from .model import Design
from .train import CREDITS, Run, quantiser_of
from .trials import detections, encode_recordings

DESIGN = Design(128, (1, 1, 2, 1, 3, 2), (2, 4), 64, word_weight=0.1)
"""It has a sixth of the first pass's weights, and hears every phrase by its phones."""
_SETS = [f"{name}{where}" for name in ("sentences", "alone") for where in ("", "-phone", "-room", "-talk")]
_N_RECORDINGS, _MOST_PHONES = 250, 14
_RESCUED = 0.9
"""At this sensitivity the first pass finds nearly all that the second would rescue."""
_MISSED = 0.005
"""The share of those that the sentry may miss."""
_LOOSEST = -8.0
_SEARCH = SearchSettings(Pruning(r1=None, r2=None))
"""The duration tests would lose phrases, and save next to nothing."""
_CREDITS = CREDITS.replace("taught by Moonshine tiny (MIT)", "and by Piper (MIT) in public-domain voices")
_log = logging.getLogger(__name__)


def with_threshold(quantiser: LearnedQuantiser, least_match: float) -> HmmModel:
    """`least_match` is the mean score of the states of a phrase that just matches."""
    settings = quantiser.settings
    assert settings.typed.threshold
    threshold = replace(settings.typed.threshold, least_match=(least_match, 0.0))
    settings = replace(settings, typed=structs.replace(settings.typed, threshold=threshold))
    return HmmModel(
        LearnedQuantiser(settings, Bundle("hmm", {}, quantiser.stored()[1])), (), _SEARCH, _CREDITS
    )


def _phrases(recording: Recording) -> Iterator[Detection]:
    """The words of a recording, in runs that are long enough for the sentry."""
    first = 0
    for last, (_, end, _) in enumerate(recording.words):
        text = " ".join(word for *_, word in recording.words[first : last + 1])
        if not 0 < (size := n_phones(text)) < LEAST_PHONES:
            yield from [Detection(text, recording.words[first][0], end, 1)] * (0 < size <= _MOST_PHONES)
            first = last + 1


def _found(model: Model, recording: Recording) -> list[Detection]:
    assert isinstance(model, HmmModel)
    if not (said := list(_phrases(recording))):
        return []
    vocabulary = Vocabulary(words=[*{each.word for each in said}], sensitivity=_RESCUED)
    (found,) = detections(model, vocabulary, encode_recordings(model.quantiser, [recording]))
    return [
        each for each in found if any(s.word == each.word and s.start < each.middle < s.end for s in said)
    ]


def best_matches(sentry: HmmModel, recording: Recording, phrases: Sequence[Detection]) -> Iterator[float]:
    """For each phrase, by how much the sentry's best match that ends near it clears the threshold."""
    if not phrases:
        return
    (encoded,) = encode_recordings(sentry.quantiser, [recording])
    for phrase in phrases:
        search = search_for(sentry, [phrase.word])
        found = np.concatenate([search.process(block) for block in encoded.blocks])
        times = found["end"] * sentry.hop / RATE
        near = found["logit"][(phrase.middle < times) & (times < phrase.end + 0.3)]
        yield float(near.max(initial=LOWEST_LOGIT)) - LOWEST_LOGIT


def train(work: Work, run: Run) -> HmmModel:
    """`run.aligner` gives the phone times, and is the first pass to be guarded."""
    keep_freed_memory()
    trainer = Trainer(run.design, work.folder / "sentry.npz", run.n_steps, run.n_parts)
    labels = work.labels(0, partial(aligner, run.aligner))
    if trainer.step < trainer.last_step:
        trainer.train_until(trainer.last_step, work.scenes(labels), work.distillation_targets, run.n_threads)

    _log.info("choosing the threshold")
    quantiser, first_pass = quantiser_of(trainer.network, work, labels), load_model(run.aligner)
    sets, loose = (
        Sets(work.data, labels, work.backgrounds(held_out=True)),
        with_threshold(quantiser, _LOOSEST),
    )
    size = max(1, round(work.sources.effort * _N_RECORDINGS))
    margins = [
        margin
        for name in _SETS
        for recording in islice(sets(name), size)
        for margin in best_matches(loose, recording, _found(first_pass, recording))
    ]
    least = _LOOSEST + float(np.quantile(margins or [0], _MISSED))
    _log.info("a mean score of %.2f keeps all but %.1f%% of %d phrases", least, 100 * _MISSED, len(margins))
    return with_threshold(quantiser, round(least, 2))
