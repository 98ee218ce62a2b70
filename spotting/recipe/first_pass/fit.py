"""The first pass's losses, optimisers and schedule."""

import math
from pathlib import Path
from typing import Any

import numpy as np
import torch
from numpy.typing import NDArray
from torch import Tensor
from torch.nn import functional

from ...learned.level import new_level, with_peaks
from ...learned.units import N_WORD_UNITS, OTHER_SPEECH, SILENCE, WORD_UNITS
from ..data.labels import NO_TARGET, NO_WORD
from ..data.scenes import N_FRAMES, Scenes
from ..data.track import PAUSE
from ..descent import Descent
from .model import LOOK_AHEAD, Design, Network
from .muon import Muon
from .teacher import DISTILLED_SCALE

_SCENES_IN_A_PART = 6
"""Few enough that a block's activations stay in the processor's cache."""
_HIDDEN = tuple(f"{layer}.weight" for layer in ("expand", "shrink", "store", "recall", "split"))
_RATE, _FINISH_RATE = 3e-3, 4e-4
_FINISH = 0.1
_WARM_UP = 60


def _word_tables() -> tuple[Tensor, Tensor]:
    """For each word target: the units of the same word, and a weight that grows toward its end."""
    same, weights = torch.eye(N_WORD_UNITS + 1, N_WORD_UNITS), torch.ones(N_WORD_UNITS + 1)
    same[NO_WORD, [SILENCE, OTHER_SPEECH]] = 1
    for units in WORD_UNITS.values():
        same[units.start : units.stop, units.start : units.stop] = 1
        weights[units.start : units.stop] = torch.linspace(0.5, 3, len(units))
    return same, weights


_SAME_WORD, _LATENESS = _word_tables()


def losses(network: Network, scenes: Scenes, distilled: NDArray[np.int8], seed: list[int]) -> Tensor:
    """On a few scenes: cross-entropy of phone units, of word units, and of the word whichever its state,
    then the distance from the teacher.

    The second is mostly doubt about where states change; the third keeps the effort on which word it is.
    Only one frame of each step is scored, since its twin would teach little more at twice the cost.
    """
    random = np.random.default_rng(seed)
    log_mel, *targets = zip(*(scenes.draw(random) for _ in range(_SCENES_IN_A_PART)), strict=True)
    frames = np.stack([with_peaks(each, new_level()) for each in log_mel])
    second = random.random((len(frames), N_FRAMES // 2)) < 0.5
    picked = 2 * np.arange(N_FRAMES // 2) + second
    phones, words, slots = (
        np.take_along_axis(
            np.pad(target, ((0, 0), (LOOK_AHEAD, 0)), constant_values=before), picked, 1
        ).ravel()
        for target, before in zip(targets, (SILENCE, SILENCE, PAUSE), strict=True)
    )
    phone_logits, word_logits, guesses = network(torch.from_numpy(frames), torch.from_numpy(second))

    known = torch.from_numpy(words != NO_TARGET)
    wanted, word_scores = torch.from_numpy(words).long().clamp(min=0), word_logits.log_softmax(-1)
    whole_word = (word_scores.exp() * _SAME_WORD[wanted]).sum(-1).add(1e-7).log()
    exact = torch.where(known & (wanted != NO_WORD), wanted, NO_TARGET)
    taught = distilled[slots // 2]
    has_target = torch.from_numpy((slots != PAUSE) & (phones != SILENCE) & taught.any(axis=1))
    distances = (guesses - torch.from_numpy(taught) / DISTILLED_SCALE).square().mean(-1)
    sums = [
        functional.cross_entropy(phone_logits, torch.from_numpy(phones).long(), reduction="sum"),
        functional.nll_loss(word_scores, exact, reduction="sum"),
        -(whole_word * _LATENESS[wanted] * known).sum(),
        (distances * has_target).sum(),
    ]
    return torch.stack(sums) / len(phones)


class Trainer(Descent):
    """Muon for the hidden matrices, where it learns much faster than Adam, and Adam for the rest.

    After `n_steps` the rate rises again, less far, for a finish that lasts until `last_step`.
    """

    def __init__(self, design: Design, checkpoint: Path, n_steps: int, n_parts: int) -> None:
        torch.manual_seed(0)
        torch.set_num_threads(1)
        super().__init__(checkpoint, n_parts, n_steps + math.ceil(_FINISH * n_steps))
        self.network, self._n_steps = Network(design), n_steps
        self._weights = torch.tensor([1, 0.7, 1.2, 4 * design.teacher_weight]) / n_parts
        named = dict(self.network.named_parameters())
        hidden = [name for name in named if name.endswith(_HIDDEN)]
        matrices = [named.pop(name) for name in hidden]
        self._optimisers = [
            Muon(matrices, weight_decay=0.1),
            torch.optim.AdamW(named.values(), betas=(0.9, 0.98), weight_decay=0.01, fused=True),
        ]
        if checkpoint.exists():
            with self._saved() as saved:
                self.network.load_state_dict(
                    {k: torch.from_numpy(saved[k]) for k in self.network.state_dict()}
                )
        self._resumed = self.step

    def train_until(
        self, last_step: int, scenes: Scenes, distilled: NDArray[np.int8], n_threads: int
    ) -> None:
        def losses_of(part: int) -> Tensor:
            return losses(self.network, scenes, distilled, [self.step, part])

        self._descend(last_step, list(self.network.parameters()), losses_of, self._weights, n_threads)

    def _update(self) -> None:
        finishing = self.step >= self._n_steps
        first, end = (self._n_steps, self.last_step) if finishing else (0, self._n_steps)
        warmth = min(1, (self.step - max(first, self._resumed) + 1) / _WARM_UP)
        left = (end - self.step) / (end - first)
        rate = (_FINISH_RATE if finishing else _RATE) * warmth * min(1, left / 0.7 + 0.005)
        torch.nn.utils.clip_grad_norm_(self.network.parameters(), 2.0)
        for optimiser in self._optimisers:
            optimiser.param_groups[0]["lr"] = rate
            optimiser.step()

    def _arrays(self) -> dict[str, Any]:
        """Momentum is left out, since it is rebuilt within a few steps."""
        return {name: value.numpy() for name, value in self.network.state_dict().items()}
