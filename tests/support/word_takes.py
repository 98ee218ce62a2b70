"""Synthetic takes of a few words in a few voices, for the whole-word methods."""

from functools import cache

import numpy as np
import soundfile
import soxr
from flite_voice import padded
from voxdial.spotting.isolated.training import train

WORDS = ("banana", "seven", "window")
VOICES = ("awb", "kal", "rms", "slt")
METHODS = ("dtw", "hmm", "2dhmm", "chmm", "mlp", "inbc")


@cache
def tight(text, voice="rms"):
    """With no silence on either side."""
    samples = padded(text, voice)
    loud = np.flatnonzero(np.abs(samples) > 0.02 * np.abs(samples).max())
    return samples[loud[0] : loud[-1]]


def spaced(clips, pause=0.5, noise=1e-3):
    gap = np.zeros(round(8000 * pause))
    samples = np.concatenate([np.zeros(4000), *(part for clip in clips for part in (clip, gap))])
    return (samples + noise * np.random.default_rng(len(samples)).standard_normal(len(samples))).astype("f4")


@cache
def takes(word, voice):
    return [spaced([soxr.resample(tight(word, voice), 8000, rate)]) for rate in (7600, 7900, 8400)]


def recordings(words=WORDS):
    return {word: [take for voice in VOICES for take in takes(word, voice)] for word in words}


@cache
def model(method, features=None, options=None):
    return train(recordings(), method, features, options)


def write_folder(folder, words=WORDS):
    for word in words:
        (folder / word).mkdir(parents=True)
        for voice in VOICES:
            for number, take in enumerate(takes(word, voice)):
                soundfile.write(folder / word / f"{voice}_{number}.wav", take, 8000)
    return folder
