"""Turns the trained network into the default model file."""

from collections import defaultdict
from dataclasses import replace
from pathlib import Path

import numpy as np
import torch

from ....dsp.arrays import Floats, Ints
from ....dsp.mel import ENERGY_FLOOR, mel_matrix
from ...bundle import Bundle
from ...hmm.chains import Chain, Limits, Outputs, plain_chain
from ...hmm.memberships import Stream
from ...hmm.model import HmmModel, SearchSettings
from ...stages import Pruning
from ..network import Shape
from ..quantiser import LearnedQuantiser, Settings
from ..typed import TypedSettings
from ..units import N_WORD_UNITS, OTHER_SPEECH, SILENCE, WORD_UNITS
from . import model as design
from .model import Network, with_bias

CREDITS = (
    "Trained on Speech Commands (Warden, Google; CC BY 4.0), LibriSpeech (Panayotov, Chen, Povey, Khudanpur; "
    "CC BY 4.0), speechocean762 (Zhang et al.), AN4 (Carnegie Mellon University), speech synthesised by flite and "
    "eSpeak NG, and noise from ESC-10 (Piczak; CC BY 3.0) and Freesound (inchadney, D W, Corsica_S, mystiscool, "
    "RHumphries, felix.blume; CC BY or CC0)."
)
_SHAPE = Shape(
    design.CHANNELS,
    design.HEAD_CHANNELS,
    design.PHONE_DILATIONS,
    design.WORD_DILATIONS,
    design.LOOK_AHEAD,
    phones=Stream(design.N_PHONE_UNITS, 24),
    words=Stream(N_WORD_UNITS, 12),
)


def network_arrays(network: Network, phone_offsets: Floats) -> dict[str, np.ndarray]:
    """The weights at half precision, with the input's scaling folded into the first layer."""
    blocks = [block for block in network.modules() if isinstance(block, design.Block)]
    entry = with_bias(network.entry)
    entry[:-1] *= design.INPUT_SCALE
    entry[-1] -= design.INPUT_CENTRE * entry[:-1].half().float().sum(dim=0)
    phone_units = with_bias(network.phone_head.units)
    phone_units[-1] += torch.from_numpy(phone_offsets)
    matrices = {
        "entry": entry,
        "taps": torch.stack([block.taps.detach() for block in blocks]),
        "expand": torch.stack([with_bias(block.expand) for block in blocks]),
        "shrink": torch.stack([with_bias(block.shrink) for block in blocks]),
        "phone_split": with_bias(network.phone_head.split),
        "phone_units": phone_units,
        "word_split": with_bias(network.word_head.split),
        "word_units": with_bias(network.word_head.units),
    }
    return {f"network.{name}": matrix.half().numpy() for name, matrix in matrices.items()}


def _mean_frames(units: Ints, n_units: int) -> Floats:
    """How long each unit lasts once it starts."""
    starts = units[np.append(True, units[1:] != units[:-1])]
    counts = [np.bincount(each[each >= 0], minlength=n_units) for each in (units, starts)]
    return ((counts[0] + 2) / (counts[1] + 1)).astype(np.float32)


def _word_outputs(streams: tuple[Stream, ...], units: range, same_word: float, weights: Floats | float = 1, floor=1e-4) -> Outputs:
    """A state for each of these word units, which also accepts the others by `same_word`."""
    probabilities = np.ones((len(units), sum(stream.n_units for stream in streams)), np.float32)
    table = probabilities[:, streams[0].n_units :][:, :N_WORD_UNITS]
    table[:] = floor
    table[:, units] = np.where(np.eye(len(units)), 1, same_word)
    stream_weights = np.zeros((len(units), len(streams)), np.float32)
    stream_weights[:, 1] = weights
    return Outputs(probabilities, stream_weights)


def _built_in_chains(streams, frames, near=.3, ramp=.7, centre=-.95, slope=4., bal=0., rhythm=0., pb=.2, pa=.2, short=.5, floor=1e-3,
    lnear=.02, entry=-12., other=-1.5, sil=0., ohe=0., lshort=4, lcentre=-3., oentry=-6., lfloor=1e-4) -> list[Chain]:
    chains = []
    for word, units in WORD_UNITS.items():
        length = float(frames[units].sum())
        share = frames[units] / length
        durations = np.stack([0 * share, share, 0 * share, 2 + frames[units]], axis=1)
        lateness = np.linspace(1 - ramp, 1 + ramp, len(units), dtype=np.float32)
        limits = Limits(short*length+3, 80, 1, centre, 0.4, bal, 0.0, centre, slope, rhythm=rhythm, pause_before=pb, pause_after=pa, connected=0)
        chains.append(replace(plain_chain(word, _word_outputs(streams, units, near, lateness, floor)), durations=durations, limits=limits))
        limits = Limits(shortest=len(units) + lshort, centre=lcentre, slope=1.5, entry=entry + ohe * (word == "oh"), alone=0)
        chains.append(replace(plain_chain(word, _word_outputs(streams, units, lnear, 1, lfloor)), limits=limits))
    for unit, stay, e in ((SILENCE, sil, sil), (OTHER_SPEECH, other, oentry)):
        filler = plain_chain("", _word_outputs(streams, range(unit, unit + 1), 0, 1, lfloor))
        chains.append(replace(filler, transitions=np.array([[stay, 0]], np.float32), limits=Limits(entry=e)))
    return chains


def export(network: Network, tying: Ints, phone_units: Ints, word_units: Ints, prior_weight=0.3, typed=TypedSettings(), **kw) -> HmmModel:
    """`phone_units` and `word_units` are the training frames' targets."""
    counts = np.bincount(phone_units, minlength=design.N_PHONE_UNITS) + 1
    offsets = -prior_weight * np.log(counts / np.median(counts))
    arrays = network_arrays(network, offsets.astype(np.float32))
    arrays["network.word_units"][-1, OTHER_SPEECH] -= 2
    arrays["typed.tying"] = tying.astype(np.int16)
    arrays["typed.frames"] = _mean_frames(phone_units, design.N_PHONE_UNITS)
    quantiser = LearnedQuantiser(Settings(_SHAPE, typed), Bundle("hmm", {}, arrays))
    chains = _built_in_chains(quantiser.streams, _mean_frames(word_units, N_WORD_UNITS), **kw)
    search = SearchSettings(Pruning(), 3, 1, 7, ("go", "stop", "yes", "no"), ("oh",), (1, OTHER_SPEECH))
    return HmmModel(quantiser, tuple(chains), search, CREDITS)
