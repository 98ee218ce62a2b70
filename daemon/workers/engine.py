"""What a worker does with its orders, apart from any socket."""

import time

import numpy as np

from ...dsp import VoxdialError
from ...spotting.bundle import Bundle
from ...spotting.loading import open_search
from ...spotting.stages import Block, Search
from .wire import Frames, Load, Order, Restart, Result


class Engine:
    """Searches one share."""

    def __init__(self) -> None:
        self._search: Search | None = None
        self._width = 1
        self._n_words = 0

    def obey(self, order: Order) -> Result:
        if isinstance(order, Frames):
            if self._search is None:
                return Result(order.serial, busy_us=[0], asleep=True)
            began = time.perf_counter_ns()
            found = self._search.process(order.block(self._width))
            busy_us = (time.perf_counter_ns() - began) // 1000
            return Result(order.serial, found.tobytes(), [busy_us], asleep=self._search.asleep)
        if isinstance(order, Load):
            self._load(order)
        elif isinstance(order, Restart) and self._search is not None:
            if len(order.active) != self._n_words:
                raise VoxdialError(f"{len(order.active)} flags came for {self._n_words} words")
            self._search.restart(np.frombuffer(order.active, np.uint8) != 0)
            return Result(order.serial, idle=self._search.idle)
        return Result(order.serial)

    def _load(self, order: Load) -> None:
        self._search = None  # Freed first, so that two large shares are never held at once.
        self._width, self._n_words = order.width, order.n_words
        if order.shares[0]:
            search = open_search(Bundle.from_bytes(order.shares[0]))
            # Kernels load or compile at their first call, which must not be a frame with a deadline.
            search.process(Block(0, np.full((2, order.width), 1 / order.width, np.float32)))
            search.restart()
            self._search = search
