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
from .phone_table import PhoneTable
from .typed import Speller, TypedSettings


@dataclass(frozen=True)
class Settings:
    shape: Shape
    typed: TypedSettings
    voice: bool = False
    """Whether the pitch streams follow. Enrolment turns them on, so other models do not pay for them."""


class _Encoder:
    def __init__(self, network: Network, with_voice: bool) -> None:
        self._stream = NetworkStream(network)
        self._voice = voice.Voice() if with_voice else None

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
        self.streams = (
            settings.shape.phones,
            settings.shape.words,
            *(voice.STREAMS if settings.voice else ()),
        )
        self.network = Network(settings.shape, bundle)
        self.table = PhoneTable(bundle, self.streams[0].n_units)
        self.speller = Speller(settings.typed, self.streams, self.table)
        self.second_look = SecondLook.read(bundle)
        self.format_version = 2 if settings.shape.follows_peak else 1

    def encoder(self) -> _Encoder:
        return _Encoder(self.network, self.settings.voice)

    def with_voice(self) -> "LearnedQuantiser":
        return LearnedQuantiser(replace(self.settings, voice=True), Bundle("hmm", {}, self.stored()[1]))

    def spell(self, word: str, phones: str | None) -> list[Chain]:
        return self.speller.spell(word, phones)

    def stored(self) -> tuple[dict[str, Any], dict[str, NDArray[Any]]]:
        look = self.second_look.arrays() if self.second_look else {}
        return msgspec.to_builtins(self.settings), self.network.arrays | self.table.arrays | look


def quantiser_from_bundle(bundle: Bundle) -> LearnedQuantiser:
    return LearnedQuantiser(bundle.settings(Settings, "quantiser"), bundle)
