"""Fuzzy vector quantisation (eq. 1), with a codebook for each group of features."""

from dataclasses import dataclass
from functools import cached_property

import numpy as np

from ...dsp import matrix
from ...dsp.arrays import Floats
from ...dsp.jit import kernel
from ...dsp.simd import fast_log
from ..hmm.memberships import Stream, keep_best, row_width
from .features import N_FEATURES, N_STATIC
from .kmeans import kmeans

FUZZINESS = 1.5

_EXPONENT = np.float32(1 / (FUZZINESS - 1))
_TOUCHING = np.float32(1e-6)


@dataclass(frozen=True, eq=False)
class Codebooks:
    scales: Floats
    """`[n_streams, N_FEATURES]`: what each feature counts for in a stream's distance; mostly zero."""
    codes: Floats
    """`[n_streams, n_codes, N_FEATURES]`, already scaled."""
    n_kept: int

    @cached_property
    def streams(self) -> tuple[Stream, ...]:
        return (Stream(self.codes.shape[1], self.n_kept),) * len(self.codes)

    @cached_property
    def _products(self) -> list[tuple[Floats, Floats]]:
        """For each stream, the features that it uses, and the map from those to |code|² - 2 x·code."""
        used = [np.flatnonzero(scales) for scales in self.scales]
        codes = [codes[:, columns] for codes, columns in zip(self.codes, used, strict=True)]
        packed = [matrix.pack(-2 * each.T, np.square(each).sum(axis=1)) for each in codes]
        return list(zip(used, packed, strict=True))

    def memberships(self, features: Floats) -> Floats:
        """A row for each frame, with every background left at zero."""
        n_codes = self.codes.shape[1]
        rows = np.empty((len(features), row_width(self.streams)), np.float32)
        parts = rows.reshape(len(rows), len(self.codes), 1 + 2 * self.n_kept)
        for s, (columns, packed) in enumerate(self._products):
            vectors = np.ascontiguousarray(features[:, columns] * self.scales[s, columns])
            _quantise(vectors, packed, n_codes, matrix.padded(n_codes), parts, s)
        return rows


@kernel
def _quantise(vectors: Floats, packed: Floats, n_codes: int, width: int, parts: Floats, stream: int) -> None:
    scratch = np.empty((12, width), np.float32)
    for first in range(0, len(vectors), len(scratch)):
        some = vectors[first : first + len(scratch)]
        matrix.product(some, packed, scratch)
        for i in range(len(some)):
            norm = np.float32(0)
            for value in some[i]:
                norm += value * value
            logits = scratch[i, :n_codes]
            for k in range(n_codes):
                logits[k] = -_EXPONENT * fast_log(max(logits[k] + norm, _TOUCHING))
            keep_best(logits, parts[first + i, stream])
            parts[first + i, stream, 0] = 0


N_KEPT = 6
POWER = 1.0
ENERGY = 1.0


def train_codebooks(features: Floats, n_codes: int) -> Codebooks:
    """One codebook each for the static features, their deltas, and the deltas of those."""
    spread = features.std(axis=0).reshape(-1, N_STATIC) + np.float32(1e-6)
    spread[:, :-1] = spread[:, :-1] ** POWER * spread[:, :-1].mean(axis=1, keepdims=True) ** (1 - POWER)
    spread[:, -1] /= ENERGY
    members = np.arange(N_FEATURES) // N_STATIC == np.arange(len(spread))[:, None]
    scales = (members / spread.ravel()).astype(np.float32)
    codes = np.zeros((len(scales), n_codes, N_FEATURES), np.float32)
    for s, used in enumerate(members):
        codes[s][:, used] = kmeans(features[:, used] * scales[s, used], n_codes)
    return Codebooks(scales, codes, min(N_KEPT, n_codes))
