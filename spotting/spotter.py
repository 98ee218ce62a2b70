"""The whole decoding path in one process."""

from dataclasses import replace

import numpy as np
from numpy.typing import ArrayLike

from ..dsp import RATE, VoxdialError
from ..dsp.arrays import Samples, check_scale
from ..dsp.resample import LiveResampler, check_rate
from .decoder import Decoder, LocalSearch, Searches
from .loading import load_model
from .stages import Detection, Model, Plan, Vocabulary

_MAX_PIECE = 4 * RATE
"""Longer input is cut up, so that working memory does not grow with it."""


class Spotter:
    """Finds keywords in a stream of mono samples, `rate` of them a second.

    `model` comes from `load_model` or `enroll`, and is the bundled default if left out. `vocabulary` says
    what to listen for; without it, that is all of the model's own words.

    The second pass checks doubtful keywords and all sentences, in the caller's thread, so a call that meets
    one takes a few tenths of a second. `second_pass=False` leaves it out. Digits are reported as the first
    pass hears them; with `final_digits` they wait for their string's end, and the second pass corrects them.

    >>> spotter = Spotter(vocabulary=Vocabulary(words=["yes", "lights on"]))
    >>> spotter.process(np.zeros(8000)) + spotter.flush()
    []
    """

    def __init__(
        self,
        model: Model | None = None,
        vocabulary: Vocabulary | None = None,
        *,
        rate: int = RATE,
        second_pass: bool = True,
        final_digits: bool = False,
    ) -> None:
        check_rate(rate)
        if rate != int(rate):
            raise VoxdialError(f"a sample rate must be a whole number, not {rate}")
        self._rate = int(rate)
        self._resampler = self._new_resampler()
        from .second_pass.rescorer import local_rescorer  # Worker processes import this module too.

        model = model or load_model()
        rescorer = local_rescorer(model, judges_numbers=final_digits) if second_pass else None
        vocabulary = replace(vocabulary or Vocabulary(), is_rescored=rescorer is not None)
        searches = self._searches(model, model.plan(vocabulary))
        self._decoder = Decoder(model, searches, rescorer, final_digits=final_digits)

    def _searches(self, model: Model, plan: Plan) -> Searches:
        return LocalSearch(plan)

    def _new_resampler(self) -> LiveResampler | None:
        return None if self._rate == RATE else LiveResampler(self._rate)

    @property
    def words(self) -> tuple[str, ...]:
        """The words that can be reported."""
        return self._decoder.plan.words

    def reset(self) -> None:
        """Start a new stream at time zero."""
        self._resampler = self._new_resampler()
        self._decoder.reset()

    def process(self, samples: ArrayLike) -> list[Detection]:
        """Take any number of samples, and return the words that they complete.

        They are floats between -1 and 1, or 16-bit integers; in a row, or in one column as sounddevice gives.
        """
        audio = np.asarray(samples)
        is_pcm = audio.dtype.kind == "i" and audio.dtype.itemsize == 2
        if audio.ndim == 0 or audio.shape[1:] not in ((), (1,)) or not (is_pcm or audio.dtype.kind == "f"):
            raise VoxdialError(
                "samples must be one channel of floats between -1 and 1, or of 16-bit integers, "
                f"not {audio.dtype} {audio.shape}"
            )
        if not is_pcm:
            check_scale(audio)
        detections = []
        for first in range(0, len(audio), _MAX_PIECE):
            piece = np.ascontiguousarray(audio[first : first + _MAX_PIECE], dtype=np.float32).ravel()
            detections += self._decode(piece / np.float32(32768) if is_pcm else piece)
        return detections

    def flush(self) -> list[Detection]:
        """End the stream, return its last words, and reset."""
        detections = self._decode(np.zeros(0, np.float32), last=True) if self._resampler else []
        self._resampler = self._new_resampler()
        return detections + self._decoder.flush().detections

    def _decode(self, samples: Samples, *, last: bool = False) -> list[Detection]:
        if self._resampler:  # Its filter would smear one NaN over its whole length.
            samples = self._resampler.resample_chunk(np.nan_to_num(samples, posinf=1, neginf=-1), last)
        return self._decoder.process(samples).detections
