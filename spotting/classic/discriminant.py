"""Finds the mixtures of features that tell sounds apart, by linear discriminant analysis.

Plain cepstral distance spends most of a codebook on the voice, the line and the noise. Along these axes,
those vary little beside the differences between the parts of the words.
"""

from collections.abc import Sequence

import numpy as np

from ...dsp.arrays import Floats
from ..search.forward_backward import align
from .estimation import even_occupancy

_PARTS = 10
_MAX_TAKES = 400
_SHRINKAGE = 0.02


def _shares(takes: Sequence[Floats], margin: int) -> Floats:
    """`[all frames, _PARTS + 2]`: each frame's share in a pause, the word's parts, and a pause."""
    features = np.concatenate(takes)
    borders = np.cumsum([len(take) for take in takes])[:-1]
    shares = np.zeros((len(features), _PARTS + 2), np.float32)
    for share in np.split(shares, borders):
        share[:margin, 0] = share[-margin:, -1] = 1
        share[margin:-margin, 1:-1] = even_occupancy(len(share) - 2 * margin, _PARTS)
    stay = np.full(_PARTS + 2, 0.75, np.float32)
    for _ in range(2):
        means = shares.T @ features / (shares.sum(axis=0)[:, None] + np.float32(1e-3))
        precision = 1 / (np.square(features - shares @ means).mean(axis=0) + np.float32(1e-6))
        # Halved once more than a Gaussian's, since the features repeat each other.
        scores = 0.5 * (features @ (means * precision).T - 0.5 * np.square(means) @ precision)
        shares = align(scores, stay, borders)
    return shares


def telling_axes(words: Sequence[Sequence[Floats]], margin: int) -> Floats:
    """`[n_features, n_features]`, the best first, from each word's takes with `margin` frames of pause.

    Within one part of a word, the deviation along every axis is one.
    """
    n_features = words[0][0].shape[1]
    within = np.zeros((n_features, n_features))
    all_means, all_counts = [], []
    for takes in words:
        chosen = takes[:: -(-len(takes) // _MAX_TAKES)]
        features, shares = np.concatenate(chosen).astype(float), _shares(chosen, margin)[:, 1:-1]
        counts = shares.sum(axis=0)
        means = shares.T @ features / counts[:, None]
        within += (features.T * shares.sum(axis=1)) @ features - (means.T * counts) @ means
        all_means.append(means)
        all_counts.append(counts)
    counts = np.concatenate(all_counts)
    within /= counts.sum()
    within += np.diag(_SHRINKAGE * np.diag(within) + 1e-6)
    between = np.cov(np.concatenate(all_means).T, aweights=counts, bias=True)
    # With few words, few axes separate their parts. The others then follow the data's own greatest variation.
    between += 1e-3 * within @ np.diag(1 / np.diag(within)) @ within
    whiten = np.linalg.inv(np.linalg.cholesky(within)).T
    return (whiten @ np.linalg.eigh(whiten.T @ between @ whiten)[1][:, ::-1]).astype(np.float32)
