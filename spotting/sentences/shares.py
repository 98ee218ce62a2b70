"""A worker's share of a plan with sentences: some word graphs, and perhaps a share of the keywords."""

from dataclasses import dataclass
from typing import Annotated, Any

import numpy as np
from msgspec import Meta

from ...dsp import VoxdialError
from ...dsp.arrays import Mask
from ..bundle import Bundle
from ..search.memberships import checked_rows, row_width
from ..search.shares import Frames, ShareSearch, Streams
from ..stages import Block, Candidates, joined
from .layout import read_layout
from .paths import Costs
from .search import MARKERS, GraphSearch
from .settings import SentenceSettings

KIND = "sentences"
_Count = Annotated[int, Meta(ge=0, le=1 << 24)]


@dataclass(frozen=True)
class GraphPlace:
    """In a plan, a graph has its words, then the `MARKERS`, then a flag for each of its rules."""

    first_word: _Count
    patience: Frames


@dataclass(frozen=True)
class ShareSettings:
    streams: Streams
    costs: SentenceSettings
    n_words: _Count
    graphs: Annotated[list[GraphPlace], Meta(max_length=16)]
    keywords: dict[str, Any] | None
    """The settings of the keywords' share. They come first among the plan's words."""
    n_keywords: _Count


class SentenceShare:
    def __init__(self, share: Bundle) -> None:
        self._settings = settings = share.settings(ShareSettings)
        self._keywords = settings.keywords and ShareSearch(Bundle("hmm", settings.keywords, share.arrays))
        self._width = row_width(settings.streams)
        costs = Costs(*(float(getattr(settings.costs, name)) for name in Costs._fields))
        self._graphs: list[tuple[GraphSearch, slice]] = []
        for number, place in enumerate(settings.graphs):
            graph, table = read_layout(share, f"graph{number}", settings.streams)
            first_rule = place.first_word + len(graph.meanings) + len(MARKERS)
            if first_rule + len(graph.starts) > settings.n_words:
                raise VoxdialError("a share names a word that is not in its plan")
            search = GraphSearch(graph, table, settings.streams, costs, place.first_word, place.patience)
            self._graphs.append((search, slice(first_rule, first_rule + len(graph.starts))))
        self.restart()

    def restart(self, active: Mask | None = None) -> None:
        n_words = self._settings.n_words
        active = np.ones(n_words, bool) if active is None else np.asarray(active, bool)
        if active.shape != (n_words,):
            raise VoxdialError(f"{active.size} words were flagged, but the plan has {n_words}")
        searches: list[ShareSearch | GraphSearch] = []
        if self._keywords:
            self._keywords.restart(active[: self._settings.n_keywords])
            searches.append(self._keywords)
        for search, rules in self._graphs:
            search.restart(active[rules])
            searches.append(search)
        self._searches = [search for search in searches if not search.idle]

    @property
    def idle(self) -> bool:
        return not self._searches

    @property
    def asleep(self) -> bool:
        return all(search.asleep for search in self._searches)

    def process(self, block: Block) -> Candidates:
        block = Block(int(block.first), checked_rows(block.rows, self._width))
        if not 0 <= block.first < 1 << 60:
            raise VoxdialError(f"frame number {block.first} is out of range")
        return joined([search.process(block) for search in self._searches])


def search_from_bundle(share: Bundle) -> SentenceShare:
    return SentenceShare(share)
