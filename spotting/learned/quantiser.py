"""The network as a quantiser: its two softmax outputs are the fuzzy memberships."""

from dataclasses import dataclass, replace
from typing import Any

import msgspec
import numpy as np
from numpy.typing import NDArray

from ...dsp.arrays import Floats, Samples, for_kernel
from ...dsp.framing import HOP
from ...dsp.gate import MAX_RUN, Gate, let_through
from ...dsp.jit import lean_kernel
from ..bundle import Bundle
from ..search.chains import Chain
from ..search.front_end import GatedFrontEnd
from ..search.memberships import row_width
from ..search.second_look import SecondLook
from . import voice
from .network import Network, Shape
from .own import Follower, OwnStreams
from .phone_table import PhoneTable
from .stream import STEP, State, hear, new_state
from .typed import Speller, TypedSettings


@dataclass(frozen=True)
class Settings:
    shape: Shape
    typed: TypedSettings
    voice: bool = False
    """Whether the streams of own words follow. Other models do not pay for them."""


class _Encoder:
    def __init__(self, network: Network, follower: voice.Voice | Follower | None) -> None:
        self.state, self.follower = new_state(network), follower
        self.width = row_width((network.shape.phones, network.shape.words))

    def process(self, frames: Floats) -> Floats:
        rows = np.empty((len(frames) + 1, self.width), np.float32)
        rows = rows[: hear(self.state, 0, for_kernel(frames), len(frames), rows)]
        return self.follower.process(frames, rows) if self.follower else rows


class _FrontEnd(GatedFrontEnd):
    """From samples to the network's rows in one compiled call."""

    _encoder: _Encoder

    def __init__(self, quantiser: "LearnedQuantiser") -> None:
        # The first release's network keeps its own pairing of frames, and so its detections.
        super().__init__(quantiser, STEP, in_step=quantiser.settings.shape.follows_peak)
        self._rows = np.zeros((MAX_RUN + 1, self._encoder.width), np.float32)

    def _encode_run(self, samples: Samples, at: int) -> tuple[int, int, int, int, Floats]:
        encoder = self._encoder
        at, n_dropped, n_held, n_frames, n_rows = _step(self._gate, encoder.state, samples, at, self._rows)
        rows = self._rows[:n_rows].copy()
        if encoder.follower and n_frames:
            rows = encoder.follower.process(self._gate.run[:n_frames], rows)
        return at, n_dropped, n_held, n_frames, rows


@lean_kernel
def _step(
    gate: Gate, state: State, samples: Samples, at: int, rows: Floats
) -> tuple[int, int, int, int, int]:
    at, n_dropped, n_held, n_frames = let_through(gate, samples, at)
    return at, n_dropped, n_held, n_frames, hear(state, n_dropped, gate.run, n_frames, rows)


class LearnedQuantiser:
    """Stream 0 holds the phone units and stream 1 the word units."""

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
        self.speller = Speller(settings.typed, self.streams, self.table)
        self.second_look = SecondLook.read(bundle)
        self.format_version = 2 if settings.shape.follows_peak or self.own.codebooks else 1

    def encoder(self) -> _Encoder:
        return _Encoder(self.network, self.own.follower(self.streams[:2]) if self.settings.voice else None)

    def front_end(self) -> GatedFrontEnd:
        return _FrontEnd(self)

    def with_own(self, own: OwnStreams) -> "LearnedQuantiser":
        """The same network, followed by the pitch and by these streams."""
        arrays = {name: values for name, values in self.stored()[1].items() if name not in self.own.arrays}
        return LearnedQuantiser(replace(self.settings, voice=True), Bundle("hmm", {}, arrays | own.arrays))

    def spell(self, word: str, phones: str | None) -> list[Chain]:
        return self.speller.spell(word, phones)

    def stored(self) -> tuple[dict[str, Any], dict[str, NDArray[Any]]]:
        look = self.second_look.arrays() if self.second_look else {}
        return msgspec.to_builtins(
            self.settings
        ), self.network.arrays | self.table.arrays | look | self.own.arrays


def quantiser_from_bundle(bundle: Bundle) -> LearnedQuantiser:
    return LearnedQuantiser(bundle.settings(Settings, "quantiser"), bundle)
