"""The network in PyTorch, for training under bfloat16 autocast. `learned/network.py` runs it without."""

import torch
from torch import Tensor, nn
from torch.nn import functional

from ....dsp.mel import N_BANDS
from ..network import TAPS
from ..units import N_WORD_UNITS
from .filtering import FilterAndNormalise

LOOK_AHEAD = 8
"""Frames by which the outputs trail the input."""
N_PHONE_UNITS = 512
CHANNELS = 192
HEAD_CHANNELS = 128
# Phone units see 0.6 s: enough for a phone, too little to learn the corpus's words by heart.
PHONE_DILATIONS = (1, 1, 1, 1, 1, 1)
# Word units see 1.3 s, so the end of a word is judged with all of it in view.
WORD_DILATIONS = (2, 5)
INPUT_CENTRE, INPUT_SCALE = -11.0, 0.25


class Block(nn.Module):
    """A causal filter on each channel, then a two-layer perceptron across channels, added to the input."""

    def __init__(self, dilation: int) -> None:
        super().__init__()
        self.dilation = dilation
        self.taps = nn.Parameter(torch.randn(TAPS, CHANNELS) / TAPS**0.5)
        self.expand = nn.Linear(CHANNELS, 2 * CHANNELS)
        self.shrink = nn.Linear(2 * CHANNELS, CHANNELS, bias=False)

    def forward(self, x: Tensor) -> Tensor:
        mixed = FilterAndNormalise.apply(x, self.taps, self.dilation)
        return x + self.shrink(functional.relu(self.expand(mixed), inplace=True))


class Head(nn.Module):
    """Logits for either of the two frames in a step."""

    def __init__(self, n_units: int) -> None:
        super().__init__()
        self.split = nn.Linear(CHANNELS, 2 * HEAD_CHANNELS)
        self.units = nn.Linear(HEAD_CHANNELS, n_units)

    def forward(self, x: Tensor, second: Tensor) -> Tensor:
        halves = self.split(FilterAndNormalise.apply(x, torch.ones(1, CHANNELS), 1)).view(-1, HEAD_CHANNELS)
        return self.units(halves.index_select(0, 2 * torch.arange(second.numel()) + second.flatten())).float()


class Network(nn.Module):
    """Takes frames two at a time, which halves the work and loses nothing at a 24 ms window."""

    def __init__(self) -> None:
        super().__init__()
        self.entry = nn.Linear(2 * N_BANDS, CHANNELS)
        self.phone_blocks = nn.Sequential(*map(Block, PHONE_DILATIONS))
        self.word_blocks = nn.Sequential(*map(Block, WORD_DILATIONS))
        self.phone_head = Head(N_PHONE_UNITS)
        self.word_head = Head(N_WORD_UNITS)

    def _trunk(self, log_mel: Tensor) -> Tensor:
        steps = ((log_mel - INPUT_CENTRE) * INPUT_SCALE).reshape(len(log_mel), -1, 2 * N_BANDS)
        return self.phone_blocks(self.entry(steps))

    def forward(self, log_mel: Tensor, second: Tensor) -> tuple[Tensor, Tensor]:
        """From `[batch, 2 * steps, bands]`, both logits for the frame of each step that `second` picks."""
        x = self._trunk(log_mel)
        return self.phone_head(x, second), self.word_head(self.word_blocks(x), second)

    def phone_scores(self, log_mel: Tensor) -> Tensor:
        """Log memberships of the phone units for every frame of one recording."""
        x = self._trunk(log_mel[None]).repeat_interleave(2, dim=1)
        return self.phone_head(x, torch.arange(len(log_mel)) % 2 == 1).log_softmax(-1)


def with_bias(layer: nn.Linear) -> Tensor:
    """A layer as it is stored: a row for each input, then the bias."""
    bias = torch.zeros(layer.out_features) if layer.bias is None else layer.bias
    return torch.vstack([layer.weight.T, bias]).detach()
