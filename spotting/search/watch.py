"""Lets the master tell that none of a few words can be under way, so that their workers can sleep."""

from collections.abc import Sequence
from dataclasses import replace

import numpy as np

from ..stages import Block, Pruning, Search
from .chains import MAX_FRAMES, Chain, Packed
from .memberships import Stream
from .viterbi import KeywordSearch

MAX_CHAINS = 24
"""Among more, one is nearly always under way."""

_N_STATES = 9
"""The watch searches three phones of each word. Far fewer chance matches get through three than one."""
_MOST_UNSENT = 32
"""Frames. One message holds them, so a worker that has to catch up still keeps its deadline."""
MAX_LOOP_STATES = 1024
"""To search more than these would cost the master as much as to wake a worker."""


class OpeningWatch:
    """It searches the first states of each keyword just as a worker would. Later states never affect earlier
    ones, so until a path gets through them, the worker could have found nothing."""

    def __init__(self, chains: Sequence[Chain], streams: Sequence[Stream], pruning: Pruning) -> None:
        parts = ("states", "transitions", "durations")
        heads = [
            replace(each, **{name: getattr(each, name)[:_N_STATES] for name in parts}) for each in chains
        ]
        self._search = KeywordSearch(
            Packed.of(heads, streams), np.zeros(len(heads), np.int32), streams, pruning
        )
        self._search.trellis.chains["least"] = np.inf
        self._status = self._search.trellis.status[0]
        self.resume = 0

    def follow(self, block: Block) -> None:
        pass

    def start(self, frame: int) -> None:
        self._search.forget()
        self.resume = frame

    def wakes(self, block: Block) -> bool:
        self._search.process(block)
        _, last_end, _, self.resume, *_ = self._status.item()
        # The frames are kept for only so long.
        return last_end >= self.resume or block.first + len(block.rows) > self.resume + MAX_FRAMES


class LoopWatch:
    """Some path of a connected-word loop is always under way, so this has a copy of the whole `loop`.

    The worker still gets every frame, but many at a time until the copy finds something. `keywords` watches
    the worker's other words.
    """

    def __init__(self, loop: Search, keywords: OpeningWatch | None) -> None:
        self._loop, self._keywords = loop, keywords
        self.resume = self._end = 0

    def follow(self, block: Block) -> None:
        if len(unseen := block.rows[max(self._end - block.first, 0) :]):
            self._finds(Block(max(self._end, block.first), unseen))

    def start(self, frame: int) -> None:
        self.resume = frame
        if self._keywords:
            self._keywords.start(frame)

    def wakes(self, block: Block) -> bool:
        if block.first != self._end:  # A search starts afresh after a gap.
            self.resume = block.first
        if self._finds(block) or self._end - self.resume >= _MOST_UNSENT:
            return True
        return self._keywords is not None and self._keywords.wakes(block)

    def _finds(self, block: Block) -> bool:
        self._end = block.first + len(block.rows)
        return len(self._loop.process(block)) > 0
