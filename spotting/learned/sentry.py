"""The small model's network listens for a few long phrases, so that the usual one can rest through talk.

It is a second gate. It searches each frame as it comes, with a threshold so low that it misses next to
nothing, and keeps the last seconds. On a match it lets those through, and the first pass decides as usual.
"""

from collections.abc import Sequence
from dataclasses import replace
from functools import cache
from typing import Any, NamedTuple

import numpy as np
from msgspec import structs
from numpy.typing import NDArray

from ...dsp.arrays import Floats, Samples
from ...dsp.framing import WINDOW
from ...dsp.gate import Gate, let_through, new_gate
from ...dsp.jit import allocation_free_kernel, wide
from ...dsp.pinned import pinned
from ..bundle import Bundle
from ..entries import parse_entry
from ..loading import BUNDLED, load_model
from ..search.chains import MAX_FRAMES, Packed
from ..search.model import HmmModel
from ..search.trellis import Trellis
from ..search.viterbi import KeywordSearch, search_rows
from ..stages import CANDIDATE, Candidates, Model, Pruning
from .quantiser import Admitted, LearnedQuantiser, NetworkFrontEnd
from .steps import STEP, Workspace, new_workspace
from .stream import StreamState, encode_frames, new_state
from .typed import pronunciations

LEAST_MATCH = -3.7
"""The mean score of the states of a phrase that just matches. The recipe logs it for a new small model."""
LEAST_PHONES = 7
"""A shorter phrase matches so often that little would be saved."""

_PRUNING = Pruning(r1=None, r2=None)
"""The duration tests would lose phrases, and save next to nothing."""
_REPLAY = MAX_FRAMES
"""Frames that are let through from before a match. No run of the gate is longer, so none is split in two."""
_HOLD = 64
"""Frames that are let through after it, by which the first pass has decided."""
_KEPT = 2 * MAX_FRAMES
_NEVER = 1 << 62
_STATUS = np.dtype([(name, "<i8") for name in ("run_start", "given", "since", "until", "next_row")])
"""Frames from `since` to `until` are wanted, and those before `given` have been let through or dropped."""


class _Post(NamedTuple):
    workspace: Workspace
    state: StreamState
    trellis: Trellis
    found: Candidates
    frames: Floats
    """A ring of the last frames that the gate let through."""
    status: NDArray[Any]


def with_threshold(model: Model, least_match: float) -> LearnedQuantiser:
    assert isinstance(model, HmmModel) and isinstance(model.quantiser, LearnedQuantiser)
    settings, arrays = model.quantiser.settings, model.quantiser.stored()[1]
    assert settings.typed.threshold
    threshold = replace(settings.typed.threshold, least_match=(least_match, 0.0))
    settings = replace(settings, typed=structs.replace(settings.typed, threshold=threshold))
    return LearnedQuantiser(settings, Bundle("hmm", {}, arrays))


@cache
def _bundled() -> LearnedQuantiser:
    return with_threshold(load_model(BUNDLED / "small.vxm"), LEAST_MATCH)


def is_long(entry: str) -> bool:
    return all(sum(map(len, way)) >= LEAST_PHONES for way in pronunciations(*parse_entry(entry)))


def search_for(quantiser: LearnedQuantiser, entries: Sequence[str]) -> KeywordSearch:
    chains = [each for entry in entries for each in quantiser.keyword_chains(*parse_entry(entry))]
    packed = Packed.of(chains := [each for each in chains if each.limits.alone], quantiser.streams)
    return KeywordSearch(packed, np.zeros(len(chains), np.int32), quantiser.streams, _PRUNING)


class Sentry:
    """Stands in for one stream's network, from `guard` until `stand_down`. `entries` spell the `word`."""

    def __init__(self, word: str, entries: Sequence[str]) -> None:
        self.word, quantiser = word, _bundled()
        network, trellis = quantiser.network, search_for(quantiser, entries).trellis
        found, frames = np.zeros(2 * len(trellis.chains), CANDIDATE), np.zeros((_KEPT, WINDOW), np.float32)
        status, workspace = np.zeros(1, _STATUS), new_workspace(network, has_words=False)
        self._post = pinned(_Post(workspace, new_state(network), trellis, found, frames, status))
        self._status = status[0]
        self.is_relieved, self.reach = True, _REPLAY + _HOLD
        # The kernels load or compile now, and not at a frame with a deadline.
        encode_frames(self._post.workspace, self._post.state, 0, frames, 0, False)
        _watch(self._post, new_gate(quantiser.hop, STEP), np.zeros(0, np.float32), 0)

    def guard(self, front_end: NetworkFrontEnd) -> None:
        """A phrase may be under way, so the first seconds are let through."""
        if front_end.sentry is not self:
            given, passed, now = front_end.frame_counts
            self._post.status[0] = passed, given, given, now + _REPLAY, passed
        elif self.is_relieved:
            self._status["until"] = front_end.frame_counts[2] + _REPLAY
        front_end.sentry, self.is_relieved = self, False

    def stand_down(self, front_end: NetworkFrontEnd) -> None:
        """The frames that are kept go through with the next samples, since other words may be in them."""
        if not self.is_relieved:
            self._status["since"], self._status["until"] = front_end.frame_counts[2] - _REPLAY, _NEVER
        self.is_relieved = True

    def admit(self, gate: Gate, samples: Samples, at: int) -> Admitted:
        at, n_dropped, first, timely, end, n_searched, n_held = _watch(self._post, gate, samples, at)
        if first == end:
            return at, 0, n_held, None, n_searched
        return at, n_dropped, timely - first, self._post.frames[np.arange(first, end) % _KEPT], 0


@allocation_free_kernel
def _watch(post: _Post, gate: Gate, samples: Samples, at: int) -> tuple[int, int, int, int, int, int, int]:
    """Returns the next sample's place; the frames dropped; the first frame to let through, the first that
    is not late, and the end; and the frames searched, with those that the gate had held back."""
    at, n_dropped, n_held, n_frames = let_through(gate, samples, at)
    status, end = post.status[0], wide(gate.status[0].next)
    if n_dropped:
        status.run_start, status.next_row = end - n_frames, status.next_row + n_dropped
    for t in range(n_frames):
        for i in range(WINDOW):
            post.frames[(end - n_frames + t) % _KEPT, i] = gate.run[t, i]
    n_rows, done = encode_frames(post.workspace, post.state, n_dropped, gate.run, n_frames, False), 0
    while done < n_rows:
        rows = post.state.carried.rows[done:n_rows]
        n_done, n_found, _ = search_rows(post.trellis, wide(status.next_row), rows, post.found)
        done, status.next_row = done + n_done, status.next_row + n_done
        for k in range(n_found):
            frame = wide(post.found[k].frame)
            if frame - _REPLAY > status.until:
                status.since = frame - _REPLAY
            status.until = frame + _HOLD if frame + _HOLD > status.until else status.until

    first = status.since if status.since > status.run_start else status.run_start
    first = first + (first - status.given) % STEP if first > status.given else status.given
    last, timely = status.until if status.until < end else end, end - n_frames + n_held
    if last <= first:
        return at, 0, 0, 0, 0, n_frames, n_held
    n_dropped, status.given = first - status.given, last
    return at, n_dropped, first, first if timely < first else timely if timely < last else last, last, 0, 0
