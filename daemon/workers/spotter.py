"""`Spotter`'s results from real worker processes, for `voxdial spot --workers`."""

import time
from contextlib import ExitStack
from typing import Self

import numpy as np

from ...dsp import RATE
from ...dsp.arrays import Samples
from ...spotting.stages import Detection, Model, Vocabulary
from ..sockets.endpoints import Sockets
from .crew import Crew
from .decoder import Decoder
from .pool import Pool
from .processes import Processes

_MAX_PIECE = 4 * RATE
_CHECK_EVERY = 0.1


class WorkerSpotter:
    """A context manager with the methods of `Spotter`. One can serve many streams in turn."""

    def __init__(self, model: Model, vocabulary: Vocabulary, *, workers: int) -> None:
        plan = model.plan(vocabulary)
        self.words = plan.words
        with ExitStack() as cleanup:
            processes = cleanup.enter_context(Processes(workers))
            self.crew = Crew(cleanup.enter_context(Sockets()), processes)
            self._decoder = Decoder(Pool(self.crew, model.hop / RATE), model, plan)
            while not self.crew.assembled(_CHECK_EVERY):
                pass
            self._decoder.listen()
            self._cleanup = cleanup.pop_all()

    def reset(self) -> None:
        self._decoder.reset()
        self._decoder.listen()

    def process(self, samples: Samples) -> list[Detection]:
        detections = []
        for first in range(0, len(samples), _MAX_PIECE):
            piece = np.ascontiguousarray(samples[first : first + _MAX_PIECE], dtype=np.float32)
            self._decoder.feed(piece, time.monotonic())
            self._settle()
            detections += self._decoder.collect().detections
        return detections

    def flush(self) -> list[Detection]:
        self._decoder.feed_end(time.monotonic())
        self._settle()
        detections = self._decoder.collect_end().detections
        self.reset()
        return detections

    def _settle(self) -> None:
        pool = self._decoder.pool
        while not pool.wait(time.monotonic() + _CHECK_EVERY):
            pool.check()

    def close(self) -> None:
        self._cleanup.close()

    def __enter__(self) -> Self:
        return self

    def __exit__(self, *_: object) -> None:
        self.close()
