"""Trains the small model, whose network is also the sentry's."""

import logging
from dataclasses import replace
from functools import partial

from ...loading import load_model
from ...search.model import HmmModel
from ..data.align import aligner
from ..data.sets import Sets
from ..work import Work
from . import train as first_pass
from .model import Design
from .sentry import fit_threshold

_DESIGN = Design(128, (1, 1, 2, 1, 3, 2), (2, 4), 64)
"""With 64 channels, a sentry lets three times as much talk through, and saves only a twentieth of the CPU."""
_CREDITS = first_pass.CREDITS.replace(
    "; taught by Moonshine tiny (MIT)",
    ", and by Piper (MIT) in public-domain voices; taught by a fine-tuned Whisper (OpenAI; MIT)",
)
_log = logging.getLogger(__name__)


def train(work: Work, n_steps: int, n_threads: int, larger: str) -> HmmModel:
    """The model `larger` gives the phone times throughout, and is the one that the sentry will guard."""
    run = first_pass.Run(n_steps, n_threads, 2, _DESIGN, larger, "small.npz", realigns=False)
    model = replace(first_pass.train(work, run), credits=_CREDITS)
    sets = Sets(work.data, work.labels(0, partial(aligner, larger)), work.backgrounds(held_out=True))
    least = fit_threshold(model, load_model(larger), sets, work.sources.effort)
    _log.info("for this model, LEAST_MATCH in spotting/learned/sentry.py should be %.2f", least)
    return model
