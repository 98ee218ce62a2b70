"""Synthetic speech for tests of the default model."""

import io
import subprocess
from functools import cache

import numpy as np
import soundfile
import soxr
from audio_forms import need


@cache
def _phrase(text, voice):
    command = [need("flite"), "-voice", voice, "-t", text, "-o", "/dev/stdout"]
    wav = subprocess.run(command, capture_output=True, check=True).stdout
    return soxr.resample(*soundfile.read(io.BytesIO(wav), dtype="float32"), 8000)


def say(*phrases, voice="rms", pause=0.3):
    """The phrases with pauses around them, over faint noise."""
    gap = np.zeros(int(8000 * pause), np.float32)
    audio = np.concatenate([gap, *(part for text in phrases for part in (_phrase(text, voice), gap))])
    return audio + np.random.default_rng(0).normal(0, 3e-4, len(audio)).astype(np.float32)
