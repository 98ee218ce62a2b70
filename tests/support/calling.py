"""Speech for tests of the whole daemon."""

import numpy as np
import soundfile
from flite_voice import phrase

UNGUARDED = ("--wake-word", "none", "--no-confirm")


def with_pauses(clips, pause=0.5, tail=1.0):
    gap = np.zeros(round(8000 * pause), np.float32)
    return np.concatenate(
        [gap, *(part for clip in clips for part in (clip, gap)), np.zeros(round(8000 * tail))]
    )


def spoken(text, **pauses):
    """Synthetic speech, with a pause at each comma."""
    return with_pauses([phrase(part.strip()) for part in text.split(",")], **pauses)


def saved(samples, path):
    soundfile.write(path, samples, 8000)
    return path
