"""Distillation targets: a larger recogniser's encoding of the clean speech, which the network predicts."""

import zipfile
from collections.abc import Callable, Iterator, Sequence
from pathlib import Path

import numpy as np
import soxr
from numpy.typing import NDArray

from ....dsp import RATE
from ....dsp.arrays import Floats, Samples
from ....dsp.framing import HOP
from ...second_pass.network import FRAME_SECONDS, Network
from ...second_pass.rescorer import load_second_pass
from ...second_pass.runtime import open_session
from ..data.clips import Clip, Clips

N_DISTILLED = 128
DISTILLED_SCALE = 24
"""Targets are stored as bytes, this many to a standard deviation. A row of zeros is no target."""

_SOURCES = ("librispeech", "commonvoice", "speechocean", "an4")
_N_FITTED = 300
_STEP = 2 * HOP
_N_VALUE_LAYERS = 2
_LONGEST_WINDOW = 10 * RATE
"""The second pass was trained on windows of up to about this length, and its cost grows with the square."""

_Teacher = Callable[[Samples], Floats]
"""It gives a row for every second slot."""


def _moonshine(path: Path) -> _Teacher:
    session = open_session(path)
    names = {each.name for each in session.get_inputs()}

    def encode(samples: Samples) -> Floats:
        # A row is made from 56 ms of sound, and rows are 24 ms apart.
        padded = np.pad(soxr.resample(samples, RATE, 16_000), (256, 1024))[None]
        inputs = {"input_values": padded, "attention_mask": np.ones(padded.shape, np.int64)}
        return session.run(None, {name: inputs[name] for name in names})[0][0, : len(samples) // _STEP]

    return encode


def _second_pass(path: Path) -> _Teacher:
    """Its encoder's last states are no output, but the values that the decoder reads are linear in them."""
    network = Network(load_second_pass(path).weights)

    def encode_window(samples: Samples) -> Floats:
        attended = network.encode(samples).attended
        heads = np.concatenate([attended[name] for name in attended if "values" in name][:_N_VALUE_LAYERS])
        rows = heads.transpose(1, 0, 2).reshape(heads.shape[1], -1)
        places = (np.arange(len(samples) // _STEP) + 0.5) * _STEP / RATE / FRAME_SECONDS
        return rows[np.minimum(np.rint(places).astype(int), len(rows) - 1)]

    def encode(samples: Samples) -> Floats:
        windows = np.array_split(samples.reshape(-1, _STEP), -(-len(samples) // _LONGEST_WINDOW))
        return np.concatenate([encode_window(each.ravel()) for each in windows])

    return encode


def _encodings(data: Clips, clips: Sequence[Clip], teacher: _Teacher) -> Iterator[Floats]:
    return (teacher(data.audio(clip.slots)) for clip in clips)


def distillation_targets(data: Clips, encoder: Path) -> NDArray[np.int8]:
    """`[n_slots / 2, N_DISTILLED]`: the main components of a teacher's encoding of the sentences.

    `encoder` is a second pass's file, or Moonshine tiny's encoder.
    """
    teacher = _second_pass(encoder) if zipfile.is_zipfile(encoder) else _moonshine(encoder)
    clips = [clip for clip in data.clips if clip.source in _SOURCES and not clip.held_out]
    sample = np.concatenate(list(_encodings(data, clips[:: 1 + len(clips) // _N_FITTED], teacher)))
    variances, axes = (each[..., -N_DISTILLED:] for each in np.linalg.eigh(np.cov(sample.T)))
    # Half whitened, so that neither a few strong components nor the many weak ones take over.
    projection = axes * variances**-0.25 / np.sqrt(np.mean(variances**0.5))
    projection, mean = (DISTILLED_SCALE * projection).astype(np.float32), sample.mean(axis=0)
    distilled = np.zeros((len(data.samples) // 2, N_DISTILLED), np.int8)
    for clip, rows in zip(clips, _encodings(data, clips, teacher), strict=True):
        distilled[clip.first // 2 :][: len(rows)] = np.rint((rows - mean) @ projection).clip(-127, 127)
    return distilled
