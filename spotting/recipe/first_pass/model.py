"""The network in PyTorch, for training in bfloat16. `learned/steps.py` runs it without."""

from dataclasses import dataclass

import torch
from torch import Tensor, nn
from torch.nn import functional

from ....dsp.mel import N_BANDS
from ...learned.network import TAPS, update_rates
from ...learned.units import N_WORD_UNITS
from ..descent import HAS_BFLOAT16
from .filtering import FilterAndNormalise
from .remembering import Remember
from .teacher import N_DISTILLED

LOOK_AHEAD = 8
"""Frames by which the outputs trail the input."""
N_PHONE_UNITS = 768
HEAD_CHANNELS = 128


@dataclass(frozen=True)
class Design:
    channels: int = 256
    dilations: tuple[int, ...] = (1, 1, 1, 1, 2, 1, 2, 1, 3, 2)
    """One for each block."""
    memories: tuple[int, ...] = (2, 4, 7)
    """The blocks before which a memory stands."""
    cells: int = 128
    teacher_weight: float = 1.0


def input_scaling() -> tuple[Tensor, Tensor]:
    """A matrix and an offset that take the peak from a frame's log energies, and bring all to unit size."""
    matrix, offset = torch.eye(N_BANDS + 1), torch.full((N_BANDS + 1,), 6.0)
    matrix[-1, :-1], offset[-1] = -1, 5
    return matrix / 3.5, offset / 3.5


def _normalised(x: Tensor) -> Tensor:
    return FilterAndNormalise.apply(x, torch.ones(1, x.shape[-1]), 1)


class Linear(nn.Linear):
    """It gives bfloat16, and also multiplies in it if the processor can."""

    def forward(self, x: Tensor) -> Tensor:
        with torch.autocast("cpu", torch.bfloat16, enabled=HAS_BFLOAT16):
            return super().forward(x if HAS_BFLOAT16 else x.float()).bfloat16()


class Block(nn.Module):
    """A causal filter on each channel, then a two-layer perceptron across channels, added to the input."""

    def __init__(self, channels: int, dilation: int) -> None:
        super().__init__()
        self.dilation = dilation
        self.taps = nn.Parameter(torch.randn(TAPS, channels) / TAPS**0.5)
        self.expand = Linear(channels, 2 * channels)
        self.shrink = Linear(2 * channels, channels, bias=False)

    def forward(self, x: Tensor) -> Tensor:
        mixed = FilterAndNormalise.apply(x, self.taps, self.dilation)
        return x + self.shrink(functional.relu(self.expand(mixed), inplace=True))


class Memory(nn.Module):
    """Gated running means, which can hold on for seconds to the voice in front, the room and the line."""

    def __init__(self, channels: int, cells: int) -> None:
        super().__init__()
        self.rates = update_rates(cells)
        self.store = Linear(channels, 3 * cells)
        self.recall = Linear(cells, channels, bias=False)

    def forward(self, x: Tensor) -> Tensor:
        return x + self.recall(Remember.apply(self.store(_normalised(x)), self.rates))


class Head(nn.Module):
    """Logits for the frame of each step that `second` picks."""

    def __init__(self, channels: int, n_units: int) -> None:
        super().__init__()
        self.split = Linear(channels, 2 * HEAD_CHANNELS)
        self.units = Linear(HEAD_CHANNELS, n_units)

    def forward(self, x: Tensor, second: Tensor) -> Tensor:
        halves = self.split(x).view(-1, HEAD_CHANNELS)
        return self.units(halves.index_select(0, 2 * torch.arange(second.numel()) + second.flatten())).float()


class Network(nn.Module):
    """Takes frames two at a time, which halves the work and loses nothing at a 24 ms window."""

    def __init__(self, design: Design) -> None:
        super().__init__()
        self.design, channels = design, design.channels
        self.entry = Linear(2 * (N_BANDS + 1), channels)
        self.layers = nn.Sequential()
        for number, dilation in enumerate(design.dilations):
            if number in design.memories:
                self.layers.append(Memory(channels, design.cells))
            self.layers.append(Block(channels, dilation))
        self.phone_head = Head(channels, N_PHONE_UNITS)
        self.word_head = Head(channels, N_WORD_UNITS)
        self.hints = Linear(channels, N_DISTILLED)  # Checkpoints store the distillation head so.

    def forward(self, frames: Tensor, second: Tensor) -> tuple[Tensor, Tensor, Tensor]:
        """Map `[batch, 2 * steps, bands + 1]` to phone logits, word logits and distillation outputs."""
        matrix, offset = input_scaling()
        steps = (frames @ matrix + offset).reshape(len(frames), -1, 2 * (N_BANDS + 1))
        x = _normalised(self.layers(self.entry(steps)))
        return self.phone_head(x, second), self.word_head(x, second), self.hints(x).flatten(0, 1).float()
