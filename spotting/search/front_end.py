"""From samples to numbered rows of memberships, resting in silence."""

from collections.abc import Sequence
from typing import Any, Protocol

import numpy as np
from numpy.typing import NDArray

from ...dsp.arrays import Floats, Samples
from ...dsp.framing import WINDOW, Framer
from ...dsp.gate import Gate
from ..stages import Block
from .chains import Chain
from .memberships import Stream, row_width
from .second_look import SecondLook

_FLUSH_FRAMES = 32


class Encoder(Protocol):
    """A quantiser's running state."""

    def process(self, frames: Floats) -> Floats:
        """Turn `[n, WINDOW]` frames into rows. Rows may lag, but row k of the stream is frame k's."""

    def rest(self, n_frames: int) -> None:
        """Learn that so many frames of steady background were cut out here."""


class Quantiser(Protocol):
    """Gives each frame its memberships: a fuzzy vector quantiser, or a network."""

    @property
    def kind(self) -> str: ...

    @property
    def hop(self) -> int: ...

    @property
    def streams(self) -> tuple[Stream, ...]: ...

    @property
    def second_look(self) -> SecondLook | None: ...

    @property
    def format_version(self) -> int:
        """The earliest that can hold it."""

    def encoder(self) -> Encoder: ...

    def spell(self, word: str, phones: str | None) -> Sequence[Chain]:
        """Chains for a typed word, or none if this quantiser's units cannot spell."""

    def stored(self) -> tuple[dict[str, Any], dict[str, NDArray[Any]]]:
        """Settings and arrays, which the module's `quantiser_from_bundle` finds under `quantiser`."""


class GatedFrontEnd:
    """Steady background is cut out before the encoder, which hears the two ends as if they were joined."""

    def __init__(self, quantiser: Quantiser) -> None:
        self.width = row_width(quantiser.streams)
        self._hop = quantiser.hop
        self._framer = Framer(quantiser.hop)
        self._gate = Gate(WINDOW)
        self._encoder = quantiser.encoder()
        self._next_frame = 0

    @property
    def passed(self) -> int:
        return self._next_frame + self._gate.n_dropped

    def process(self, samples: Samples) -> list[Block]:
        blocks = []
        for n_dropped, frames in self._gate.process(self._framer.process(samples)):
            if n_dropped:
                self._next_frame += n_dropped
                self._encoder.rest(n_dropped)
            rows = self._encoder.process(frames)
            if len(rows):
                blocks.append(Block(self._next_frame, rows))
                self._next_frame += len(rows)
        return blocks

    def flush(self) -> list[Block]:
        return self.process(np.zeros(_FLUSH_FRAMES * self._hop, np.float32))


def encode(quantiser: Quantiser, samples: Samples) -> Floats:
    """A row for every frame of one recording, with no gate, as training needs."""
    padded = np.concatenate([samples, np.zeros(_FLUSH_FRAMES * quantiser.hop, np.float32)])
    frames = Framer(quantiser.hop).process(padded)
    return quantiser.encoder().process(frames)[: max(0, len(frames) - _FLUSH_FRAMES)]
