"""A codebook from a self-organising map (van Veelen, 7.6)."""

import numpy as np

from ...dsp.arrays import Floats, Ints, for_kernel
from ...dsp.jit import kernel

_STEPS_PER_ENTRY = 300


@kernel
def _organise(codebook: Floats, vectors: Floats, order: Ints, n_columns: int) -> None:
    for step, index in enumerate(order):
        vector = vectors[index]
        winner, least = 0, np.inf
        for entry in range(len(codebook)):
            distance = 0.0
            for k in range(len(vector)):
                distance += (codebook[entry, k] - vector[k]) ** 2
            if distance < least:
                winner, least = entry, distance
        progress = step / len(order)
        rate, radius = 0.5 * 0.04**progress, n_columns / 2 * (0.6 / n_columns) ** progress
        for entry in range(len(codebook)):
            apart = (entry // n_columns - winner // n_columns) ** 2 + (
                entry % n_columns - winner % n_columns
            ) ** 2
            if apart <= 9 * radius**2:
                pull = rate * np.exp(-apart / (2 * radius**2))
                for k in range(len(vector)):
                    codebook[entry, k] += pull * (vector[k] - codebook[entry, k])


def kohonen_codebook(vectors: Floats, size: int) -> Floats:
    """`[size, width]`: a square grid, row by row, on which neighbours are alike."""
    random = np.random.default_rng(0)
    vectors = for_kernel(vectors)
    codebook = vectors[random.integers(len(vectors), size=size)]
    order = random.integers(len(vectors), size=_STEPS_PER_ENTRY * size, dtype=np.int32)
    _organise(codebook, vectors, order, int(np.ceil(np.sqrt(size))))
    return codebook
