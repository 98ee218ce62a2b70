"""Fills numba's cache with the kernels that many tests need: `python warm_up.py HALF`, for 0 and 1 at once.

Tests that start side by side would otherwise each compile them. The halves share few kernels.
"""

import compileall
import sys
from pathlib import Path

from released import STORED
from voxdial.dsp.dtmf import decode
from voxdial.hw.audio import read_audio
from voxdial.spotting import Spotter, Vocabulary, enroll, load_model

SPEECH = read_audio(STORED / "words.flac")
TAKES = [read_audio(path) for path in sorted(STORED.glob("take-*.flac"))]


def spotting_and_keypad():
    # Under PYTHONDONTWRITEBYTECODE, each of some hundred processes would compile the source again.
    for package in ("dsp", "spotting", "hw", "daemon"):
        compileall.compile_dir(Path(__file__).parents[2] / package, quiet=1)
    Spotter(vocabulary=Vocabulary(words=["lights on"], grammar="digits")).process(SPEECH)
    decode(SPEECH)
    Spotter(load_model(STORED / "fuzzy-vq.vxm")).process(SPEECH)


def whole_words_and_enrolment():
    Spotter(vocabulary=Vocabulary(grammar=Path(__file__).parents[2] / "docs/examples/home.jsgf"))
    for method in ("2dhmm", "dtw"):
        Spotter(load_model(STORED / f"{method}.vxm")).process(SPEECH)
    # Last, since it also needs what the other half has compiled by now.
    enroll(load_model(), "banana", TAKES)


HALVES = (spotting_and_keypad, whole_words_and_enrolment)

if __name__ == "__main__":
    HALVES[int(sys.argv[1])]()
