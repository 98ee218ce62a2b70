"""The steps from corpus to trained network. Each keeps its result in the work folder and is done once."""

import logging
from pathlib import Path

import numpy as np
import soundfile
import torch

from ....dsp.arrays import Floats, Ints
from ....dsp.mel import ENERGY_FLOOR, N_BANDS, mel_matrix
from ...corpus import read_index, with_audio
from .align import realign
from .clips import POWER, Clips, analyse, power_spectra
from .fit import Trainer
from .labels import make_labels
from .model import N_PHONE_UNITS, Network
from .scenes import Scenes
from .synthetic import synthesise
from .tying import grow_tying

_N_SYNTHETIC = 1500
_REALIGN_AT = (1250, 5000, 17000)
_log = logging.getLogger(__name__)


def _save(path: Path, values: Ints) -> None:
    scratch = path.with_suffix(".part.npy")
    np.save(scratch, values)
    scratch.replace(path)


def _tying(data: Clips) -> Ints:
    """Grown on cepstra of the sentences, since a few repeated words would claim most of the splits."""
    contexts = make_labels(data).contexts
    cosines = np.cos(np.pi * np.outer(np.arange(N_BANDS) + 0.5, np.arange(13)) / N_BANDS).astype(np.float32)
    bands = mel_matrix()
    clips = [clip for clip in data.clips if clip.source in ("librispeech", "an4") and not clip.set_aside]
    cepstra = [np.log(POWER[data.spectra[clip.frames]] @ bands + ENERGY_FLOOR) @ cosines for clip in clips]
    features = np.concatenate([each - each.mean(axis=0) for each in cepstra])
    return grow_tying(np.concatenate([contexts[clip.frames] for clip in clips]), features, N_PHONE_UNITS)


def _priors(data: Clips, tying: Ints) -> Floats:
    counts = np.bincount(tying[tuple(make_labels(data).contexts.T)], minlength=N_PHONE_UNITS) + 1
    return (counts / counts.sum()).astype(np.float32)


def train(speech: Path, work: Path, n_steps: int) -> tuple[Network, Ints, Ints, Ints]:
    """Return the network, the tying, and the phone and word units of the corpus's frames."""
    torch.set_num_threads(1)
    if not (work / "real" / "clips.json").exists():
        _log.info("analysing the corpus")
        analyse(with_audio(speech / "train", read_index(speech / "train"))).save(work / "real")
    data = Clips.load(work / "real")
    n_real = len(data.states)
    if not (work / "tying.npy").exists():
        _log.info("tying phone states")
        _save(work / "tying.npy", _tying(data))
    tying = np.load(work / "tying.npy")
    noises = [
        power_spectra(soundfile.read(path, dtype="float32")[0]) @ mel_matrix()
        for path in sorted((speech / "noise").iterdir())
    ]

    trainer = Trainer(work / "network.npz", n_steps)
    for stage, last_step in enumerate((*_REALIGN_AT, n_steps)):
        if stage == 1:
            if not (work / "synthetic" / "clips.json").exists():
                _log.info("synthesising speech")
                analyse(synthesise(_N_SYNTHETIC, np.random.default_rng(0))).save(work / "synthetic")
            data += Clips.load(work / "synthetic")
        if stage:
            aligned = work / f"states-{stage}.npy"
            if not aligned.exists():
                _log.info("realigning")
                _save(aligned, realign(data, trainer.network, tying, _priors(data, tying)))
            data.states = np.load(aligned)
        if trainer.step < min(last_step, n_steps):
            scenes = Scenes(data, make_labels(data), tying, noises, np.random.default_rng(trainer.step))
            trainer.train_until(min(last_step, n_steps), scenes)
        if last_step >= n_steps:
            break
    labels = make_labels(data)
    return trainer.network, tying, tying[tuple(labels.contexts[:n_real].T)], labels.word_units[:n_real]
