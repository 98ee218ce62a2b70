"""Dividing jobs among workers of unequal speed (Chung, Park and Kim, section 5.3)."""

from collections.abc import Sequence

import numpy as np

from ...dsp.arrays import Floats

_MAX_BATCHES = 512
"""A large vocabulary is dealt out in batches, so that dealing takes about a millisecond."""


def split(costs: Floats, paces: Sequence[float]) -> list[list[int]]:
    """The jobs of each slot, where `paces` is the time that each slot takes for one unit of cost.

    The costliest job goes first, each to the slot that would then finish soonest.
    """
    shares: list[list[int]] = [[] for _ in paces]
    dealt = [0.0] * len(paces)
    by_cost = np.argsort(-costs, kind="stable")
    for batch in np.array_split(by_cost, max(1, min(len(costs), _MAX_BATCHES))):
        cost = float(costs[batch].sum())
        slot = min(range(len(paces)), key=lambda slot: (dealt[slot] + cost) * paces[slot])
        dealt[slot] += cost
        shares[slot] += batch.tolist()
    return [sorted(share) for share in shares]


def finish_time(costs: Floats, shares: Sequence[Sequence[int]], paces: Sequence[float]) -> float:
    """The time that the slowest slot takes for a frame."""
    return max(float(costs[list(share)].sum()) * pace for share, pace in zip(shares, paces, strict=True))
