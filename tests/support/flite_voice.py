"""Synthetic speech, as 8 kHz floats. All of the tests' speech that is not stored or real comes from here."""

import io
import subprocess
from functools import cache

import numpy as np
import soundfile
import soxr
from audio_forms import need


@cache
def phrase(text, voice="rms"):
    """As flite says it. Every caller gets the same array, so it is read-only."""
    command = [need("flite"), "-voice", voice, "-t", text, "-o", "/dev/stdout"]
    wav = subprocess.run(command, capture_output=True, check=True).stdout
    samples = soxr.resample(*soundfile.read(io.BytesIO(wav), dtype="float32"), 8000)
    samples.flags.writeable = False
    return samples


def padded(text, voice="rms"):
    """In steps of 16 bits, peaking at half of full scale, with half a second of silence on each side."""
    samples = phrase(text, voice)
    return np.pad(np.rint(samples * (16384 / np.abs(samples).max())) / 32768, 4000)


def record(text, path, voice="slt"):
    """Write `padded` speech to a 16-bit file."""
    soundfile.write(path, padded(text, voice), 8000)
    return path


def say(*phrases, voice="rms", pause=0.3):
    """The phrases with pauses around them, over faint noise."""
    gap = np.zeros(int(8000 * pause), np.float32)
    audio = np.concatenate([gap, *(part for text in phrases for part in (phrase(text, voice), gap))])
    return audio + np.random.default_rng(0).normal(0, 3e-4, len(audio)).astype(np.float32)
