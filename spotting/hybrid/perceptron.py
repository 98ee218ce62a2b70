"""Trains the head to name the state that each frame belongs to, by cross-entropy and Adam."""

from collections.abc import Callable

import numpy as np

from ...dsp.arrays import Floats, Ints
from ..classic.features import N_FEATURES
from ..learned.head import N_VOICE_UNITS, PAST, Head
from .lessons import UNLABELLED, Frames

_HIDDEN = 256
_BATCH = 512
_RATE, _DECAY = 3e-3, 0.05
_WARM_STEPS = 50
_NOISE, _DROPOUT = 0.3, 0.2
_POOL = 8 * _BATCH
"""Rows of noise that are drawn once and cut at random: drawing them anew would take longer than the step."""
_VOICE_DEVIATION = 0.3


def _scaling(vectors: Floats) -> tuple[Floats, Floats]:
    """Means and deviations. Memberships share one, or a pitch that nobody used would count the most."""
    deviations, phones = vectors.std(axis=0), N_FEATURES + N_VOICE_UNITS
    deviations[N_FEATURES:phones] = _VOICE_DEVIATION
    deviations[phones:] = np.sqrt(np.square(deviations[phones:]).mean())
    return vectors.mean(axis=0), np.maximum(deviations, np.float32(1e-3))


def gradients(layers: list[Floats], inputs: Floats, kept: Floats, labels: Ints) -> list[Floats]:
    """Of the summed cross-entropy, for each layer's weights and biases. `kept` scales the hidden units."""
    before = inputs @ layers[0] + layers[1]
    gains = (before > 0) * kept
    hidden = before * gains
    logits = hidden @ layers[2] + layers[3]
    # The floor keeps out subnormal numbers, which are slow.
    errors = np.exp(np.maximum(logits - logits.max(axis=1, keepdims=True), -20))
    errors /= errors.sum(axis=1, keepdims=True)
    errors[np.arange(len(labels)), labels] -= 1
    back = errors @ layers[2].T * gains
    return [inputs.T @ back, back.sum(axis=0), hidden.T @ errors, errors.sum(axis=0)]


def fit(
    frames: Frames, axes: Floats, n_units: int, n_steps: int, progress: Callable[[int, int], None]
) -> Head:
    """The labels of `frames` are the head's units."""
    random = np.random.default_rng(0)
    labelled = np.flatnonzero(frames.labels != UNLABELLED)
    sample = frames.vectors[labelled[:: 1 + len(labelled) // 20_000]].astype(np.float32)
    means, deviations = (np.tile(each, len(PAST)) for each in _scaling(sample))
    noise = random.standard_normal((_POOL, len(means)), np.float32) * _NOISE - means / deviations
    kept = ((random.random((_POOL, _HIDDEN)) > _DROPOUT) / (1 - _DROPOUT)).astype(np.float32)
    layers = [
        random.standard_normal((len(means), _HIDDEN), np.float32) / len(means) ** 0.5,
        *(np.zeros(shape, np.float32) for shape in (_HIDDEN, (_HIDDEN, n_units), n_units)),
    ]
    trends, powers = ([np.zeros_like(layer) for layer in layers] for _ in range(2))
    for step in range(n_steps):
        batch = labelled[random.integers(len(labelled), size=_BATCH)]
        a, b = random.integers(_POOL - _BATCH, size=2)
        inputs = (
            frames.vectors[batch[:, None] - PAST].reshape(_BATCH, -1) / deviations + noise[a : a + _BATCH]
        )
        slopes = gradients(layers, inputs, kept[b : b + _BATCH], frames.labels[batch])
        rate = _RATE * min((step + 1) / _WARM_STEPS, 1 - step / n_steps)
        for layer, trend, power, slope in zip(layers, trends, powers, slopes, strict=True):
            slope += 1e-12  # Or an idle unit's trend would fade into subnormal numbers.
            trend += 0.1 * (slope - trend)
            power += 0.01 * (slope * slope - power)
            layer -= rate * (_DECAY * layer + trend / (np.sqrt(power) + 1e-3))
        progress(step + 1, n_steps)
    weights = layers[0] / deviations[:, None]
    return Head(axes, np.vstack([weights, layers[1] - means @ weights]), np.vstack(layers[2:]))
