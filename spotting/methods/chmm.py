"""Continuous HMMs: each state of a word is a mixture of Gaussians (Chung, Park and Kim, section 2)."""

from functools import partial

import numpy as np

from ..bundle import Bundle
from .gaussians import Mixtures, fit_mixture
from .interface import Arrays, Doubles, Mapper, Take, stacked
from .options import Options
from .trellis import Chains, even_occupancy, log_likelihood, reestimate

_STATES = 12
_PASSES = 3
"""For each size of mixture."""
_PRIOR_FRAMES = 5.0
_BACKGROUND_FRAMES = 20_000


def _fit_word(n_states: int, n_gaussians: int, takes: list[Take]) -> Arrays:
    each = [take.at_least(n_states).frames for take in takes]
    lengths, frames = [len(take) for take in each], np.concatenate(each)
    chains, occupancy = Chains.even(float(np.mean(lengths)), n_states), even_occupancy(lengths, n_states)
    mixtures = Mixtures.unit(n_states, frames.shape[1]).reestimated(frames, occupancy[..., 0])
    while True:
        for _ in range(_PASSES):
            # A few takes understate how much a word varies, so variances are drawn toward that of all speech.
            wide = mixtures._replace(variances=np.ones_like(mixtures.variances))
            mixtures = mixtures.reestimated(frames, occupancy[..., 0], wide, _PRIOR_FRAMES)
            outputs = mixtures.log_densities(frames).astype(float)[..., None]
            occupancy, chains = reestimate(np.split(outputs, np.cumsum(lengths)[:-1]), chains)
        if mixtures.weights.shape[1] == n_gaussians:
            return mixtures.arrays() | chains.arrays()
        mixtures = mixtures.split(n_gaussians)


def fit(takes: list[list[Take]], options: Options, mapper: Mapper) -> Arrays:
    n_gaussians = options.mixtures or int(np.clip(np.median([len(word) for word in takes]) // 12, 1, 8))
    frames = np.concatenate([take.frames for word in takes for take in word])
    background = fit_mixture(frames[:: 1 + len(frames) // _BACKGROUND_FRAMES], 16)
    words = mapper(partial(_fit_word, options.states or _STATES, n_gaussians), takes)
    return background.arrays("background.") | stacked(words)


class Scorer:
    """The forward log likelihood per frame, over that of one mixture for all speech."""

    def __init__(self, bundle: Bundle, n_words: int, width: int) -> None:
        self._chains = Chains.of_words(bundle, n_words)
        self._n_states = len(self._chains[0].stay)
        self._background = Mixtures.load(bundle, "background.", 1, None, width=width)
        self._words = list(
            map(Mixtures, *Mixtures.load(bundle, "word.", n_words, self._n_states, None, width=width))
        )

    def __call__(self, take: Take) -> Doubles:
        frames = take.at_least(self._n_states).frames
        scores = [
            log_likelihood(mixtures.log_densities(frames).astype(float)[..., None], chains)
            for mixtures, chains in zip(self._words, self._chains, strict=True)
        ]
        return np.array(scores) / len(frames) - float(self._background.log_densities(frames).mean())
