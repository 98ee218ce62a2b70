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
_OWN_VOICES, _OWN_TOLERANCE = 12, 0.2
"""So few recordings serve only the voices in them, and room for strangers would let other words in."""
_FEW, _PLENTY = (24, 30), 400
NEW_VOICE_TOLERANCE = 0.55
"""More, for `_FEW` recordings, and nothing for `_PLENTY`. A chain knows the voices that taught it,
so copies of their takes score better than a new speaker will, and vary less."""


def calibrate(quantiser: FuzzyQuantiser, item: tuple[Chain, Takes]) -> Chain:
    chain, takes = item
    chain = replace(chain, limits=chain.limits._replace(worst=_WORST))
    rows = (Background(quantiser.loop).fill(quantiser.codebooks.memberships(each)) for each in takes.trials)
    chain, scores = with_statistics(chain, quantiser.streams, rows)
    counts = np.log([_OWN_VOICES, *_FEW, _PLENTY])
    tolerances = [_OWN_TOLERANCE, NEW_VOICE_TOLERANCE, NEW_VOICE_TOLERANCE, 0]
    more = float(np.interp(math.log(takes.n_recordings), counts, tolerances))
    centre = float(np.median(scores)) - _TOLERANCE - more
    chain = replace(chain, limits=chain.limits._replace(rhythm=_RHYTHM, centre=centre, slope=SLOPE))
    return _loosened(chain) if takes.n_recordings < _PLENTY else chain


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
