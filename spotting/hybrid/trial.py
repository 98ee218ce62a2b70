"""Tries a first model on takes that it has not learned, to see how well new takes will match."""

from collections import defaultdict
from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from ..enrol.copies import AS_SAID, copy_of
from ..enrol.takes import Take
from ..search.chains import Chain, Packed
from ..search.front_end import Quantiser, encode
from ..search.peaks import LONGER_WAIT
from ..search.viterbi import WordSearch
from ..stages import Block, Pruning
from .chains import SLOPE

TOLERANCE = 0.22
"""How much further than the usual new take a word may fall short. `benchmarks/training.py --choose` shows
the best one for a network."""
WORST_USUAL = 0.17
"""Few voices teach little of new ones, but a threshold that followed them further would let in all speech."""

_MAX_TRIALS = 400
_EARLY = 4
"""Frames. A rival that ends this much before the word would be reported before the word could beat it."""


class Findings(NamedTuple):
    threshold: float
    """A shortfall."""
    holds: dict[int, int]
    """By word, the frames to wait, for those that were taken for the start of another or began like one."""


def try_out(quantiser: Quantiser, chains: Sequence[Chain], held_back: Sequence[Sequence[Take]]) -> Findings:
    """`chains`, one for each word, must have their thresholds at `WORST_USUAL`."""
    streams, random = quantiser.streams, np.random.default_rng(0)
    search = WordSearch(
        Packed.of(chains, streams), np.arange(len(chains), dtype=np.int32), streams, Pruning()
    )
    n_each = max(1, _MAX_TRIALS // len(chains))
    shortfalls, rivals = [], []
    for word, takes in enumerate(held_back):
        for take in takes[:: 1 + (len(takes) - 1) // n_each] if takes else ():
            search.forget()
            found = search.process(Block(0, encode(quantiser, take.samples)))
            found = found[np.argsort(found["logit"], kind="stable")]
            best = {each: (WORST_USUAL - logit / SLOPE, end) for *_, end, each, logit in found.tolist()}
            last = copy_of(take, AS_SAID, (), random).frames(quantiser.hop)[1]
            shortfall, last = best.pop(word, (1.0, last))
            shortfalls.append(shortfall)
            rivals += [(rival, word, score, last - end) for rival, (score, end) in best.items()]
    threshold = min(float(np.median(shortfalls)), WORST_USUAL) + TOLERANCE
    holds: dict[int, int] = defaultdict(int)
    for rival, word, shortfall, lead in rivals:
        if shortfall < threshold and lead >= _EARLY:
            holds[rival], holds[word] = max(holds[rival], min(lead + 2, LONGER_WAIT)), max(holds[word], 1)
    return Findings(threshold, dict(holds))
