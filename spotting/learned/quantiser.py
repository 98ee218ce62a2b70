"""The network as a quantiser: the posteriors of its two softmax outputs serve as the memberships."""

from dataclasses import dataclass, replace
from typing import Any, Protocol

import msgspec
import numpy as np
from numpy.typing import NDArray

from ...dsp.arrays import Floats, Samples, for_kernel
from ...dsp.framing import HOP
from ...dsp.gate import MAX_RUN, Gate, let_through
from ...dsp.jit import allocation_free_kernel
from ..bundle import Bundle
from ..search.chains import Chain
from ..search.front_end import GatedFrontEnd
from ..search.verifier import Verifier
from . import voice
from .network import Network, Shape
from .own import Follower, OwnStreams
from .phone_table import PhoneTable
from .steps import STEP, Workspace, new_workspace
from .stream import StreamState, encode_frames, new_state
from .typed import KeywordHmmBuilder, TypedSettings

_Stepped = tuple[int, int, int, int, int]
"""What `let_through` returns, and the count of rows."""


@dataclass(frozen=True)
class Settings:
    shape: Shape
    typed: TypedSettings
    voice: bool = False
    """Whether the streams of own words follow. Other models do not pay for them."""


class _Encoder:
    def __init__(self, network: Network, follower: voice.Voice | Follower | None) -> None:
        self.workspace, self.state, self.follower = new_workspace(network), new_state(network), follower

    def process(self, frames: Floats, n_rested: int = 0) -> Floats:
        parts = [self.state.carried.rows[:0]]
        for at in range(0, len(frames), MAX_RUN):
            run = for_kernel(frames[at : at + MAX_RUN])
            n_rows = encode_frames(self.workspace, self.state, 0 if at else n_rested, run, len(run), False)
            parts.append(self.state.carried.rows[:n_rows].copy())
        rows = np.concatenate(parts)
        return self.follower.process(frames, rows) if self.follower else rows


Admitted = tuple[int, int, int, Floats | None, int]
"""As from `let_through`, but with the frames themselves, if any; and then the count of those kept back."""


class Guard(Protocol):
    """A second gate, as in `sentry.py`."""

    is_relieved: bool
    """Whether it is done once it has let its next frames through."""
    reach: int
    """No frame that it lets through is older than this."""

    def admit(self, gate: Gate, samples: Samples, at: int) -> Admitted: ...


class NetworkFrontEnd(GatedFrontEnd):
    """A front end that goes from samples to the network's posteriors in one compiled call."""

    _encoder: _Encoder

    def __init__(self, quantiser: "LearnedQuantiser") -> None:
        # The first release's network keeps its own pairing of frames, and so its detections.
        super().__init__(quantiser, STEP, in_step=quantiser.settings.shape.follows_peak)
        self.workspace = self._encoder.workspace
        self.sentry: Guard | None = None
        self._begun: _Stepped | None = None
        self._screened: Admitted | None = None

    @property
    def frame_counts(self) -> tuple[int, int, int]:
        """How far the network has got, how far the gate has let frames through, and all that have come."""
        status = self._gate.status[0]
        return self._next_frame, int(status["next"]), int(status["n_frames"])

    @property
    def passed(self) -> int:
        return max(self._next_row, super().passed - self.sentry.reach) if self.sentry else super().passed

    def begin(self, samples: Samples, workspace: Workspace, *, may_wait: bool) -> None:
        """Queue, in a shared workspace, the samples that `process` must be given next."""
        self._begun = _step(workspace, self._gate, self._encoder.state, for_kernel(samples), 0, may_wait)

    def screen(self, samples: Samples) -> tuple[int, int, bool]:
        """Have the sentry search samples at once. `process` must be given them later, before any others.

        Returns the frames that it kept back, how many of those had waited in the gate, and whether it let
        any through. Until it does, more pieces may be screened, and then be processed as one.
        """
        assert self.sentry
        before, samples = self._screened[0] if self._screened else 0, for_kernel(samples)
        at = n_kept = n_waited = 0
        while at < len(samples):
            at, n_dropped, n_held, frames, n_frames = self.sentry.admit(self._gate, samples, at)
            self._screened = before + at, n_dropped, n_held, frames, 0
            if frames is not None:
                return n_kept, n_waited, True
            n_kept, n_waited = n_kept + n_frames, n_waited + n_held
        return n_kept, n_waited, False

    def _encode_run(self, samples: Samples, at: int) -> tuple[int, int, int, int, Floats]:
        if sentry := self.sentry:
            screened, self._screened = self._screened, None
            at, n_dropped, n_held, frames, _ = screened or sentry.admit(self._gate, samples, at)
            if frames is None:
                return at, 0, 0, 0, samples[:0]
            self.sentry = None if sentry.is_relieved else sentry
            return at, n_dropped, n_held, len(frames), self._encoder.process(frames, n_dropped)
        encoder, begun, self._begun = self._encoder, self._begun, None
        stepped = begun or _step(self.workspace, self._gate, encoder.state, samples, at, False)
        at, n_dropped, n_held, n_frames, n_rows = stepped
        rows = encoder.state.carried.rows[:n_rows].copy()
        if encoder.follower and n_frames:
            rows = encoder.follower.process(self._gate.run[:n_frames], rows)
        return at, n_dropped, n_held, n_frames, rows


@allocation_free_kernel
def _step(
    workspace: Workspace, gate: Gate, state: StreamState, samples: Samples, at: int, may_wait: bool
) -> _Stepped:
    at, n_dropped, n_held, n_frames = let_through(gate, samples, at)
    return (
        at,
        n_dropped,
        n_held,
        n_frames,
        encode_frames(workspace, state, n_dropped, gate.run, n_frames, may_wait),
    )


class LearnedQuantiser:
    """The network as a quantiser. Stream 0 holds the tied triphone states, and stream 1 the word units."""

    kind = "network"
    hop = HOP

    def __init__(self, settings: Settings, bundle: Bundle) -> None:
        self.settings = settings
        self.own = OwnStreams.read(bundle, settings.shape.phones.n_units)
        self.streams = (
            settings.shape.phones,
            settings.shape.words,
            *((*voice.STREAMS, *self.own.streams) if settings.voice else ()),
        )
        self.network = Network(settings.shape, bundle)
        self.table = PhoneTable(bundle, self.streams[0].n_units)
        self.hmm_builder = KeywordHmmBuilder(settings.typed, self.streams, self.table)
        self.verifier = Verifier.read(bundle)
        self.format_version = 2 if settings.shape.follows_peak or self.own.codebooks else 1

    def encoder(self) -> _Encoder:
        return _Encoder(self.network, self.own.follower(self.streams[:2]) if self.settings.voice else None)

    def front_end(self) -> GatedFrontEnd:
        return NetworkFrontEnd(self)

    def with_own(self, own: OwnStreams) -> "LearnedQuantiser":
        """Return the same network, followed by the pitch and by these streams."""
        arrays = {name: values for name, values in self.stored()[1].items() if name not in self.own.arrays}
        return LearnedQuantiser(replace(self.settings, voice=True), Bundle("hmm", {}, arrays | own.arrays))

    def keyword_chains(self, word: str, phones: str | None) -> list[Chain]:
        return self.hmm_builder.keyword_chains(word, phones)

    def stored(self) -> tuple[dict[str, Any], dict[str, NDArray[Any]]]:
        verifier = self.verifier.arrays() if self.verifier else {}
        return msgspec.to_builtins(
            self.settings
        ), self.network.arrays | self.table.arrays | verifier | self.own.arrays


def quantiser_from_bundle(bundle: Bundle) -> LearnedQuantiser:
    return LearnedQuantiser(bundle.settings(Settings, "quantiser"), bundle)
