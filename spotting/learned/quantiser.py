"""The network as a quantiser: its two softmax outputs are the fuzzy memberships."""

from dataclasses import dataclass, replace
from typing import Any

import msgspec
from numpy.typing import NDArray

from ...dsp.arrays import Floats
from ...dsp.framing import HOP
from ..bundle import Bundle
from ..search.chains import Chain
from ..search.second_look import SecondLook
from . import voice
from .network import Network, NetworkStream, Shape, log_mel
from .own import Follower, OwnStreams
from .phone_table import PhoneTable
from .typed import Speller, TypedSettings


@dataclass(frozen=True)
class Settings:
    shape: Shape
    typed: TypedSettings
    voice: bool = False
    """Whether the streams of own words follow. Other models do not pay for them."""


class _Encoder:
    def __init__(self, network: Network, follower: voice.Voice | Follower | None) -> None:
        self._stream = NetworkStream(network)
        self._voice = follower

    def rest(self, n_frames: int) -> None:
        self._stream.rest(n_frames)

    def process(self, frames: Floats) -> Floats:
        rows = self._stream.process(log_mel(frames))
        return self._voice.process(frames, rows) if self._voice else rows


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
