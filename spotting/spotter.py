"""The whole decoding path in one process."""

import numpy as np
from numpy.typing import ArrayLike

from ..dsp import RATE, VoxdialError
from .loading import load_model, open_search
from .stages import Block, Detection, Model, Vocabulary

_MAX_PIECE = 4 * RATE
"""Longer input is cut up, so that working memory does not grow with it."""


class Spotter:
    """Finds keywords in a stream of 8 kHz mono samples between -1 and 1.

    >>> spotter = Spotter(vocabulary=Vocabulary(words=["yes", "lights on"]))
    >>> spotter.process(np.zeros(8000)) + spotter.flush()
    []
    """

    def __init__(self, model: Model | None = None, vocabulary: Vocabulary | None = None) -> None:
        self._model = model or load_model()
        self._plan = self._model.plan(vocabulary or Vocabulary())
        self._search = open_search(self._plan.share(range(len(self._plan.costs))))
        self.reset()

    @property
    def words(self) -> tuple[str, ...]:
        """The words that can be reported."""
        return self._plan.words

    def reset(self) -> None:
        """Start a new stream at time zero."""
        self._front_end = self._model.front_end()
        self._picker = self._plan.picker()
        self._search.restart()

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
            detections += self._decode(self._front_end.process(piece))
        return detections

    def flush(self) -> list[Detection]:
        """End the stream, return its last words, and reset."""
        detections = self._decode(self._front_end.flush()) + self._picker.flush().detections
        self.reset()
        return detections

    def _decode(self, blocks: list[Block]) -> list[Detection]:
        detections = []
        for block in blocks:
            candidates = self._search.process(block)
            detections += self._picker.process(candidates, block.first + len(block.rows)).detections
        return detections
