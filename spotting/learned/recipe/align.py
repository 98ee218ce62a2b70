"""Forced alignment of clips with the network being trained."""

import numpy as np
import torch

from ....dsp.arrays import Floats, Ints
from ....dsp.jit import kernel
from ....dsp.mel import ENERGY_FLOOR, mel_matrix
from ..units import SILENCE, STATES_PER_PHONE, phone_units
from .clips import POWER, Clip, Clips
from .model import LOOK_AHEAD, Network

_BATCH_FRAMES = 6000
_PAD = 24
_PRIOR_WEIGHT = 0.6
_PAUSE_COST = 4.0


@kernel
def _viterbi(scores: Floats, units: Ints) -> Ints:
    """The best left-to-right path through `units`, in which any silence may be skipped."""
    n_frames, n_states = len(scores), len(units)
    best = np.full(n_states, -np.inf)
    best[:2] = 0
    steps = np.zeros((n_frames, n_states), np.int8)
    for t in range(n_frames):
        for j in range(n_states - 1, -1, -1):
            if t > 0 and j > 0:
                cost = _PAUSE_COST if units[j] == SILENCE and j < n_states - 1 else 0.0
                if best[j - 1] - cost > best[j]:
                    best[j], steps[t, j] = best[j - 1] - cost, 1
                if j > 1 and units[j - 1] == SILENCE and best[j - 2] > best[j]:
                    best[j], steps[t, j] = best[j - 2], 2
            best[j] += scores[t, units[j]]
    path = np.empty(n_frames, np.int32)
    j = n_states - 1 if best[-1] > best[-2] else n_states - 2
    for t in range(n_frames - 1, -1, -1):
        path[t] = j
        j -= steps[t, j]
    return path


def _align(clip: Clip, scores: Floats, tying: Ints) -> Ints:
    # A word's edge may or may not touch its neighbour, so its outer states take the better of both units.
    linked = phone_units(tying, [phone for phones in clip.phones for phone in phones])
    apart = np.concatenate([phone_units(tying, phones) for phones in clip.phones])
    columns = np.hstack([scores[:, :1], np.maximum(scores[:, linked], scores[:, apart])])
    edges = np.cumsum([0] + [STATES_PER_PHONE * len(phones) for phones in clip.phones])
    units = np.insert(np.arange(1, len(linked) + 1, dtype=np.int32), edges, SILENCE)
    return units[_viterbi(columns, units)] - 1


def realign(data: Clips, network: Network, tying: Ints, priors: Floats) -> Ints:
    """Return new `Clips.states`."""
    states = data.states.copy()
    bands = mel_matrix()
    batch: list[Clip] = []
    for clip in data.clips:
        batch.append(clip)
        if clip is not data.clips[-1] and sum(each.n_frames for each in batch) < _BATCH_FRAMES:
            continue
        energies = [POWER[data.spectra[each.frames]] @ bands for each in batch]
        # Each clip's own background separates it from the next.
        padded = [
            np.vstack([np.tile(np.percentile(energy, 5, axis=0), (2, 1)).repeat(_PAD // 2, axis=0), energy])
            for energy in energies
        ]
        joined = np.vstack([*padded, padded[-1][:_PAD]]).astype(np.float32)
        with torch.no_grad(), torch.autocast("cpu", torch.bfloat16):
            log_mel = torch.from_numpy(np.log(joined[: len(joined) // 2 * 2] + ENERGY_FLOOR))
            scores = network.phone_scores(log_mel)[LOOK_AHEAD:].numpy() - _PRIOR_WEIGHT * np.log(priors)
        first = 0
        for each in batch:
            first += _PAD
            if 0 < STATES_PER_PHONE * sum(map(len, each.phones)) <= each.n_frames:
                states[each.frames] = _align(each, scores[first : first + each.n_frames], tying)
            first += each.n_frames
        batch = []
    return states
