"""The steps from corpora to a model. A run that was stopped goes on from what its work folder holds."""

import logging
from dataclasses import dataclass, field, replace
from functools import partial

import numpy as np

from ...learned.quantiser import LearnedQuantiser
from ...learned.units import N_WORD_UNITS
from ...search.model import HmmModel
from ..data.align import aligner
from ..data.labels import Labels
from ..data.sets import Sets
from ..memory import keep_freed_memory
from ..work import Work
from .export import export, mean_frames
from .fit import Trainer
from .model import Design, Network
from .thresholds import Tuner
from .trials import Trials

CREDITS = (
    "Trained on Speech Commands (Warden, Google; CC BY 4.0), LibriSpeech (Panayotov, Chen, Povey, Khudanpur; "
    "CC BY 4.0), Common Voice (Mozilla and its contributors; CC0), speechocean762 (Zhang et al.), AN4 "
    "(Carnegie Mellon University), and speech synthesised by Kokoro-82M (Apache-2.0), flite and eSpeak NG; "
    "taught by Moonshine tiny (MIT). Behind the speech were noise from ESC-10 (Piczak; CC BY 3.0), Freesound "
    "(inchadney, D W, Corsica_S, mystiscool, RHumphries, felix.blume; CC BY or CC0) and the OpenVoiceOS and "
    "Mycroft communities, responses by Adventure Kid (CC BY 4.0), and the music that NOTICES.md lists."
)
_REALIGN_AT = 0.3
"""Of the steps. By then the network aligns accents and poor microphones better than the first aligner did."""
_log = logging.getLogger(__name__)


@dataclass(frozen=True)
class Run:
    n_steps: int
    n_threads: int
    n_parts: int = 4
    """Of six scenes each, in a step."""
    design: Design = field(default_factory=Design)
    aligner: str = "default"
    """The model whose phone times training starts from."""
    checkpoint: str = "network.npz"
    realigns: bool = True

    def cut_down(self) -> "Run":
        return replace(self, n_parts=1, design=Design(128, (1, 2), (1,), 64))


def quantiser_of(network: Network, work: Work, labels: Labels) -> LearnedQuantiser:
    tying = work.tying(labels)
    sentences = [clip for clip in work.data.clips if clip.source != "commands" and not clip.held_out]
    contexts = np.concatenate([labels.contexts[clip.slots] for clip in sentences])
    return export(network, tying, tying[tuple(contexts.T)])


def tuner_for(quantiser: LearnedQuantiser, work: Work, labels: Labels) -> tuple[Tuner, Trials]:
    trials = Trials(Sets(work.data, labels, work.backgrounds(held_out=True)), quantiser)
    return Tuner(quantiser, mean_frames(labels.word_units, N_WORD_UNITS), trials, work.sources.effort), trials


def train(work: Work, run: Run) -> HmmModel:
    keep_freed_memory()
    trainer = Trainer(run.design, work.folder / run.checkpoint, run.n_steps, run.n_parts)
    labels = work.labels(0, partial(aligner, run.aligner))
    for stage, last_step in enumerate((round(_REALIGN_AT * run.n_steps), run.n_steps)):
        if stage and run.realigns:
            labels = work.labels(stage, partial(quantiser_of, trainer.network, work, labels))
        if trainer.step < last_step:
            trainer.train_until(last_step, work.scenes(labels), work.distillation_targets, run.n_threads)
    if trainer.step < trainer.last_step:
        trainer.train_until(
            trainer.last_step, work.scenes(labels, clipped=True), work.distillation_targets, run.n_threads
        )

    _log.info("choosing thresholds")
    tuner, _ = tuner_for(quantiser_of(trainer.network, work, labels), work, labels)
    tuner.tune_words()
    tuner.tune_digits()
    tuner.tune_numbers()
    tuner.tune_typed()
    tuner.tune_sentences()
    return replace(tuner.model(), credits=CREDITS)
