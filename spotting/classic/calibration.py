"""Gives a trained chain its pruning statistics and its threshold."""

import math
from dataclasses import replace

import numpy as np

from ..search.chains import Chain
from ..search.statistics import with_statistics
from .background import Background
from .quantiser import FuzzyQuantiser
from .takes import Takes

_WORST = 0.5
_RHYTHM = 1.0
SLOPE = 6.0
_TOLERANCE = 0.57
"""How far below the median of its own takes a word's raw score may fall at the default sensitivity."""
_FEW, _PLENTY = 30, 400
NEW_VOICE_TOLERANCE = 0.55
"""More, for `_FEW` recordings or fewer, and nothing for `_PLENTY`. A chain knows the voices that taught it,
so copies of their takes score better than a new speaker will, and vary less."""


def calibrate(quantiser: FuzzyQuantiser, item: tuple[Chain, Takes]) -> Chain:
    chain, takes = item
    chain = replace(chain, limits=chain.limits._replace(worst=_WORST))
    rows = (Background(quantiser.loop).fill(quantiser.codebooks.memberships(each)) for each in takes.trials)
    chain, scores = with_statistics(chain, quantiser.streams, rows)
    scarcity = float(np.clip(math.log(_PLENTY / takes.n_recordings) / math.log(_PLENTY / _FEW), 0, 1))
    centre = float(np.median(scores)) - _TOLERANCE - NEW_VOICE_TOLERANCE * scarcity
    chain = replace(chain, limits=chain.limits._replace(rhythm=_RHYTHM, centre=centre, slope=SLOPE))
    return _loosened(chain) if scarcity else chain


def _loosened(chain: Chain) -> Chain:
    """A few takes cover few tempos, and eq. 14's parabola is worthless outside them."""
    limits = chain.limits
    length = (limits.shortest + limits.longest) / 2
    frames = np.maximum(chain.durations[:, :3] @ length ** np.arange(3), 1)
    durations = np.zeros_like(chain.durations)
    durations[:, 1] = frames / frames.sum()
    durations[:, 3] = np.maximum(chain.durations[:, 3], 1 + frames / 2)
    limits = limits._replace(
        length_dev=max(limits.length_dev, 0.15 * length),
        least_likelihood=min(limits.least_likelihood, limits.centre),
    )
    return replace(chain, durations=durations, limits=limits)
