"""The whole decoding path in one process."""

import numpy as np
from numpy.typing import ArrayLike

from ..dsp import RATE, VoxdialError
from .decoder import Decoder, LocalSearch, Searches
from .loading import load_model
from .stages import Detection, Model, Plan, Vocabulary

_MAX_PIECE = 4 * RATE
"""Longer input is cut up, so that working memory does not grow with it."""


class Spotter:
    """Finds keywords in a stream of 8 kHz mono samples between -1 and 1.

    `model` comes from `load_model` or `enroll`, and is the bundled default if left out. `vocabulary` says
    what to listen for; without it, that is all of the model's own words.

    >>> spotter = Spotter(vocabulary=Vocabulary(words=["yes", "lights on"]))
    >>> spotter.process(np.zeros(8000)) + spotter.flush()
    []
    """

    def __init__(self, model: Model | None = None, vocabulary: Vocabulary | None = None) -> None:
        model = model or load_model()
        self._decoder = Decoder(model, self._searches(model, model.plan(vocabulary or Vocabulary())))

    def _searches(self, model: Model, plan: Plan) -> Searches:
        return LocalSearch(plan)

    @property
    def words(self) -> tuple[str, ...]:
        """The words that can be reported."""
        return self._decoder.plan.words

    def reset(self) -> None:
        """Start a new stream at time zero."""
        self._decoder.reset()

    def process(self, samples: ArrayLike) -> list[Detection]:
        """Take any number of samples, and return the words that they complete."""
        audio = np.asarray(samples)
        if audio.ndim != 1 or audio.dtype.kind != "f":
            raise VoxdialError(
                f"samples must be one channel of floats between -1 and 1, not {audio.dtype} {audio.shape}"
            )
        detections = []
        for first in range(0, len(audio), _MAX_PIECE):
            piece = np.ascontiguousarray(audio[first : first + _MAX_PIECE], dtype=np.float32)
            detections += self._decoder.process(piece).detections
        return detections

    def flush(self) -> list[Detection]:
        """End the stream, return its last words, and reset."""
        return self._decoder.flush().detections
