"""Speech for tests of the whole daemon."""

import subprocess
import tempfile
from functools import cache

import numpy as np
import soundfile
from audio_forms import need
from voxdial.hw.audio import read_audio

UNGUARDED = ("--wake-word", "none", "--no-confirm")


@cache
def _phrase(text):
    with tempfile.NamedTemporaryFile(suffix=".wav") as file:
        subprocess.run([need("flite"), "-voice", "rms", "-t", text, "-o", file.name], check=True)
        return read_audio(file.name)


def with_pauses(clips, pause=0.5, tail=1.0):
    gap = np.zeros(round(8000 * pause), np.float32)
    return np.concatenate(
        [gap, *(part for clip in clips for part in (clip, gap)), np.zeros(round(8000 * tail))]
    )


def spoken(text, **pauses):
    """Synthetic speech, with a pause at each comma."""
    return with_pauses([_phrase(part.strip()) for part in text.split(",")], **pauses)


def saved(samples, path):
    soundfile.write(path, samples, 8000)
    return path
