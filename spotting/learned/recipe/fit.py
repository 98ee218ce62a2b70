"""The training loop, which resumes from its last checkpoint."""

import logging
import time
from pathlib import Path

import numpy as np
import torch
from torch import Tensor
from torch.nn import functional

from ..units import N_WORD_UNITS, WORD_UNITS
from .labels import NO_TARGET
from .model import LOOK_AHEAD, Network
from .scenes import N_FRAMES, Scenes

_BATCH = 16
_WARM_UP = 150
_CHECKPOINT_EVERY = 250
_log = logging.getLogger(__name__)


def _word_tables() -> tuple[Tensor, Tensor]:
    """Which word units belong to the same word, and a weight for each that grows toward the word's end."""
    same, weights = torch.eye(N_WORD_UNITS), torch.ones(N_WORD_UNITS)
    for units in WORD_UNITS.values():
        same[units.start : units.stop, units.start : units.stop] = 1
        weights[units.start : units.stop] = torch.linspace(0.5, 3, len(units))
    return same, weights


_SAME_WORD, _LATENESS = _word_tables()


def _losses(network: Network, log_mel: Tensor, second: Tensor, phones: Tensor, words: Tensor) -> Tensor:
    """Cross-entropy of phone units, of word units, and of the word whichever its state.

    The second is mostly doubt about where states change; the third keeps the effort on which word it is.
    """
    with torch.autocast("cpu", torch.bfloat16):
        phone_logits, word_logits = network(log_mel, second)
    known = words.flatten() != NO_TARGET
    targets, word_scores = words.flatten()[known], word_logits[known].log_softmax(-1)
    whole_word = (word_scores.exp() * _SAME_WORD[targets]).sum(-1).add(1e-7).log()
    return torch.stack(
        [
            functional.cross_entropy(phone_logits, phones.flatten(), ignore_index=NO_TARGET),
            functional.nll_loss(word_scores, targets),
            -(whole_word * _LATENESS[targets]).mean(),
        ]
    )


def _batch(scenes: Scenes) -> tuple[Tensor, ...]:
    """Only one frame of each step is scored: its twin would teach little more, at twice the cost."""
    log_mel, *targets = (
        np.stack(part) for part in zip(*(scenes.example() for _ in range(_BATCH)), strict=True)
    )
    second = torch.rand(_BATCH, N_FRAMES // 2) < 0.5
    delayed = (
        functional.pad(torch.from_numpy(target).long(), (LOOK_AHEAD, -LOOK_AHEAD), value=NO_TARGET)
        for target in targets
    )
    picked = (torch.where(second, target[:, 1::2], target[:, ::2]) for target in delayed)
    return torch.from_numpy(log_mel), second, *picked


class Trainer:
    """Muon for the hidden matrices, where it learns much faster than Adam, and Adam for the rest."""

    def __init__(self, checkpoint: Path, n_steps: int) -> None:
        torch.manual_seed(0)
        self.network, self.step = Network(), 0
        self._checkpoint, self._n_steps = checkpoint, n_steps
        named = dict(self.network.named_parameters())
        hidden = [name for name in named if name.endswith(("expand.weight", "shrink.weight", "split.weight"))]
        matrices = [named.pop(name) for name in hidden]
        self._optimisers = [
            torch.optim.Muon(matrices, weight_decay=0.1, adjust_lr_fn="match_rms_adamw"),
            torch.optim.AdamW(named.values(), betas=(0.9, 0.98), weight_decay=0.01, fused=True),
        ]
        if checkpoint.exists():
            # Plain arrays, since a PyTorch checkpoint is a pickle. Momentum is rebuilt within a few steps.
            with np.load(checkpoint) as saved:
                self.step = int(saved["step"])
                self.network.load_state_dict(
                    {k: torch.from_numpy(saved[k]) for k in self.network.state_dict()}
                )

    def train_until(self, last_step: int, scenes: Scenes) -> None:
        began, resumed, recent = time.monotonic(), self.step, []
        while self.step < last_step:
            warmth = min(1, (self.step - resumed + 1) / _WARM_UP)
            rate = 3e-3 * warmth * min(1, (1 - self.step / self._n_steps) / 0.7 + 0.005)
            losses = _losses(self.network, *_batch(scenes))
            (losses[0] + losses[1] + 1.5 * losses[2]).backward()
            torch.nn.utils.clip_grad_norm_(self.network.parameters(), 2.0)
            for optimiser in self._optimisers:
                optimiser.param_groups[0]["lr"] = rate
                optimiser.step()
                optimiser.zero_grad()
            recent.append(losses.detach().numpy())
            self.step += 1
            if self.step % _CHECKPOINT_EVERY == 0 or self.step == last_step:
                self._save()
                message = "step %d of %d: losses %.3f, %.3f and %.3f, %.0f s"
                _log.info(
                    message, self.step, self._n_steps, *np.mean(recent, axis=0), time.monotonic() - began
                )
                recent = []

    def _save(self) -> None:
        arrays = {name: value.numpy() for name, value in self.network.state_dict().items()}
        scratch = self._checkpoint.with_suffix(".part.npz")
        np.savez(scratch, step=self.step, **arrays)
        scratch.replace(self._checkpoint)
