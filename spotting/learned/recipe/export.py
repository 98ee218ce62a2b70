"""Turns the trained network into the default model file."""

from typing import Any

import numpy as np
import torch
from numpy.typing import NDArray

from ....dsp.arrays import Floats, Ints
from ...bundle import Bundle
from ...search.memberships import Stream
from ...search.model import HmmModel, SearchSettings
from ..network import Shape
from ..quantiser import LearnedQuantiser, Settings
from ..typed import TypedSettings
from ..units import N_WORD_UNITS, OTHER_SPEECH
from . import model as design
from .built_in import Alone, Connected, alone_chains, connected_chains
from .model import Network, with_bias

CREDITS = (
    "Trained on Speech Commands (Warden, Google; CC BY 4.0), LibriSpeech (Panayotov, Chen, Povey, Khudanpur; "
    "CC BY 4.0), speechocean762 (Zhang et al.), AN4 (Carnegie Mellon University), speech synthesised by "
    "flite and eSpeak NG, and noise from ESC-10 (Piczak; CC BY 3.0) and Freesound (inchadney, D W, "
    "Corsica_S, mystiscool, RHumphries, felix.blume; CC BY or CC0)."
)
SHAPE = Shape(
    design.CHANNELS,
    design.HEAD_CHANNELS,
    design.PHONE_DILATIONS,
    design.WORD_DILATIONS,
    design.LOOK_AHEAD,
    phones=Stream(design.N_PHONE_UNITS, 24),
    words=Stream(N_WORD_UNITS, 12),
)
_SEARCH = SearchSettings(
    peak_reach=3,
    peak_hold=1,
    loop_delay=5,
    loop_decoys=("go", "stop", "yes", "no"),
    unlisted=("oh",),
    speech_unit=(1, OTHER_SPEECH),
)
# Part of each unit's frequency in training is divided out, or common units would win every doubtful frame.
_PRIOR_WEIGHT = 0.3
_OTHER_SPEECH_PRIOR = 2.0


def network_arrays(network: Network) -> dict[str, NDArray[Any]]:
    """The weights at half precision, with the input's scaling folded into the first layer."""
    blocks = [block for block in network.modules() if isinstance(block, design.Block)]
    entry = with_bias(network.entry)
    entry[:-1] *= design.INPUT_SCALE
    entry[-1] -= design.INPUT_CENTRE * entry[:-1].half().float().sum(dim=0)
    matrices = {
        "entry": entry,
        "taps": torch.stack([block.taps.detach() for block in blocks]),
        "expand": torch.stack([with_bias(block.expand) for block in blocks]),
        "shrink": torch.stack([with_bias(block.shrink) for block in blocks]),
        "phone_split": with_bias(network.phone_head.split),
        "phone_units": with_bias(network.phone_head.units),
        "word_split": with_bias(network.word_head.split),
        "word_units": with_bias(network.word_head.units),
    }
    return {f"network.{name}": matrix.half().numpy() for name, matrix in matrices.items()}


def _mean_frames(units: Ints, n_units: int) -> Floats:
    """How long each unit lasts once it starts."""
    starts = units[np.append(True, units[1:] != units[:-1])]
    counts = [np.bincount(each[each >= 0], minlength=n_units) for each in (units, starts)]
    return ((counts[0] + 2) / (counts[1] + 1)).astype(np.float32)


def export(network: Network, tying: Ints, phone_units: Ints, word_units: Ints) -> HmmModel:
    """`phone_units` and `word_units` are the training frames' targets."""
    counts = np.bincount(phone_units, minlength=design.N_PHONE_UNITS) + 1
    arrays = network_arrays(network)
    arrays["network.phone_units"][-1] -= _PRIOR_WEIGHT * np.log(counts / np.median(counts))
    arrays["network.word_units"][-1, OTHER_SPEECH] -= _OTHER_SPEECH_PRIOR
    arrays["typed.tying"] = tying.astype(np.int16)
    arrays["typed.frames"] = _mean_frames(phone_units, design.N_PHONE_UNITS)
    quantiser = LearnedQuantiser(Settings(SHAPE, TypedSettings()), Bundle("hmm", {}, arrays))
    alone = alone_chains(quantiser, _mean_frames(word_units, N_WORD_UNITS), Alone())
    return HmmModel(quantiser, (*alone, *connected_chains(quantiser, Connected())), _SEARCH, CREDITS)
